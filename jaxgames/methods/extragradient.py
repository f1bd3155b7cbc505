"""Extragradient, with momentum, repeated extrapolation or a reused field."""

from typing import Any

import equinox as eqx
from jaxtyping import PyTree

from .._checks import Scalar, flag, integer, real
from .._trees import as_point, zeros_like
from ..games import Game
from .momentum import HeavyBall, MomentumState
from .optimistic import OptimisticState
from .parts import Count, Mover, StepSize, everyone, first_count, step_sizes, value_at


def _extrapolation(value: Any) -> Any:
    return None if value is None else step_sizes("extrapolation")(value)


def _scout(
    method: "Extragradient | PastExtragradient", game: Game, count: Count
) -> Mover:
    """The mover that looks ahead."""
    gamma = method.step_size if method.extrapolation is None else method.extrapolation
    return everyone(game, value_at(gamma, count))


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

    Examples:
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
        scout = _scout(self, game, state.count)
        ahead = state.point
        for _ in range(self.extrapolation_steps):
            ahead = scout.descend(state.point, game.field(ahead, *args))
        return self._follow(game.field(ahead, *args), game, state)


class PastState(OptimisticState):
    """The last field was taken close to the point, so `solve` can watch it for free."""

    @property
    def nearby_field(self) -> PyTree:
        return self.previous_field


class PastExtragradient(HeavyBall):
    """Extrapolation from the past: `w = z - γ F(w⁻)`, `z⁺ = z - η F(w) + β (z - z⁻)`.

    It looks ahead with the field of the last step, and not at all in the first. With
    the defaults and `η < 1 / (3 L)` it converges on monotone `L`-Lipschitz fields.
    Without constraints the points `w` follow `Optimistic`. One evaluation a step.

    Popov, *A Modification of the Arrow-Hurwicz Method for Search of Saddle Points*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.
        extrapolation: γ, in the same forms; `None` ties it to `step_size`.
        momentum: β.
        damped_start: Whether the first step uses `η / (1 + β)`.

    Examples:
        >>> jg.PastExtragradient(0.1).evaluations_per_step
        1
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))
    extrapolation: StepSize | None = eqx.field(default=None, converter=_extrapolation)
    momentum: Scalar = eqx.field(default=0.0, converter=real("momentum"))
    damped_start: bool = eqx.field(
        default=False, static=True, converter=flag("damped_start"), kw_only=True
    )

    @property
    def evaluations_per_step(self) -> int:
        return 1

    def init(self, z0: PyTree) -> PastState:
        z0 = as_point(z0)
        return PastState(z0, zeros_like(z0), zeros_like(z0), first_count())

    def step(self, game: Game, state: PastState, *args: Any) -> PastState:
        scout = _scout(self, game, state.count)
        field = game.field(scout.descend(state.point, state.previous_field), *args)
        mover = everyone(game, self._step_size(state.count))
        point, velocity = self._move(mover, field, state.point, state.velocity)
        return PastState(point, velocity, field, state.count + 1)
