"""Extragradient, with momentum and repeated extrapolation."""

from typing import Any

import equinox as eqx

from .._checks import Scalar, flag, integer, real
from ..games import Game
from .momentum import HeavyBall, MomentumState
from .parts import StepSize, everyone, step_sizes, value_at


def _extrapolation(value: Any) -> Any:
    return None if value is None else step_sizes("extrapolation")(value)


class Extragradient(HeavyBall):
    """Extragradient: `z⁺ = z - η F(z - γ F(z)) + β (z - z⁻)`.

    With the defaults and `η < 1 / L` it converges on monotone `L`-Lipschitz fields,
    in `O(κ)` steps if they are strongly monotone. With `k` extrapolations the inner
    point is `w ← z - γ F(w)`, repeated from `w = z`, which tends to the proximal
    point. `k + 1` evaluations a step.

    Kim, Gidel, Kyrillidis and Pedregosa, *Momentum Extragradient is Optimal for Games
    with Cross-Shaped Spectrum*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        extrapolation: γ, in the same forms; `None` ties it to `step_size`.
        momentum: β.
        extrapolation_steps: `k`.
        damped_start: Whether the first step uses `η / (1 + β)`, as Kim et al. do.

    Example:
        >>> jg.Extragradient(0.1, extrapolation_steps=3).evaluations_per_step
        4
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    extrapolation: StepSize | None = eqx.field(default=None, converter=_extrapolation)
    momentum: Scalar = eqx.field(default=0.0, converter=real("momentum"))
    extrapolation_steps: int = eqx.field(
        default=1, static=True, converter=integer("extrapolation_steps", minimum=1)
    )
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return self.extrapolation_steps + 1

    def step(self, game: Game, state: MomentumState, *args: Any) -> MomentumState:
        gamma = self.step_size if self.extrapolation is None else self.extrapolation
        scout = everyone(game, value_at(gamma, state.count))
        ahead = state.point
        for _ in range(self.extrapolation_steps):
            ahead = scout.descend(state.point, game.field(ahead, *args))
        return self._follow(game.field(ahead, *args), game, state)
