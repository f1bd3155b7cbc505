"""Coordinates for hyperparameters in which the search is free of scale."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from .roles import MOMENTUM, PLAIN, POSITIVE, SIGNED, Roles
from .template import Hyperparameters

Values: TypeAlias = Float[np.ndarray, "... n"]

# A signed value with a unit is logarithmic down to this size, and linear through zero.
_SMALLEST = 1e-7
_LIMITS = {POSITIVE: (-60, 30), SIGNED: (-45, 45), PLAIN: (-12, 12), MOMENTUM: (-9, 9)}
# Beyond this many units, each factor of e must gain this share of 1 - ρ.
_ORDINARY, _PRICE = 10, 2e-4
_EPS = 4 * float(np.finfo(float).eps)


class Chart(NamedTuple):
    """Maps a box of coordinates to the values of all the real hyperparameters.

    Each field has an entry for each hyperparameter, along its first axis. The arrays
    are NumPy's or JAX's.
    """

    held: Any
    """Each value that is not searched; NaN for the others."""
    kinds: Any
    units: Any
    reach: Any
    """How many powers of e below its unit a good value may lie."""
    low: Any
    high: Any

    def clipped(self, points: Any) -> Any:
        """The nearest points in the box."""
        return points.clip(self.low, self.high)

    def values(self, points: Any) -> Any:
        """The hyperparameters at some points."""
        xp = points.__array_namespace__()
        up = xp.exp(points)
        down, size = 1 / up, xp.where(self.kinds == SIGNED, _SMALLEST / 2, 0.5)
        odd = (up - down) * xp.where(self.kinds == MOMENTUM, 1 / (up + down), size)
        free = self.units * xp.where(self.kinds == POSITIVE, up, odd)
        return xp.where(xp.isnan(self.held), free, self.held)

    def handicapped(self, values: Any, radii: Any) -> Any:
        """The radii as the search sees them: a little worse for extreme values.

        Some methods gain for ever, by ever less, as one value grows and another
        shrinks. And a momentum near 1 makes a double root, whose rounding error would
        pass for convergence.
        """
        xp = values.__array_namespace__()
        free = xp.where(xp.isnan(self.held), values, 0)
        excess = xp.maximum(abs(free) / (_ORDINARY * self.units), 1).prod(axis=0)
        rounding = _EPS / (1 - xp.where(self.kinds == MOMENTUM, free, 0)).min(axis=0)
        gap = abs(1 - xp.minimum(radii, 2))
        return radii + _PRICE * xp.log(excess) * gap + rounding

    def sample(self, draws: Float[np.ndarray, "3 n ..."]) -> Float[np.ndarray, "n ..."]:
        """Points from uniform draws: half ordinary, half as extreme as `reach` says."""
        points = np.empty(draws.shape[1:])
        for i, (place, coin, other) in enumerate(draws.swapaxes(0, 1)):
            reach = np.where(coin < 0.5, 1.0, self.reach[i])
            size = place * (3.5 + 1.75 * reach) - 2 - reach
            if self.kinds[i] == SIGNED:
                size = np.arcsinh(np.sign(other - 0.5) * np.exp(size) / _SMALLEST)
            elif self.kinds[i] == PLAIN:
                size = 0.3 + 0.5 * np.log(place / (1 - place))
            elif self.kinds[i] == MOMENTUM:
                size = (2 * place - 1) * (1 + reach / 2)
            points[i] = size.clip(self.low[i], self.high[i])
        return points


def chart_for(
    known: Hyperparameters, roles: Roles, scale: float, spread: float
) -> Chart:
    """The chart on a game of size `scale`, whose condition number is about `spread`."""
    powers, reach = roles.powers, np.full(len(roles.kinds), np.log(spread))
    if powers is None:
        powers, reach = 0 * reach, reach + 2 * abs(np.log(scale))
    # What has no effect on a linear game keeps its default, or acts as a step size.
    idle = np.where(np.isnan(known.defaults), 1 / scale, known.defaults)
    held = np.where(np.isnan(known.fixed) & ~roles.matters, idle, known.fixed)
    low, high = np.array([_LIMITS[kind] for kind in roles.kinds]).T * np.isnan(held)
    sized = known.largest * np.where(roles.kinds == SIGNED, 2 / _SMALLEST, 1)
    bound = np.where(powers > 0, np.log(sized), np.inf)
    low, high = (
        np.maximum(low, np.where(roles.kinds == SIGNED, -bound, low)),
        np.minimum(high, bound),
    )
    return Chart(held, roles.kinds, scale**-powers, reach, low, high)
