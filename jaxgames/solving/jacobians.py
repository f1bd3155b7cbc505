"""Dense Jacobians of maps between points."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from .._trees import floats
from ..games import Game


def flatten(tree: PyTree) -> tuple[Float[Array, " d"], Callable[[Array], PyTree]]:
    """A point's coordinates as one vector, and the function that undoes this."""
    with jax.numpy_dtype_promotion("standard"):
        flat, unravel = ravel_pytree(floats(tree))
    return flat, lambda vector: eqx.combine(unravel(vector), tree)


def jacobian(function: Callable[[PyTree], PyTree], z: PyTree) -> Float[Array, "d d"]:
    """The Jacobian at `z` of a function whose value is shaped like a point."""
    flat, unflatten = flatten(z)
    with jax.default_matmul_precision("highest"):
        return jax.jacfwd(lambda x: flatten(function(unflatten(x)))[0])(flat)


@eqx.filter_jit
def field_jacobian(game: Game, z: PyTree, args: tuple[Any, ...]) -> Float[Array, "d d"]:
    """The Jacobian of a game's field."""
    return jacobian(lambda z: game.field(z, *args), z)
