"""The worst linear game of a class, which bounds every certified rate from below."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..methods import Method
from ..regions import Region
from ..spectral.host import alone, has_formula, mode_radii
from ..spectral.outline import family_on, landmarks
from ..spectral.precision import cast, host_jit, on_host
from ..spectral.radius import analysis
from ..spectral.reading import reading_for
from ..spectral.search import Modes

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


def outlined_game(method: Method, region: Region) -> LinearGame:
    """The worst of a few games on the outline of a class; NaN if that has no formula.

    It is a lower bound, and takes NumPy less time than the search takes to compile.
    """
    with on_host():
        reading = alone(reading_for(method, region))
        family = family_on(reading.kind, region)
        if not has_formula(reading, family):
            return LinearGame()
        games = np.asarray(landmarks(cast(region, np.float64), family))
        return LinearGame(float(mode_radii(reading, family, games).max()))


def _worst(modes: Modes) -> tuple[Array, Array]:
    radius, place = modes.worst()
    a, b, c = modes.mode(place)
    return radius, jnp.array([[a, b], [-b, c]], radius.dtype)


@functools.cache
def _search() -> Callable[..., tuple[Array, Array]]:
    return host_jit(_worst)


def worst_linear_game(method: Method, region: Region) -> LinearGame:
    """The game that `spectral_radius` finds."""
    with on_host():
        rate, jacobian = jax.device_get(_search()(analysis(method, region, np.float64)))
    return LinearGame(math.inf if np.isnan(rate) else float(rate), jacobian + 0.0)
