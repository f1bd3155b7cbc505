"""Extragradient with an anchor at the start."""

from typing import NoReturn

import equinox as eqx

from .equation import Equation, Update
from .field import Field
from .parts import StepSize, refuse_analysis, step_sizes
from .point import Point


class AnchoredExtragradient(Equation):
    """Anchored extragradient: `z⁺ = a - η F(a - η F(z))`, `a = z + (z₀ - z) / (k + 2)`.

    On a monotone `L`-Lipschitz field, `η = 1 / (8 L)` gives
    `|F(z_k)|² ≤ 260 L² |z₀ - z*|² / (k + 1)²`, where extragradient guarantees only
    `O(1 / k)`. The anchor keeps it at that pace on well-conditioned games too, so it
    has no linear rate. Two evaluations a step.

    Yoon and Ryu, *Accelerated Algorithms for Smooth Convex-Concave Minimax Problems
    with O(1/k²) Rate on Squared Gradient Norm*, the method EAG-C.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.

    Examples:
        >>> method = jg.AnchoredExtragradient(0.5)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.25, 1.25]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))

    @property
    def evaluations_per_step(self) -> int:
        return 2

    def update(self, F: Field, z: Point, anchor: Point) -> Update:
        eta, k = F.current(self.step_size), F.count.astype(z.dtype)
        a = z + (anchor - z) / (k + 2)
        return F.descend(a, eta, F(F.descend(a, eta, F(z)))), anchor

    def limit(self) -> NoReturn:
        """Raise: the fading anchor sets the pace, not the extragradient step."""
        refuse_analysis(self, "its anchor fades like 1 / k, and so does its error")
