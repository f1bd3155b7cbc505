"""A projection as a link of a chain."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import optax
from jaxtyping import PyTree

from .._checks import function
from .._trees import add, subtract
from ._arguments import cast_like, is_masked, required_params
from ._driver import driver
from ._states import ProjectState


def project(
    projection: Callable[[PyTree], PyTree],
) -> optax.GradientTransformationExtraArgs:
    """Shorten the updates so that they lead to feasible parameters, up to rounding.

    It goes last in a chain, after `anderson` too, and needs `params`. Unlike a
    projection in the training loop, it can belong to one player, and it reaches the
    points that `extragradient` and `alternate` visit within one call.

    Args:
        projection: Maps parameters to the nearest feasible ones, as the functions in
            `optax.projections` do. In a player's optimiser it receives that player's
            branch of the parameters.

    Examples:
        >>> clamp = jg.optax.project(optax.projections.projection_non_negative)
        >>> optimizer = optax.chain(optax.sgd(1.0), clamp)
        >>> x = jnp.array([1.0, 5.0])
        >>> updates, _ = optimizer.update(jnp.array([3.0, 3.0]), optimizer.init(x), x)
        >>> optax.apply_updates(x, updates).tolist()
        [0.0, 2.0]
    """
    projection = function("projection")(projection)

    def init(params: PyTree) -> ProjectState:
        return ProjectState()

    def update(
        updates: PyTree, state: Any, params: PyTree = None, **_: Any
    ) -> tuple[PyTree, Any]:
        point = required_params("project", params)
        if driver().is_local:
            return updates, state
        moved = _own_part(add(point, cast_like(updates, point)))
        leaves = jax.tree.leaves(cast_like(projection(moved), moved))
        feasible = jax.tree.unflatten(jax.tree.structure(point), leaves)
        return cast_like(subtract(feasible, point), updates), state

    return optax.GradientTransformationExtraArgs(init, update)


def _own_part(tree: PyTree) -> PyTree:
    """The branch of a tree that holds everything a mask has left of it."""
    while is_masked(tree):
        branches = [
            b for b in eqx.tree_flatten_one_level(tree)[0] if jax.tree.leaves(b)
        ]
        if len(branches) != 1:
            break
        (tree,) = branches
    return tree
