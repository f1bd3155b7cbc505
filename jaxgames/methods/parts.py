"""What the built-in steps share: step sizes, counts and refusals."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from .._checks import Scalar, function, is_traced, real
from .._trees import floats, scale
from ..games import Game

Count: TypeAlias = Int[Array, ""]
Schedule: TypeAlias = Callable[[Count], Any]
StepSize: TypeAlias = Scalar | Schedule | tuple[Scalar | Schedule, ...]


def step_sizes(name: str) -> Callable[[Any], Any]:
    """A converter for a number, a schedule, or a tuple of these over the players."""

    def one(value: Any) -> Any:
        return (function(name) if callable(value) else real(name, minimum=0))(value)

    def convert(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return tuple(map(one, value))
        return one(value)

    return convert


def optional_step_sizes(name: str) -> Callable[[Any], Any]:
    """`step_sizes`, or `None`."""
    return lambda value: None if value is None else step_sizes(name)(value)


def positive(name: str) -> Callable[[Any], Any]:
    """A converter for a real number that the step divides by."""

    def convert(value: Any) -> Any:
        array = real(name)(value)
        if not is_traced(array) and (np.asarray(array) <= 0).any():
            raise ValueError(f"{name} must be positive, got {value}.")
        return array

    return convert


def first_count() -> Count:
    """The number of steps taken before the first."""
    return jnp.zeros((), jnp.int32)


def value_at(step_size: Any, count: Count, factor: Any = None) -> Any:
    """The step size in force after `count` steps, times an optional factor."""
    if isinstance(step_size, tuple):
        return tuple(value_at(part, count, factor) for part in step_size)
    value = step_size(count) if callable(step_size) else step_size
    return value if factor is None else scale(factor, jnp.asarray(value))


def refuse_constraints(method: Any, game: Game) -> None:
    """Raise if a method with no projected form meets a constrained game."""
    if game.constrained:
        raise ValueError(
            f"{type(method).__name__} cannot honour the game's projections or "
            "proximal terms. Use a method that projects, such as Extragradient."
        )


def refuse_analysis(method: Any, reason: str) -> NoReturn:
    """Raise for a method whose rate is not a spectral radius."""
    raise ValueError(
        f"{type(method).__name__} has no linear recurrence with constant coefficients: "
        f"{reason}. Measure its rate with jaxgames.trajectory(...).rate or "
        "jaxgames.sweep_trajectories."
    )


def working_dtype(point: PyTree) -> np.dtype:
    """The dtype for a method's own scalars: the point's widest, float32 at least."""
    dtypes = [jnp.finfo(x.dtype).dtype for x in jax.tree.leaves(floats(point))]
    return max([np.dtype("float32"), *dtypes], key=lambda dtype: dtype.itemsize)
