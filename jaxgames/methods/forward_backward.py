"""Tseng's forward-backward-forward splitting."""

import equinox as eqx

from .equation import Equation
from .field import Field
from .parts import StepSize, step_sizes
from .point import Point


class ForwardBackwardForward(Equation):
    """Forward-backward-forward: `w = prox(z - η F(z))`, `z⁺ = w - η (F(w) - F(z))`.

    With `η < 1 / L` it converges on monotone `L`-Lipschitz fields. Without constraints
    it is `Extragradient`. With them it projects once a step, not twice, so `z` is
    feasible only in the limit and the field must be defined outside the set. Two
    evaluations a step.

    Tseng, *A Modified Forward-Backward Splitting Method for Maximal Monotone Mappings*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.

    Examples:
        >>> method = jg.ForwardBackwardForward(0.5)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.25, 1.25]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))

    @property
    def evaluations_per_step(self) -> int:
        return 2

    def update(self, F: Field, z: Point) -> Point:
        eta, field = F.current(self.step_size), F(z)
        w = F.descend(z, eta, field)
        return w - eta * (F(w) - field)
