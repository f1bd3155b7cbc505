"""Gradient descent-ascent."""

import equinox as eqx

from .._checks import flag
from .equation import Equation
from .field import Field
from .parts import StepSize, step_sizes
from .point import Point


class GDA(Equation):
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

    def update(self, F: Field, z: Point) -> Point:
        return F.descend(z, F.current(self.step_size), F(z))
