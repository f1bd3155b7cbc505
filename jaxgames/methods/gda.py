"""Gradient descent-ascent."""

from typing import Any

import equinox as eqx
from jaxtyping import PyTree

from .._checks import flag
from .._trees import as_point
from ..games import Game
from .method import Method
from .parts import Count, Mover, StepSize, first_count, step_sizes, take_turns, value_at


class PointState(eqx.Module):
    """The state of a method without memory."""

    point: PyTree
    count: Count


class GDA(Method):
    """Gradient descent-ascent: `z⁺ = z - η F(z)`.

    On a `mu`-strongly monotone, `L`-Lipschitz field, `η = mu / L²` contracts the
    distance by `sqrt(1 - mu² / L²)` a step. On a bilinear game the simultaneous form
    diverges and the alternating form cycles. One evaluation a step.

    Zhang and Wang, *On the Suboptimality of Negative Momentum for Minimax
    Optimization*, Table 1.

    Args:
        step_size: η. A number, a schedule `count -> η`, or a tuple with one of these
            for each player.
        alternating: Whether players move in turn, each seeing the earlier moves.

    Examples:
        >>> method = jg.GDA(0.5)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.5, 1.5]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    alternating: bool = eqx.field(
        default=False, static=True, converter=flag("alternating")
    )

    @property
    def evaluations_per_step(self) -> int:
        return 1

    def init(self, z0: PyTree) -> PointState:
        return PointState(as_point(z0), first_count())

    def step(self, game: Game, state: PointState, *args: Any) -> PointState:
        def move(mover: Mover, field: PyTree, point: PyTree) -> tuple[PyTree]:
            return (mover.descend(point, field),)

        step_size = value_at(self.step_size, state.count)
        (point,) = take_turns(
            move, game, step_size, (state.point,), args, alternating=self.alternating
        )
        return PointState(point, state.count + 1)
