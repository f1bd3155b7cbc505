"""Extragradient with an anchor at the start."""

from typing import Any, NoReturn

import equinox as eqx
from jaxtyping import PyTree

from .._trees import add, as_point, floats, scale, subtract
from ..games import Game
from .method import Method
from .parts import (
    Count,
    StepSize,
    everyone,
    first_count,
    refuse_analysis,
    step_sizes,
    value_at,
    working_dtype,
)


class AnchoredState(eqx.Module):
    """The point, and the coordinates of the first one."""

    point: PyTree
    anchor: PyTree
    count: Count


class AnchoredExtragradient(Method):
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

    def init(self, z0: PyTree) -> AnchoredState:
        z0 = as_point(z0)
        return AnchoredState(z0, floats(z0), first_count())

    def step(self, game: Game, state: AnchoredState, *args: Any) -> AnchoredState:
        z = state.point
        pull = 1 / (state.count.astype(working_dtype(z)) + 2)
        pulled = add(z, scale(pull, subtract(state.anchor, z)))
        mover = everyone(game, value_at(self.step_size, state.count))
        ahead = mover.descend(pulled, game.field(z, *args))
        point = mover.descend(pulled, game.field(ahead, *args))
        return AnchoredState(point, state.anchor, state.count + 1)

    def limit(self) -> NoReturn:
        """Raise: the fading anchor sets the pace, not the extragradient step."""
        refuse_analysis(self, "its anchor fades like 1 / k, and so does its error")
