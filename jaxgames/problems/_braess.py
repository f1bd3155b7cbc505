"""Braess's road network, in which one more road slows everyone down."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._checks import Scalar
from ._problem import (
    Problem,
    cast,
    checked_arrays,
    namespace,
    on_simplex,
    require,
    scalar,
    times,
)

# How much a traveller on one route delays those on each: two roads cost 10 for each
# user, and three cost 1.
_DELAYS = np.array([[11.0, 0, 10], [0, 11, 10], [10, 10, 21]])


class Braess(Problem):
    """The flows on three routes. The field is each route's travel time."""

    demand: Any
    shortcut: Any

    @property
    def players(self) -> None:
        return None

    @property
    def constrained(self) -> bool:
        return True

    def project(self, z: PyTree) -> PyTree:
        demand = cast(self.demand, jnp.asarray(z))
        return demand * on_simplex(z / demand)

    def field(self, z: PyTree, *args: Any) -> PyTree:
        flows = checked_arrays(self, z)
        empty = jnp.stack([cast(time, flows) for time in (50, 50, self.shortcut)])
        return empty + times(_DELAYS, flows)

    @property
    def start(self) -> Any:
        return namespace(self).stack([self.demand, 0 * self.demand, 0 * self.demand])

    @property
    def solution(self) -> Any:
        """Wardrop's equilibrium, at which no route is quicker than one in use."""
        xp = namespace(self)
        demand = xp.asarray(self.demand)
        shortcut = xp.asarray(self.shortcut).astype(demand.dtype)
        across = xp.clip((50 - shortcut - 4.5 * demand) / 6.5, 0, demand)
        return xp.stack([(demand - across) / 2, (demand - across) / 2, across])

    def travel_time(self, z: PyTree) -> Float[Array, ""]:
        """The mean time of a journey."""
        flows = checked_arrays(self, z)
        return jnp.sum(flows * self.field(flows)) / flows.sum()

    def _exact_gains(self, z: PyTree) -> Array:
        durations = self.field(z)
        return jnp.sum(z * (durations - durations.min()), keepdims=True)


def braess(demand: Scalar = 6.0, shortcut: Scalar = 10.0) -> Braess:
    """Travellers who each take the quickest of three routes.

    A point holds the flows on the two outer routes and on the one over the shortcut.
    The game also has `travel_time(z)`. Its `exploitability` is one number: the sum of
    what each traveller would save by changing route alone.

    Braess, *Über ein Paradoxon aus der Verkehrsplanung*.

    Args:
        demand: The number of travellers.
        shortcut: The time that the shortcut takes when it is empty.

    Examples:
        >>> games = jg.problems.braess(), jg.problems.braess(shortcut=100)
        >>> [round(float(game.travel_time(game.solution))) for game in games]
        [92, 83]
    """
    demand = scalar("demand", demand)
    require("demand > 0", lambda value: value > 0, demand=demand)
    return Braess(demand, scalar("shortcut", shortcut))
