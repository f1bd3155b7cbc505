"""From a game and a point to a `Linearization`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._checks import is_traced
from .._trees import floats, norm, scale, subtract
from ..games.game import Game, checked_point
from ..solving.jacobians import field_jacobian, flatten
from .linearization import Linearization, refuse_large, shaped_like


def refuse_active_constraints(game: Game, z: PyTree, args: tuple[Any, ...]) -> None:
    """Raise unless the projection is the identity around a short step from `z`."""
    flat, unravel = flatten(z)
    small = float(jnp.finfo(flat.dtype).eps) ** 0.5
    nudged = floats(subtract(z, scale(small, game.field(z, *args))))
    probe = unravel(
        jnp.asarray(np.random.default_rng(0).uniform(1, 2, flat.shape), flat.dtype)
    )
    moved = jax.jvp(
        lambda w: floats(game.project(eqx.combine(w, z))), (nudged,), (floats(probe),)
    )[1]
    change = norm(subtract(moved, probe))
    if not is_traced(change) and change > small * norm(probe):
        raise ValueError(
            "A constraint is active at z, so the Jacobian of the field does not give "
            "the rate there. Measure it with trajectory(...).rate, or linearise the "
            "game without its projections."
        )


def linearize(game: Game, z: PyTree, args: tuple[Any, ...] = ()) -> Linearization:
    """The Jacobian of a game's field at `z`, as a target for `spectral_radius`.

    Rows follow the players, and each player's leaves in order. The game may have at
    most 5,000 variables; beyond that use `estimate_spectrum`.

    Args:
        game: The game. Its constraints, if any, must be inactive at `z`.
        z: The point, usually a solution.
        args: Further arguments of the game's functions.

    Examples:
        >>> jg.linearize(jg.minimax(lambda x, y: x**2 + 3 * x * y), (0, 0))
        Linearization(matrix=[[2, 3], [-3, 0]], players=(1, 1))
    """
    z = checked_point(game, z)

    def size(tree: PyTree) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(floats(tree)))

    refuse_large(size(z))
    if game.constrained:
        refuse_active_constraints(game, z, args)
    matrix = field_jacobian(game, z, tuple(args)) + 0.0  # Turns -0.0 into 0.0.
    if not is_traced(matrix) and not np.isfinite(np.asarray(matrix)).all():
        raise ValueError("The Jacobian at z has NaN or infinite entries.")
    has_players = game.players is not None or isinstance(z, tuple)
    local = Linearization(matrix, tuple(map(size, z)) if has_players else None)
    return shaped_like(local, z)
