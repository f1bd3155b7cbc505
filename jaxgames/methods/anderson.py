"""Anderson mixing around any method."""

from typing import Any, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, PyTree

from .._checks import Scalar, flag, real
from .._trees import add, as_point, map_floats, subtract
from ..games import Game
from .method import Method, MethodState, checked_method
from .mixing.mixer import History, Mixer, checked_memory, checked_regularization
from .mixing.tables import Vector, like, wide
from .parts import refuse_analysis

_LARGEST_PACKED = 4096


class AndersonState(eqx.Module):
    """The state of the wrapped method, and what is kept of its earlier states."""

    inner: MethodState
    history: History

    @property
    def point(self) -> PyTree:
        return self.inner.point

    @property
    def failed(self) -> Bool[Array, ""]:
        return getattr(self.inner, "failed", jnp.zeros((), bool))


class Anderson(Method):
    """Anderson mixing: step from the mix of recent iterates with the least residual.

    With `f(z)` the move that `method` makes from `z`, and `ΔZ`, `ΔF` the differences
    of recent iterates and moves, `z⁺ = z + f - (ΔZ + ΔF) γ`, where `γ` minimises
    `|f - ΔF γ|`. GDA-AM is `Anderson(GDA(...))`. It converges on bilinear games even
    where `method` diverges. On nonlinear games it has no global guarantee, and is drawn
    to any stationary point, so check the result with `classify`.

    A restarted cycle takes `memory + 1` steps and ends on the mixed point. On a linear
    game that is the result of GMRES(`memory`), also where GMRES stagnates and the
    formula above breaks down. Steps far below `1 / L` cost a long cycle its digits, so
    err on the large side there. A step costs one of `method` and `O(memory × n)` more.
    The method's own memory, such as a velocity, is mixed along with its point, and the
    mixed point is projected on the game's constraints.

    He, Zhao, Xi, Ho and Saad, *Solve Minimax Optimization by Anderson Acceleration*,
    Algorithms 2 and 3, and appendices B and C.5.

    Args:
        method: The method to accelerate.
        memory: The most differences kept, up to 5,000. Simultaneous steps on a bilinear
            game gain from every second one, so they need at least 2.
        restart: Whether to empty a full table, or else to drop only its oldest entry.
        damping: The share of the plain step in each move, from 0 to 1 (no mixing).
        regularization: λ in the penalty `λ Σ |f_i|² γ_i²`, which does not depend on
            the scale of the game. From 0.1 to 1 it keeps noise from causing jumps.

    Examples:
        >>> method = jg.Anderson(jg.GDA(0.5), memory=2)
        >>> solution = jg.solve(jg.minimax(lambda x, y: x * y), method, (1.0, 1.0))
        >>> int(solution.steps)
        3
    """

    method: Method = eqx.field(converter=checked_method)
    memory: int = eqx.field(default=10, static=True, converter=checked_memory)
    restart: bool = eqx.field(
        default=True, static=True, converter=flag("restart"), kw_only=True
    )
    damping: Scalar = eqx.field(default=0.0, converter=real("damping"), kw_only=True)
    regularization: Scalar | None = eqx.field(
        default=None, converter=checked_regularization, kw_only=True
    )

    def __check_init__(self) -> None:
        if isinstance(self.method, Anderson):
            raise TypeError("method is already an Anderson. Raise its memory instead.")
        self._mixer()

    def _mixer(self) -> Mixer:
        return Mixer(self.memory, self.restart, self.damping, self.regularization)

    @property
    def evaluations_per_step(self) -> float:
        return self.method.evaluations_per_step

    def init(self, z0: PyTree) -> AndersonState:
        inner = self.method.init(as_point(z0))
        x, _ = eqx.partition(inner, _grows_with_point(self.method, inner))
        return AndersonState(inner, self._mixer().init(_pack(jax.tree.leaves(x))))

    def step(self, game: Game, state: AndersonState, *args: Any) -> AndersonState:
        is_mixed = _grows_with_point(self.method, state.inner)
        x = jax.tree.leaves(eqx.filter(state.inner, is_mixed))
        plain, rest = eqx.partition(
            self.method.step(game, state.inner, *args), is_mixed
        )
        plain, structure = jax.tree.flatten(plain)
        here = wide(_pack(x))
        f = subtract(wide(_pack(plain)), here)
        move, history = self._mixer().step(state.history, here, f)
        mixed = like(_unpack(add(here, move), x), x)
        inner = eqx.combine(structure.unflatten(mixed), rest)
        if game.constrained:
            inner = eqx.tree_at(lambda s: s.point, inner, game.project(inner.point))
        return AndersonState(inner, history)

    def limit(self) -> NoReturn:
        """Raise: the method has no linear recurrence."""
        refuse_analysis(self, "its mixing weights depend on the iterates")


def _grows_with_point(method: Method, state: MethodState) -> PyTree[bool]:
    """Which leaves of a state are coordinates, unlike a counter or a step size."""
    doubled = map_floats(lambda x: jnp.stack([x, x]), state.point)
    larger = eqx.filter_eval_shape(method.init, doubled)
    leaves, structure = jax.tree.flatten(state)
    return structure.unflatten(
        eqx.is_inexact_array(x) and x.shape != y.shape
        for x, y in zip(leaves, jax.tree.leaves(larger), strict=True)
    )


def _pack(x: Vector) -> Vector:
    """Small leaves of one dtype as a single leaf, which takes far fewer kernels."""
    small = sum(leaf.size for leaf in x) <= _LARGEST_PACKED
    alike = len({leaf.dtype for leaf in x}) == 1
    whole = not any(any(jax.typeof(leaf).sharding.spec) for leaf in x)
    return [ravel_pytree(x)[0]] if small and alike and whole else x


def _unpack(packed: Vector, x: Vector) -> Vector:
    """`packed` in the shapes of `x`."""
    if [leaf.shape for leaf in packed] == [leaf.shape for leaf in x]:
        return packed
    return ravel_pytree(wide(x))[1](packed[0])
