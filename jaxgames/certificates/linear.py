"""The worst linear game of a class, which bounds every certified rate from below."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..methods import Method
from ..regions import Region
from ..spectral.precision import cast
from ..spectral.radius import modes_of
from ..spectral.recurrence import Recurrence
from .recording import NEEDS_VALUES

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
def _search(method: Method, region: Region) -> tuple[Array, Array]:
    modes = modes_of(method, region)
    assert modes is not None
    recurrence = Recurrence(method, modes.family)
    game = modes.game(modes.worst(recurrence))
    jacobian = jnp.array([[game.a, game.b], [-game.b, game.c]])
    return recurrence.radius(game), jacobian


def worst_linear_game(method: Method, region: Region) -> LinearGame:
    """The game that `spectral_radius` finds, unless the method cannot be compiled."""
    with jax.enable_x64(True):
        try:
            rate, jacobian = _search(*cast((method, region), np.float64))
        except NEEDS_VALUES:
            return LinearGame()
    return LinearGame(float(rate), np.asarray(jacobian) + 0.0)
