"""Zero-sum games in mixed strategies."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._checks import as_array, is_traced
from .._trees import dot
from ._problem import ByPlayer, cast, on_simplex, times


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
        return on_simplex(part)

    def _part(self, player: int, z: Any) -> Array:
        part = cast(times(self.payoff, z[1 - player], transpose=player == 1), z[player])
        return -part if player == 1 else part

    @property
    def start(self) -> tuple[np.ndarray, ...]:
        return tuple(np.full(n, 1 / n) for n in self.payoff.shape)

    @property
    def solution(self) -> tuple[np.ndarray, np.ndarray] | None:
        """An equilibrium, by linear programming, whose duality gap has been checked.

        It is `None` for a traced payoff, and with a warning if the check fails.
        """
        if is_traced(self):
            return None
        payoff = np.asarray(self.payoff, dtype=float)
        for x, y in _candidates(payoff):
            if _is_equilibrium(payoff, x, y):
                return x, y
        warnings.warn(
            "Linear programming found no equilibrium with a negligible duality gap: "
            "the payoffs differ too much in size.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None

    def _exact_gains(self, z: PyTree) -> Array:
        pairs = zip(z, self.field(z), strict=True)
        return jnp.stack([dot(own, losses) - losses.min() for own, losses in pairs])

    def value(self, z: PyTree) -> Float[Array, ""]:
        """The expected payment `x' payoff y`."""
        return dot(jnp.asarray(z[0]), self.player_field(0, z))

    def duality_gap(self, z: PyTree) -> Float[Array, ""]:
        """What the players together would gain by best responses; 0 at equilibrium."""
        losses, negated_gains = self.field(z)
        return -jnp.min(negated_gains) - jnp.min(losses)


def _candidates(payoff: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The safest pure strategies, then a linear program's answers at several scales."""
    rows, columns = payoff.shape
    worst, best = payoff.max(axis=1), payoff.min(axis=0)
    yield np.eye(1, rows, worst.argmin())[0], np.eye(1, columns, best.argmax())[0]
    from scipy.optimize import linprog

    # The value lies between these two, whatever the size of entries that nobody plays.
    low, high = best.max(), worst.min()
    centres = (low + high) / 2, np.median(payoff)
    for centre, limit in itertools.product(centres, (1e4, 1e8, 1e12)):
        offsets = abs(payoff - centre)
        unit = min(high - low, np.median(offsets[offsets > 0]))
        scaled = np.clip((payoff - centre) / unit, -limit, limit)
        # Minimise v under scaled' x <= v. The multipliers of those constraints are y.
        found = linprog(
            np.eye(1, rows + 1, rows)[0],
            A_ub=np.column_stack([scaled.T, -np.ones(columns)]),
            b_ub=np.zeros(columns),
            A_eq=np.append(np.ones(rows), 0)[None],
            b_eq=[1],
            bounds=[(0, None)] * rows + [(None, None)],
        )
        if found.success:
            x, y = np.maximum(found.x[:-1], 0), np.abs(found.ineqlin.marginals)
            yield x / x.sum(), y / y.sum()


def _is_equilibrium(payoff: np.ndarray, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the gap is negligible beside the spread of the payments that are made."""
    centred = payoff - x @ payoff @ y
    gap = (x @ centred).max() - (centred @ y).min()
    return gap <= 1e-7 * (x @ abs(centred) @ y)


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
