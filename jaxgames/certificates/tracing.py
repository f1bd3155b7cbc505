"""A method's `init` and `step` as jaxprs in which the field is a primitive."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jaxtyping import Array, Bool, PyTree

from .._trees import subtract
from ..games import Game
from ..methods import Method

# Takes the players' x and y and their step sizes h, and gives F(w) at the point
# w = (x, y) - h F(w). A plain evaluation has h = 0.
FIELD = Primitive("jaxgames_field")
FIELD.multiple_results = True
FIELD.def_abstract_eval(lambda x, y, *step_sizes: (x, y))


class Unrepresentable(ValueError):
    """Completes a sentence about a method that has no linear recurrence."""


@jax.custom_jvp
def _field(*operands: Array) -> tuple[Array, ...]:
    return tuple(FIELD.bind(*operands))


@_field.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise Unrepresentable("uses products with the Jacobian of the field")


class _Recording(Game):
    """Two unconstrained players whose field is left uninterpreted."""

    @property
    def players(self) -> int:
        return 2

    def field(self, z: PyTree, *args: Any) -> PyTree:
        return _field(*z, jnp.zeros(()), jnp.zeros(()))

    def resolvent(
        self, z: PyTree, step_size: Any, *args: Any
    ) -> tuple[PyTree, Bool[Array, ""]]:
        sizes = step_size if isinstance(step_size, tuple) else (step_size,) * 2
        field = _field(*z, *map(jnp.asarray, sizes))
        moves = tuple(size * part for size, part in zip(sizes, field, strict=True))
        return subtract(tuple(z), moves), jnp.asarray(True)


class Traced(NamedTuple):
    """Closed jaxprs that take the hyperparameters, then the point or the state."""

    init: Any
    step: Any
    point: Any


def is_hyperparameter(leaf: Any) -> bool:
    """Whether a leaf of a method is a real number or array."""
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def outline(tree: PyTree) -> Hashable:
    """All of a tree but its hyperparameters' values, for as long as the tree lives."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(
        np.shape(x) if is_hyperparameter(x) else x if isinstance(x, Hashable) else id(x)
        for x in leaves
    )


def trace(
    method: Method, sizes: tuple[int, int], is_input: Callable[[Any], bool]
) -> Traced:
    """Trace a method on two vector players, with the chosen leaves as inputs."""
    values, rest = eqx.partition(method, is_input)
    settings = []

    def init(values: Method, z0: PyTree) -> PyTree:
        state = eqx.combine(values, rest).init(z0)
        arrays, others = eqx.partition(state, eqx.is_array_like)
        settings.append(others)
        return arrays

    def step(values: Method, arrays: PyTree) -> PyTree:
        state = eqx.combine(arrays, settings[0])
        state = eqx.combine(values, rest).step(_Recording(), state)
        following, others = eqx.partition(state, eqx.is_array_like)
        shapes = [[*map(jnp.shape, jax.tree.leaves(t))] for t in (arrays, following)]
        if shapes[0] != shapes[1] or not eqx.tree_equal(others, settings[0]):
            raise Unrepresentable("has a state that changes its structure in a step")
        return following

    def point(values: Method, arrays: PyTree) -> PyTree:
        return eqx.combine(arrays, settings[0]).point

    # Without jit, loops of a fixed length unroll.
    with (
        jax.enable_x64(True),
        jax.disable_jit(),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        z0 = tuple(np.zeros(size) for size in sizes)
        first, state = jax.make_jaxpr(init, return_shape=True)(values, z0)
        return Traced(first, *(jax.make_jaxpr(f)(values, state) for f in (step, point)))
