"""The worst linear game of a class, which bounds every certified rate from below."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..methods import Method
from ..regions import Region
from ..spectral.radius import modes_of
from ..spectral.recurrence import Recurrence
from .recording import NEEDS_VALUES
from .tracing import is_hyperparameter, outline

_BATCH = 32
# With mu = 0 the radius has a double root at 1, which is found to half the digits.
_CLEARLY_ABOVE_ONE = 1 + 1e-6


class LinearGame(NamedTuple):
    """A field `F(z) = jacobian @ z` on the plane, and a method's rate on it."""

    rate: float = math.nan
    jacobian: np.ndarray | None = None

    @property
    def diverges(self) -> bool:
        """Whether the rate exceeds 1 by more than rounding."""
        return self.rate > _CLEARLY_ABOVE_ONE


@eqx.filter_jit
@functools.partial(eqx.filter_vmap, in_axes=(0, None))
def _search(values: PyTree, rest: PyTree) -> tuple[Array, Array]:
    method, region = eqx.combine(values, rest)
    modes = modes_of(method, region)
    assert modes is not None
    recurrence = Recurrence(method, modes.family)
    game = modes.game(modes.worst(recurrence))
    return recurrence.radius(game), jnp.array([[game.a, game.b], [-game.b, game.c]])


def _batch(cells: list[tuple[Method, Region]]) -> list[LinearGame]:
    padded = cells + cells[:1] * (_BATCH - len(cells))
    values, rest = zip(
        *(eqx.partition(c, is_hyperparameter) for c in padded), strict=True
    )
    stacked = jax.tree.map(lambda *xs: np.array(xs, np.float64), *values)
    with jax.enable_x64(True):
        try:
            rates, jacobians = jax.device_get(_search(stacked, rest[0]))
        except NEEDS_VALUES:
            return [LinearGame()] * len(cells)
    return [LinearGame(float(rates[i]), jacobians[i] + 0.0) for i in range(len(cells))]


def worst_linear_games(cells: Iterable[tuple[Method, Region]]) -> Iterator[LinearGame]:
    """The games that `spectral_radius` finds; none if a method cannot be compiled."""
    for _, alike in itertools.groupby(cells, outline):
        while batch := list(itertools.islice(alike, _BATCH)):
            yield from _batch(batch)
