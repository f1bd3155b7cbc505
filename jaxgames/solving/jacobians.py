"""Dense Jacobians of maps between points."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float, PyTree

from .._derivatives import dense_jacobian
from .._flat import flatten
from ..games import Game


def jacobian(function: Callable[[PyTree], PyTree], z: PyTree) -> Float[Array, "d d"]:
    """The Jacobian at `z` of a function whose value is shaped like a point."""
    flat, unflatten = flatten(z)
    return dense_jacobian(lambda x: flatten(function(unflatten(x)))[0], flat)


@eqx.filter_jit
def field_jacobian(game: Game, z: PyTree, args: tuple[Any, ...]) -> Float[Array, "d d"]:
    """The Jacobian of a game's field."""
    return jacobian(lambda z: game.field(z, *args), z)
