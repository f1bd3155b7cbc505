"""A method's step on a whole linear game, as one matrix."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._trees import HIGHEST
from ..methods.method import Method, checked_method
from .linear_games import MatrixGame, join
from .linearization import Linearization
from .precision import cast, working_dtype
from .structure import steady_step, structure_of


def kind_on(method: Method, local: Linearization) -> str:
    """What of the Jacobian the method's rate depends on; see `Structure.kind`."""
    players = len(local.players or ())
    kind = structure_of(method, max(players, 2)).kind
    if kind == "players" and players < 2:
        raise ValueError(
            f"{type(method).__name__} treats the players separately here, so it needs "
            "their sizes: linearise a minimax or nash game, or give `players`."
        )
    return kind


def step_matrix(
    method: Method, local: Linearization, *, without_kernel: bool = False
) -> Float[Array, "m m"]:
    """The matrix of a step; optionally with 0 for its eigenvalue 1 along the kernel."""
    sizes = local.players or (len(local.matrix),)
    game = MatrixGame(local.matrix, tuple((size,) for size in sizes))
    origin = jnp.zeros_like(local.matrix[0])
    step = steady_step(method, game, game.split(origin))
    rest, unravel = ravel_pytree(step.leaves)

    def linear_part(function: Any, at: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            return jax.jacfwd(lambda x: ravel_pytree(function(x))[0])(at)

    matrix = linear_part(lambda x: step.advance(unravel(x)), rest)
    kernel = local._kernel
    if not without_kernel or kernel is None:
        return matrix

    def at_rest_in_kernel(x: Array) -> Any:
        point = join(step.state(unravel(x)).point)
        along = jnp.matmul(kernel, point, precision=HIGHEST)
        return steady_step(method, game, game.split(along)).leaves

    return matrix - linear_part(at_rest_in_kernel, rest)


def augmented_jacobian(method: Method, local: Linearization) -> Float[Array, "m m"]:
    """The Jacobian of one step with respect to the method's whole state.

    Rows and columns follow the leaves of the state that feed back into the point: for
    `Momentum` the point and then the velocity. Step counts are left out, and the
    step is the one taken after start-up.

    Examples:
        >>> local = jg.Linearization([[2.0]])
        >>> jg.augmented_jacobian(jg.Momentum(0.25, 0.1), local).tolist()
        [[0.5, 0.1], [-0.5, 0.1]]
    """
    if not isinstance(local, Linearization):
        raise TypeError(f"local must come from jaxgames.linearize, got {local!r}.")
    kind_on(checked_method(method), local)
    return _step_matrix(*cast((method, local), working_dtype(method, local)))


_step_matrix = eqx.filter_jit(step_matrix)
