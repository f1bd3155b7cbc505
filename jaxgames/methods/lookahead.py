"""Lookahead around any method."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from .._checks import Scalar, integer, real
from .._trees import as_point, floats
from ..games import Game
from .method import Method, MethodState, checked_method
from .parts import Count, first_count
from .point import Coordinates, Point


class LookaheadState(eqx.Module):
    """The state of the wrapped method, the slow point, and the steps since it moved."""

    inner: MethodState
    slow: Coordinates
    since: Count

    @property
    def point(self) -> PyTree:
        return self.inner.point

    @property
    def failed(self) -> Bool[Array, ""]:
        return getattr(self.inner, "failed", jnp.zeros((), bool))


class Lookahead(Method):
    """Lookahead: after every `k` steps of `method`, `z = s = s + α (z - s)`.

    Going part of the way along a chord of a rotation leads inwards, so it converges on
    bilinear games where `method` cycles or slowly diverges. The wrapped method keeps
    its own memory. A step is one step of `method`, and rates are per such step. With
    `α` from 0 to 1 the point stays in a convex feasible set.

    Chavdarova, Pagliardini, Stich, Fleuret and Jaggi, *Taming GANs with
    Lookahead-Minmax*.

    Args:
        method: The method that takes the fast steps.
        steps: `k`, at most 10⁹. A spectral radius needs 1,024 or fewer.
        mix: α.

    Examples:
        >>> method = jg.Lookahead(jg.GDA(0.1), steps=20)
        >>> round(float(jg.spectral_radius(method, jg.regions.Bilinear(1, 1))), 4)
        0.9726
    """

    method: Method = eqx.field(converter=checked_method)
    steps: int = eqx.field(
        default=5, static=True, converter=integer("steps", minimum=1, maximum=10**9)
    )
    mix: Scalar = eqx.field(default=0.5, converter=real("mix", minimum=0))

    @property
    def evaluations_per_step(self) -> float:
        return self.method.evaluations_per_step

    def init(self, z0: PyTree) -> LookaheadState:
        z0 = as_point(z0)
        return LookaheadState(self.method.init(z0), floats(z0), first_count())

    def step(self, game: Game, state: LookaheadState, *args: Any) -> LookaheadState:
        inner = self.method.step(game, state.inner, *args)
        z, slow = Point(floats(inner.point)), Point(state.slow)
        since = (state.since + 1) % self.steps
        slow = (slow + self.mix * (z - slow)).where(since == 0, slow)
        point = eqx.combine(slow.where(since == 0, z).tree, inner.point)
        inner = eqx.tree_at(lambda inner: inner.point, inner, point)
        return LookaheadState(inner, slow.tree, since)

    def limit(self) -> Self:
        """Lookahead around the wrapped method's limit."""
        return eqx.tree_at(lambda self: self.method, self, self.method.limit())
