"""Zero-sum games in mixed strategies."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._checks import as_array, is_traced
from .._trees import dot
from ._problem import ByPlayer, cast, times


class MatrixGame(ByPlayer):
    """`x' payoff y`, with both players on probability simplices."""

    payoff: Any

    @property
    def players(self) -> int:
        return 2

    @property
    def constrained(self) -> bool:
        return True

    def project_player(self, player: int, part: PyTree) -> PyTree:
        import optax

        with jax.numpy_dtype_promotion("standard"):
            return cast(optax.projections.projection_simplex(part), jnp.asarray(part))

    def _part(self, player: int, z: Any) -> Array:
        part = cast(times(self.payoff, z[1 - player], transpose=player == 1), z[player])
        return -part if player == 1 else part

    @property
    def start(self) -> tuple[np.ndarray, ...]:
        return tuple(np.full(n, 1 / n) for n in self.payoff.shape)

    @property
    def solution(self) -> tuple[np.ndarray, np.ndarray] | None:
        """An equilibrium, by linear programming; `None` for a traced payoff."""
        if is_traced(self):
            return None
        from scipy.optimize import linprog

        # With entries in [1, 2], x / value maximises its sum under payoff' u <= 1,
        # and the multipliers of those constraints are y / value.
        payoff = np.asarray(self.payoff, dtype=float)
        payoff = 1 + (payoff - payoff.min()) / (np.ptp(payoff) or 1)
        rows, columns = payoff.shape
        found = linprog(-np.ones(rows), A_ub=payoff.T, b_ub=np.ones(columns))
        x, y = found.x, np.abs(found.ineqlin.marginals)
        return x / x.sum(), y / y.sum()

    def value(self, z: PyTree) -> Float[Array, ""]:
        """The expected payment `x' payoff y`."""
        return dot(jnp.asarray(z[0]), self.player_field(0, z))

    def duality_gap(self, z: PyTree) -> Float[Array, ""]:
        """What the players together would gain by best responses; 0 at equilibrium."""
        losses, negated_gains = self.field(z)
        return -jnp.min(negated_gains) - jnp.min(losses)


def matrix_game(payoff: Any) -> MatrixGame:
    """The game in which the row player `x` pays `x' payoff y` to the column player.

    Both choose probability vectors. Besides `solution`, the game has `value(z)` and
    `duality_gap(z)`.

    Examples:
        >>> game = jg.problems.matrix_game([[3, -1], [-1, 1]])
        >>> round(float(game.value(game.solution)), 6)
        0.333333
    """
    payoff = as_array("payoff", payoff)
    if payoff.ndim != 2 or payoff.size == 0:
        raise ValueError(f"payoff must be a matrix, got shape {payoff.shape}.")
    return MatrixGame(payoff)
