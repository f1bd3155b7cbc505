"""What `from_optax` and `diagnose` ask of the transformations that they trace.

It is a scope and not an extra argument of `update`, because a wrapper may drop those.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import optax
from jaxtyping import PyTree

Update: TypeAlias = Callable[..., tuple[PyTree, optax.OptState]]


class Driver(NamedTuple):
    """How the transformations are being driven; by default, by a training loop.

    Attributes:
        gives_field: The gradients are a game's field, where no player maximises.
        is_local: Only small moves matter, so projections are left out.
        at_limit: Coefficients that tend to a limit have reached it.
        around: Wraps the `update` of an optimiser that is called within another's.
        charge: Is told how to count the evaluations that a transformation adds.
    """

    gives_field: bool = False
    is_local: bool = False
    at_limit: bool = False
    around: Callable[[Update], Update] = lambda update: update
    charge: Callable[[Callable[[], float]], None] = lambda cost: None


_CURRENT = contextvars.ContextVar[Driver | None]("driver", default=None)


def driver() -> Driver:
    """The driver of the `update` in progress."""
    return _CURRENT.get() or Driver()


@contextlib.contextmanager
def driven(**changes: Any) -> Iterator[None]:
    """Change the driver within a block, and let optax mix floats with its counts."""
    token = _CURRENT.set(driver()._replace(**changes))
    try:
        with (
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
        ):
            yield
    finally:
        _CURRENT.reset(token)
