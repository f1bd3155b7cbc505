"""Coordinates for hyperparameters in which the search is free of scale.

Each hyperparameter's unit is read off the step: a step size is whatever must shrink
as `1 / L` for the radius to stay the same when the game is scaled by `L`. A momentum
is whatever alone decides stability on the game `F = 0`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from .template import Hyperparameters

Values: TypeAlias = Float[np.ndarray, "... hyperparameters"]
Radii: TypeAlias = Callable[[Values, float], Float[np.ndarray, "..."]]
"""The radius for each row of values, on the game times a factor."""

_POSITIVE, _SIGNED, _PLAIN, _MOMENTUM = range(4)
# A signed value with a unit is logarithmic down to this size, and linear through zero.
_SMALLEST = 1e-7
_LIMITS = {
    _POSITIVE: (-60, 30),
    _SIGNED: (-45, 45),
    _PLAIN: (-12, 12),
    _MOMENTUM: (-9, 9),
}
# Beyond this many units, each factor of e must gain this share of 1 - ρ.
_ORDINARY, _PRICE = 10, 2e-4
_EPS = 4 * np.finfo(float).eps
_SAMPLES, _DIFFERENCE = 24, 1e-5


@dataclass(frozen=True)
class Chart:
    """Maps a box of coordinates to the values of all the real hyperparameters."""

    held: np.ndarray
    """Each value that is not searched; NaN for the others."""
    kinds: np.ndarray
    units: np.ndarray
    reach: float
    """How many powers of e below its unit a good value may lie."""

    def values(self, points: Float[np.ndarray, "... free"]) -> Values:
        """The hyperparameters at some points."""
        values = np.empty((*points.shape[:-1], len(self.held)))
        values[...] = self.held
        for i, column in enumerate(np.flatnonzero(np.isnan(self.held))):
            curve = (np.exp, np.sinh, np.sinh, np.tanh)[self.kinds[i]]
            size = self.units[i] * (_SMALLEST if self.kinds[i] == _SIGNED else 1)
            values[..., column] = size * curve(points[..., i])
        return values

    def handicapped(self, values: Values, radii: np.ndarray) -> np.ndarray:
        """The radii as the search sees them: a little worse for extreme values.

        Some methods gain for ever, by ever less, as one value grows and another
        shrinks. And a momentum near 1 makes a double root, whose rounding error would
        pass for convergence.
        """
        free = values[..., np.isnan(self.held)]
        excess = np.log(np.maximum(abs(free) / (_ORDINARY * self.units), 1)).sum(
            axis=-1
        )
        rounding = _EPS / (1 - free[..., self.kinds == _MOMENTUM])
        return (
            radii
            + _PRICE * excess * abs(1 - np.minimum(radii, 2))
            + rounding.sum(axis=-1)
        )

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper corners of the box."""
        low, high = np.array([_LIMITS[kind] for kind in self.kinds], float).T
        return low, high

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Random points: half of them ordinary, half as extreme as `reach` suggests."""
        columns = []
        for kind in self.kinds:
            reach = np.where(rng.random(count) < 0.5, 1.0, self.reach)
            size = rng.uniform(-2 - reach, 1.5 + reach / 4)
            sign = rng.choice([-1, 1], count)
            columns.append(
                {
                    _POSITIVE: size,
                    _SIGNED: np.arcsinh(sign * np.exp(size) / _SMALLEST),
                    _PLAIN: rng.normal(0.3, 0.8, count),
                    _MOMENTUM: sign * rng.uniform(0, 1 + reach / 2),
                }[kind]
            )
        return np.clip(np.stack(columns, axis=-1), *self.bounds())


def _powers(
    radii: Radii, count: int, scale: float
) -> tuple[np.ndarray | None, np.ndarray]:
    """The power of `1 / L` in each hyperparameter, if any fits; and which ones matter.

    Scale invariance makes `∂ρ/∂log L` a combination of the `∂ρ/∂log value`.
    """
    at = np.random.default_rng(0).uniform(0.1, 0.9, (_SAMPLES, count))
    nudge = np.exp(np.array([1, -1]) * _DIFFERENCE)
    moved = at * nudge[:, None, None, None] ** np.eye(count)[:, None, :]
    by_value = np.subtract(*radii(moved, 1 / scale)).T
    by_scale = np.subtract(*(radii(at, factor / scale) for factor in nudge))
    usable = np.isfinite(by_value).all(axis=1) & np.isfinite(by_scale)
    by_value, by_scale = by_value[usable], by_scale[usable]
    matters = np.any(abs(by_value) > 1e-6 * _DIFFERENCE, axis=0)
    if not matters.any():
        return None, ~matters
    powers = np.linalg.lstsq(by_value * matters, by_scale, rcond=1e-6)[0]
    misfit = np.linalg.norm(by_value @ powers - by_scale)
    fits = misfit <= 1e-2 * np.linalg.norm(by_scale)
    return np.round(2 * powers) / 2 if fits else None, matters


def _momentum(radii: Radii, count: int) -> int | None:
    """The one hyperparameter that must lie in (-1, 1) even on the zero game."""
    trials = np.array([-0.99, 0.99, -1.01, 1.01, 5])[:, None, None]
    radius = radii(np.where(np.eye(count, dtype=bool), trials, 0.5), 0.0)
    unstable = np.isfinite(radius) & (radius > 1.001)
    found = np.flatnonzero(unstable.any(axis=0))
    if len(found) == 1 and unstable[:, found[0]].tolist() == [0, 0, 1, 1, 1]:
        return int(found[0])
    return None


def chart_for(
    known: Hyperparameters, radii: Radii, scale: float, spread: float
) -> Chart:
    """The chart on a game of size `scale`, whose condition number is about `spread`."""
    count, reach = len(known.fixed), float(np.log(spread))
    powers, matters = _powers(radii, count, scale)
    momentum = _momentum(radii, count)
    has_unit = np.ones(count, bool) if powers is None else powers != 0
    if powers is None:  # Some constant of the user's has a unit: search more widely.
        powers, reach = np.zeros(count), reach + 2 * abs(float(np.log(scale)))

    # What has no effect on a linear game keeps its default, or acts as a step size.
    idle = np.where(np.isnan(known.defaults), 1 / scale, known.defaults)
    held = np.where(np.isnan(known.fixed) & ~matters, idle, known.fixed)
    free = np.flatnonzero(np.isnan(held)).tolist()

    def kind(i: int) -> int:
        if not known.accepts(i, -0.1):
            return _POSITIVE
        return _MOMENTUM if i == momentum else _SIGNED if has_unit[i] else _PLAIN

    kinds = np.array([kind(i) for i in free], int)
    return Chart(held, kinds, scale ** -powers[free], reach)
