"""The worst linear game of a class, which bounds every certified rate from below."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..methods import Method
from ..regions import Region
from ..spectral.precision import on_host
from ..spectral.radius import analysis
from ..spectral.search import Modes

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


@jax.jit
@jax.vmap
def _search(modes: Modes) -> tuple[Array, Array]:
    radius, place = modes.worst()
    a, b, c = modes.mode(place)
    return radius, jnp.array([[a, b], [-b, c]], radius.dtype)


def worst_linear_games(cells: Iterable[tuple[Method, Region]]) -> Iterator[LinearGame]:
    """The games that `spectral_radius` finds."""

    def modes_of(cell: tuple[Method, Region]) -> object:
        with on_host():
            return analysis(*cell, np.float64)

    for _, alike in itertools.groupby(map(modes_of, cells), jax.tree.structure):
        while batch := list(itertools.islice(alike, _BATCH)):
            padded = batch + batch[:1] * (_BATCH - len(batch))
            with on_host():
                found = _search(jax.tree.map(lambda *x: np.stack(x), *padded))
            rates, jacobians = jax.device_get(found)
            rates = np.where(np.isnan(rates), np.inf, rates)[: len(batch)]
            yield from map(LinearGame, rates.tolist(), jacobians + 0.0)
