"""Heavy-ball momentum, and the base of the methods that add it to a direction."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from .._checks import Scalar, flag, real
from .._trees import as_point, scale, subtract, zeros_like
from ..games import Game
from .method import Method
from .parts import (
    Count,
    Mover,
    StepSize,
    everyone,
    first_count,
    step_sizes,
    take_turns,
    value_at,
)


def heavy_ball(
    velocity: PyTree, direction: PyTree, step_size: Any, momentum: Any
) -> PyTree:
    """The next displacement: `momentum * velocity - step_size * direction`."""
    return subtract(scale(momentum, velocity), scale(step_size, direction))


class MomentumState(eqx.Module):
    """The point, and the displacement `z - z⁻` that led to it."""

    point: PyTree
    velocity: PyTree
    count: Count


class HeavyBall(Method):
    """A method of the form `z⁺ = z - η d + β (z - z⁻)` for some direction `d`."""

    step_size: eqx.AbstractVar[StepSize]
    momentum: eqx.AbstractVar[Scalar]
    damped_start: eqx.AbstractVar[bool]

    def init(self, z0: PyTree) -> Any:
        z0 = as_point(z0)
        return MomentumState(z0, zeros_like(z0), first_count())

    def _step_size(self, count: Count) -> Any:
        if not self.damped_start:
            return value_at(self.step_size, count)
        damping = 1 / (1 + jnp.where(count == 0, self.momentum, 0.0))
        return value_at(self.step_size, count, damping)

    def _move(
        self, mover: Mover, direction: PyTree, point: PyTree, velocity: PyTree
    ) -> tuple[PyTree, PyTree]:
        velocity = heavy_ball(velocity, direction, mover.step_size, self.momentum)
        return mover.advance(point, velocity)

    def _follow(
        self, direction: PyTree, game: Game, state: MomentumState
    ) -> MomentumState:
        """The state after all players step along `-direction`."""
        mover = everyone(game, self._step_size(state.count))
        point, velocity = self._move(mover, direction, state.point, state.velocity)
        return MomentumState(point, velocity, state.count + 1)


class Momentum(HeavyBall):
    """Heavy-ball momentum of either sign: `z⁺ = z - η F(z) + β (z - z⁻)`.

    Negative momentum damps rotation. Tuned, the simultaneous form needs `Θ(κ^1.5)`
    steps near the solution of a strongly monotone game. The alternating form with
    `η = 1 / (5 L)` and `β = -1/2` needs `O(κ)` on any smooth, strongly
    convex-concave function. One evaluation a step.

    Zhang and Wang, *On the Suboptimality of Negative Momentum for Minimax
    Optimization*, Theorem 2; Shugart, Wang and Altschuler, *Negative Momentum for
    Convex-Concave Optimization*, Theorem 3.2.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        momentum: β.
        alternating: Whether players move in turn, each seeing the earlier moves.
        damped_start: Whether the first step uses `η / (1 + β)`, which makes the
            residual polynomials a mix of Chebyshev polynomials.

    Examples:
        >>> jg.Momentum(0.2, -0.5, alternating=True)
        Momentum(step_size=0.2, momentum=-0.5, alternating=True)
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    momentum: Scalar = eqx.field(converter=real("momentum"))
    alternating: bool = eqx.field(
        default=False, static=True, converter=flag("alternating")
    )
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 1

    def step(self, game: Game, state: MomentumState, *args: Any) -> MomentumState:
        point, velocity = take_turns(
            self._move,
            game,
            self._step_size(state.count),
            (state.point, state.velocity),
            args,
            alternating=self.alternating,
        )
        return MomentumState(point, velocity, state.count + 1)
