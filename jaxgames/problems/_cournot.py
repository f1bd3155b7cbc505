"""Cournot's market: firms choose quantities, and their total sets the price."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._checks import Scalar, as_array, flag
from ._problem import ByPlayer, cast, namespace, require, scalar


class Cournot(ByPlayer):
    """Firm `i` maximises `q_i (intercept - slope * Σq - costs[i])`."""

    costs: Any
    intercept: Any
    slope: Any
    nonnegative: bool = eqx.field(default=True, static=True)

    @property
    def players(self) -> int:
        return len(self.costs)

    @property
    def constrained(self) -> bool:
        return self.nonnegative

    def project_player(self, player: int, part: PyTree) -> PyTree:
        return jnp.where(part < 0, 0, part) if self.nonnegative else part

    def _part(self, player: int, z: Any) -> Array:
        own = z[player]
        total = sum((cast(quantity, own) for quantity in z), own)
        margin = cast(self.intercept, own) - cast(self.costs, own)[player]
        return cast(self.slope, own) * total - margin

    def _exact_gains(self, z: PyTree) -> Array:
        slopes, quantities = jnp.stack(self.field(z)), jnp.stack(z)
        curvature = 2 * cast(self.slope, slopes)
        move = -slopes / curvature
        move = jnp.maximum(move, -quantities) if self.nonnegative else move
        return -move * (slopes + curvature * move / 2)

    @property
    def start(self) -> tuple[np.ndarray, ...]:
        return (np.ones(()),) * self.players

    @property
    def solution(self) -> tuple[Any, ...]:
        """The unique Nash equilibrium."""
        xp = namespace(self)
        costs = xp.asarray(self.costs)
        intercept, slope = (
            xp.asarray(value).astype(costs.dtype)
            for value in (self.intercept, self.slope)
        )
        # The price if only the k cheapest firms produce. A further firm enters
        # exactly when it would lower the price.
        totals = xp.cumsum(xp.concatenate([intercept[None], xp.sort(costs)]))
        prices = totals / xp.arange(1, len(totals) + 1, dtype=costs.dtype)
        if not self.nonnegative:
            return tuple((prices[-1] - costs) / slope)
        return tuple(xp.maximum(prices.min() - costs, 0) / slope)


def cournot(
    costs: Any,
    intercept: Scalar = 10.0,
    slope: Scalar = 1.0,
    *,
    nonnegative: bool = True,
) -> Cournot:
    """A market of `n` firms with the price `intercept - slope * total quantity`.

    A point is a tuple with each firm's quantity. The Jacobian's eigenvalues are
    `slope` and `(n + 1) * slope`.

    Args:
        costs: Each firm's cost per unit.
        intercept: The price when nothing is produced.
        slope: How fast the price falls.
        nonnegative: Whether quantities are kept at zero or above, so that a firm
            with high costs leaves the market.

    Examples:
        >>> [float(q) for q in jg.problems.cournot([1, 1, 9]).solution]
        [3.0, 3.0, 0.0]
    """
    costs, slope = as_array("costs", costs), scalar("slope", slope)
    if costs.ndim != 1 or costs.size == 0:
        raise ValueError(f"costs must list one number a firm, got shape {costs.shape}.")
    require("slope > 0", lambda value: value > 0, slope=slope)
    return Cournot(
        costs, scalar("intercept", intercept), slope, flag("nonnegative")(nonnegative)
    )
