"""The Chebyshev iteration for a spectrum inside an ellipse."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._checks import Scalar, is_traced, real
from .._trees import as_point, zeros_like
from ..games import Game
from .method import Method
from .momentum import Momentum, heavy_ball
from .parts import Count, everyone, first_count, positive, working_dtype


def chebyshev_coefficients(
    center: Any, focus_squared: Any, momentum: Float[Array, ""], count: Count
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The step size and momentum after `count` steps, from the last momentum.

    The first momentum passed in is zero, and sets the dtype of the results.
    """
    center = jnp.asarray(center).astype(momentum.dtype)
    ratio = jnp.asarray(focus_squared).astype(momentum.dtype) / center / center
    # T₁ = x T₀ lacks the factor 2 of the later terms T₊ = 2 x T - T₋.
    share = (
        ratio / 4 * jnp.where(count < 2, 2 * count.astype(ratio.dtype), 1 + momentum)
    )
    return 1 / (center * (1 - share)), share / (1 - share)


class ChebyshevState(eqx.Module):
    """The point, and the displacement and momentum that led to it."""

    point: PyTree
    velocity: PyTree
    momentum: Float[Array, ""]
    count: Count


class Chebyshev(Method):
    """The Chebyshev iteration: `z⁺ = z - η_t F(z) + β_t (z - z⁻)`.

    On a linear game `t` steps multiply the error by `T_t((d - J) / c) / T_t(d / c)`,
    which is asymptotically optimal for eigenvalues in an ellipse with foci `d ± c`.
    With semi-axes `a` (real) and `b` (imaginary), `c² = a² - b²`: the momentum is
    positive for a wide ellipse and negative for a tall one. One evaluation a step.

    Zhang and Wang, *On the Suboptimality of Negative Momentum for Minimax
    Optimization*, Corollary 1.

    Args:
        center: `d`, which is positive.
        focus_squared: `c²`, at most `d²`; negative for imaginary foci.

    Examples:
        >>> jg.Chebyshev(center=5, focus_squared=16).limit()
        Momentum(step_size=0.25, momentum=0.25)
    """

    center: Scalar = eqx.field(converter=positive("center"))
    focus_squared: Scalar = eqx.field(converter=real("focus_squared"))

    def __check_init__(self) -> None:
        if is_traced(self):
            return
        if np.any(np.asarray(self.focus_squared) > np.asarray(self.center) ** 2):
            raise ValueError(
                f"focus_squared must be at most center², got {self.focus_squared} "
                f"with center {self.center}: the origin lies between the foci."
            )

    @property
    def evaluations_per_step(self) -> int:
        return 1

    def init(self, z0: PyTree) -> ChebyshevState:
        z0 = as_point(z0)
        momentum = jnp.zeros((), working_dtype(z0))
        return ChebyshevState(z0, zeros_like(z0), momentum, first_count())

    def step(self, game: Game, state: ChebyshevState, *args: Any) -> ChebyshevState:
        step_size, momentum = chebyshev_coefficients(
            self.center, self.focus_squared, state.momentum, state.count
        )
        field = game.field(state.point, *args)
        velocity = heavy_ball(state.velocity, field, step_size, momentum)
        point, velocity = everyone(game, step_size).advance(state.point, velocity)
        return ChebyshevState(point, velocity, momentum, state.count + 1)

    def limit(self) -> Momentum:
        """Heavy ball with `η = 2 / (d + sqrt(d² - c²))` and `β = d η - 1`."""
        step_size = 2 / (self.center + (self.center**2 - self.focus_squared) ** 0.5)
        return Momentum(step_size, self.focus_squared * step_size**2 / 4)
