"""Three firms on a river, who share two limits on its pollution."""

import itertools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._checks import as_array, is_traced
from ..games import nash
from ..games.lagrangian import Lagrangian
from ._problem import Problem, cast, checked_arrays, require, times

_PRICE, _PRICE_SLOPE = 3.0, 0.01
_LINEAR_COST = np.array([0.10, 0.12, 0.15])
_QUADRATIC_COST = np.array([0.01, 0.05, 0.01])
# What a unit of each firm's output emits, times the share that reaches each station.
_POLLUTION = np.array([0.5, 0.25, 0.75]) * np.array(
    [[6.5, 5, 5.5], [4.583, 6.25, 3.75]]
)
_JACOBIAN = np.diag(2 * _QUADRATIC_COST + _PRICE_SLOPE) + _PRICE_SLOPE


class _Loss(eqx.Module):
    firm: int = eqx.field(static=True)

    def __call__(self, *outputs: Array) -> Array:
        own = outputs[self.firm]
        a, b = float(_LINEAR_COST[self.firm]), float(_QUADRATIC_COST[self.firm])
        return own * (a + b * own - _PRICE + _PRICE_SLOPE * sum(outputs))


class _Excess(eqx.Module):
    limits: Any

    def __call__(self, *outputs: Array) -> Array:
        pollution = times(_POLLUTION, jnp.stack(outputs))
        return pollution - cast(self.limits, pollution)


def _non_negative(output: Array) -> Array:
    return jnp.where(output < 0, 0, output)


class RiverBasin(Lagrangian, Problem):
    """The firms' outputs, and then the prices of pollution at the two stations."""

    @property
    def start(self) -> tuple[np.ndarray, ...]:
        return np.zeros(()), np.zeros(()), np.zeros(()), np.zeros(2)

    @property
    def solution(self) -> tuple[np.ndarray, ...] | None:
        """The normalised equilibrium; `None` for traced limits."""
        if is_traced(self):
            return None
        assert isinstance(self.inequalities, _Excess)
        matrix = np.block([[_JACOBIAN, _POLLUTION.T], [-_POLLUTION, np.zeros((2, 2))]])
        offset = np.concatenate([_LINEAR_COST - _PRICE, self.inequalities.limits])

        def with_support(chosen: tuple[bool, ...]) -> np.ndarray:
            z, rows = np.zeros(5), np.flatnonzero(chosen)
            z[rows] = np.linalg.lstsq(matrix[np.ix_(rows, rows)], -offset[rows])[0]
            return z

        points = map(with_support, itertools.product((False, True), repeat=5))
        z = min(points, key=lambda z: abs(np.minimum(z, matrix @ z + offset)).max())
        return *map(np.asarray, z[:3]), z[3:]

    def _exact_gains(self, z: PyTree) -> Array:
        z = checked_arrays(self, z)
        outputs, slopes = jnp.stack(z[:3]), jnp.stack(self.game.field(z[:3]))
        slack = jnp.maximum(-self._values(z, ()), 0)
        room = (slack[:, None] / cast(_POLLUTION, slack)).min(axis=0)
        curvature = cast(_JACOBIAN.diagonal(), slopes)
        move = jnp.clip(-slopes / curvature, -outputs, room)
        return -move * (slopes + curvature * move / 2)


def river_basin(limits: Any = (100.0, 100.0)) -> RiverBasin:
    """Three firms whose pollution must stay within a limit at each of two stations.

    It is a `lagrangian`: a point holds the three outputs, and then the two prices.

    Krawczyk and Uryasev, *Relaxation Algorithms to Find Nash Equilibria with Economic
    Applications*.

    Args:
        limits: The most pollution allowed at each station.

    Examples:
        >>> *outputs, prices = jg.problems.river_basin().solution
        >>> np.round(outputs, 2).tolist(), prices.round(2).tolist()
        ([21.14, 16.03, 2.73], [0.57, 0.0])
    """
    limits = as_array("limits", limits)
    if limits.shape != (2,):
        raise ValueError(f"limits must be two numbers, got shape {limits.shape}.")
    require("limits > 0", lambda value: value > 0, limits=limits)
    firms = nash([_Loss(i) for i in range(3)], projections=(_non_negative,) * 3)
    return RiverBasin(firms, _Excess(limits), None)
