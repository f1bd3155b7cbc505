"""The proximal point method."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from .._trees import as_point
from ..games import Game
from .method import Method
from .parts import Count, StepSize, first_count, step_sizes, value_at


class ProximalState(eqx.Module):
    """The point, and whether any implicit step so far went unsolved."""

    point: PyTree
    failed: Bool[Array, ""]
    count: Count


class ProximalPoint(Method):
    """The proximal point method: `z⁺ = z - η F(z⁺)`.

    It converges on monotone fields at any step size, and contracts the distance by
    `1 / (1 + η mu)` a step on `mu`-strongly monotone ones. Newton's method solves each
    step to rounding error, without forming the Jacobian above 256 variables. If it
    fails, `state.failed` is set and `solve` reports `Status.INNER_FAILED`. The cost of
    a step depends on the game, so `evaluations_per_step` is NaN.

    Rockafellar, *Monotone Operators and the Proximal Point Algorithm*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.

    Examples:
        >>> method = jg.ProximalPoint(3.0)
        >>> float(method.step(jg.vector_field(lambda z: z), method.init(1.0)).point)
        0.25
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))

    @property
    def evaluations_per_step(self) -> float:
        return math.nan

    def init(self, z0: PyTree) -> ProximalState:
        return ProximalState(as_point(z0), jnp.zeros((), bool), first_count())

    def step(self, game: Game, state: ProximalState, *args: Any) -> ProximalState:
        step_size = value_at(self.step_size, state.count)
        point, found = game.resolvent(state.point, step_size, *args)
        failed = state.failed | jnp.logical_not(found)
        return ProximalState(point, failed, state.count + 1)
