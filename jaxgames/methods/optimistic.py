"""Optimistic gradient descent-ascent."""

from typing import Any

import equinox as eqx
from jaxtyping import PyTree

from .._checks import Scalar, flag, real
from .._trees import add, as_point, scale, subtract, where, zeros_like
from ..games import Game
from .momentum import HeavyBall
from .parts import Count, Mover, StepSize, first_count, step_sizes, take_turns


def predicted_field(
    field: PyTree, previous: PyTree, optimism: Any, count: Count
) -> PyTree:
    """`field + optimism * (field - previous)`; at the first step just `field`."""
    previous = where(count == 0, field, previous)
    return add(field, scale(optimism, subtract(field, previous)))


class OptimisticState(eqx.Module):
    """The point, the displacement that led to it, and the field before that."""

    point: PyTree
    velocity: PyTree
    previous_field: PyTree
    count: Count


class Optimistic(HeavyBall):
    """Optimistic gradient: `z⁺ = z - (1 + α) η F(z) + α η F(z⁻) + β (z - z⁻)`.

    It extrapolates the field from the last two. With the defaults and `η < 1 / (2 L)`
    it converges on monotone `L`-Lipschitz fields, in `O(κ)` steps if they are
    strongly monotone. One evaluation a step.

    Zhang and Wang, *On the Suboptimality of Negative Momentum for Minimax
    Optimization*, equation (7).

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        optimism: α.
        momentum: β.
        alternating: Whether players move in turn, each seeing the earlier moves.
        damped_start: Whether the first step uses `η / (1 + β)`.

    Examples:
        >>> jg.Optimistic(0.08, optimism=0.4, momentum=-0.2).evaluations_per_step
        1
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    optimism: Scalar = eqx.field(default=1.0, converter=real("optimism"))
    momentum: Scalar = eqx.field(default=0.0, converter=real("momentum"))
    alternating: bool = eqx.field(
        default=False, static=True, converter=flag("alternating")
    )
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 1

    def init(self, z0: PyTree) -> OptimisticState:
        z0 = as_point(z0)
        return OptimisticState(z0, zeros_like(z0), zeros_like(z0), first_count())

    def step(self, game: Game, state: OptimisticState, *args: Any) -> OptimisticState:
        def move(
            mover: Mover, field: PyTree, point: PyTree, velocity: PyTree, last: PyTree
        ) -> tuple[PyTree, ...]:
            direction = predicted_field(field, last, self.optimism, state.count)
            return *self._move(mover, direction, point, velocity), field

        point, velocity, field = take_turns(
            move,
            game,
            self._step_size(state.count),
            (state.point, state.velocity, state.previous_field),
            args,
            alternating=self.alternating,
        )
        return OptimisticState(point, velocity, field, state.count + 1)
