"""Coordinates for hyperparameters in which the search is free of scale.

Each hyperparameter's unit is read off the step: a step size is whatever must shrink
as `1 / L` for the radius to stay the same when the game is scaled by `L`. A momentum
is whatever alone decides stability on the game `F = 0`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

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

    @functools.cached_property
    def _columns(self) -> list[tuple[int, int, float]]:
        free = np.flatnonzero(np.isnan(self.held)).tolist()
        return list(zip(free, self.kinds.tolist(), self.units.tolist(), strict=True))

    def values(self, points: Float[np.ndarray, "... free"]) -> Values:
        """The hyperparameters at some points."""
        values = np.empty((*points.shape[:-1], len(self.held)))
        if len(self._columns) < len(self.held):
            values[...] = self.held
        for i, (column, kind, unit) in enumerate(self._columns):
            curve = (np.exp, np.sinh, np.sinh, np.tanh)[kind]
            size = unit * _SMALLEST if kind == _SIGNED else unit
            values[..., column] = size * curve(points[..., i])
        return values

    def handicapped(self, values: Values, radii: np.ndarray) -> np.ndarray:
        """The radii as the search sees them: a little worse for extreme values.

        Some methods gain for ever, by ever less, as one value grows and another
        shrinks. And a momentum near 1 makes a double root, whose rounding error would
        pass for convergence.
        """
        excess, rounding = 1.0, 0.0
        for column, kind, unit in self._columns:
            if kind == _MOMENTUM:
                rounding = _EPS / (1 - values[..., column])
            else:
                size = abs(values[..., column]) / (_ORDINARY * unit)
                excess = excess * np.maximum(size, 1)
        gap = abs(1 - np.minimum(radii, 2))
        return radii + _PRICE * np.log(excess) * gap + rounding

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper corners of the box."""
        low, high = np.array([_LIMITS[kind] for kind in self.kinds], float).T
        return low, high

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Random points: half of them ordinary, half as extreme as `reach` suggests."""
        columns = []
        for kind in self.kinds:
            reach = np.where(rng.random(count) < 0.5, 1.0, self.reach)
            size = rng.random(count) * (3.5 + 1.25 * reach) - 2 - reach
            sign = np.sign(rng.random(count) - 0.5)
            if kind == _SIGNED:
                size = np.arcsinh(sign * np.exp(size) / _SMALLEST)
            elif kind == _PLAIN:
                size = rng.normal(0.3, 0.8, count)
            elif kind == _MOMENTUM:
                size = sign * rng.random(count) * (1 + reach / 2)
            columns.append(size)
        return np.clip(np.stack(columns, axis=-1), *self.bounds())


@np.errstate(invalid="ignore")
def _powers(radii: Radii, count: int) -> tuple[np.ndarray | None, np.ndarray]:
    """The power of `1 / L` in each hyperparameter, if any fits; and which ones matter.

    Scale invariance makes `∂ρ/∂log L` a combination of the `∂ρ/∂log value`.
    """
    at = np.random.default_rng(0).uniform(0.1, 0.9, (_SAMPLES, count))
    nudge = np.exp(np.array([1, -1]) * _DIFFERENCE)
    moved = at * nudge[:, None, None, None] ** np.eye(count)[:, None, :]
    by_value = np.subtract(*radii(moved, 1.0)).T
    by_scale = np.subtract(*(radii(at, factor) for factor in nudge))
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


class Roles(NamedTuple):
    """What each hyperparameter is; this depends on the method, not on the target."""

    kinds: np.ndarray
    powers: np.ndarray | None
    """`None` if some constant of the user's has a unit, so that no powers fit."""
    matters: np.ndarray


def roles_of(known: Hyperparameters, radii: Radii) -> Roles:
    """The roles, from radii on an ordinary game of size 1."""
    count = len(known.fixed)
    powers, matters = _powers(radii, count)
    momentum = _momentum(radii, count)

    def kind(i: int) -> int:
        if not known.accepts(i, -0.1):
            return _POSITIVE
        has_unit = powers is None or powers[i] != 0
        return _MOMENTUM if i == momentum else _SIGNED if has_unit else _PLAIN

    return Roles(np.array([kind(i) for i in range(count)], int), powers, matters)


def chart_for(
    known: Hyperparameters, roles: Roles, scale: float, spread: float
) -> Chart:
    """The chart on a game of size `scale`, whose condition number is about `spread`."""
    powers, reach = roles.powers, float(np.log(spread))
    if powers is None:
        powers, reach = (
            np.zeros(len(roles.kinds)),
            reach + 2 * abs(float(np.log(scale))),
        )
    # What has no effect on a linear game keeps its default, or acts as a step size.
    idle = np.where(np.isnan(known.defaults), 1 / scale, known.defaults)
    held = np.where(np.isnan(known.fixed) & ~roles.matters, idle, known.fixed)
    free = np.isnan(held)
    return Chart(held, roles.kinds[free], scale ** -powers[free], reach)
