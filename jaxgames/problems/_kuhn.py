"""Poker with three cards and one bet."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ._problem import ByPlayer, cast, checked_arrays, on_simplex

# The chance of each deal, and its sign for the first player at a showdown.
_DEALS = (1 - np.eye(3)) / 6
_SHOWDOWN = np.sign(np.arange(3)[:, None] - np.arange(3))


def _winnings(first: Array, second: Array) -> Float[Array, ""]:
    bet, fold, call = first.T[:, :, None]
    raises, calls = second.T[:, None, :]
    win = cast(_SHOWDOWN, first)
    after_bet = 1 - calls + 2 * win * calls
    after_check = (fold + call) * (1 - raises) * win + raises * (2 * win * call - fold)
    return jnp.sum(cast(_DEALS, first) * (bet * after_bet + after_check))


class KuhnPoker(ByPlayer):
    """Both players' chances of each plan, with a row for each card."""

    @property
    def players(self) -> int:
        return 2

    @property
    def constrained(self) -> bool:
        return True

    def project_player(self, player: int, part: PyTree) -> PyTree:
        if player == 0:
            return jax.vmap(on_simplex)(part)
        return jnp.where(part < 0, 0, jnp.where(part > 1, 1, part))

    def _part(self, player: int, z: Any) -> Array:
        slope = jax.grad(_winnings, player)(*(cast(x, z[player]) for x in z))
        return slope if player == 1 else -slope

    @property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full((3, 3), 1 / 3), np.full((3, 2), 1 / 2)

    @property
    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle of the segment of equilibria: one jack in six is a bluff."""
        first = np.array([[1, 5, 0], [0, 3, 3], [3, 0, 3]]) / 6
        return first, np.array([[1, 0], [0, 1], [3, 3]]) / 3

    def value(self, z: PyTree) -> Float[Array, ""]:
        """The first player's expected winnings."""
        return _winnings(*checked_arrays(self, z))

    def _exact_gains(self, z: PyTree) -> Array:
        (x, y), (by_plan, by_choice) = z, self.field(z)
        first = jnp.sum(x * by_plan) - by_plan.min(axis=1).sum()
        return jnp.stack([first, jnp.sum(y * by_choice - jnp.minimum(by_choice, 0))])


def kuhn_poker() -> KuhnPoker:
    """Kuhn's poker: each player antes 1, gets one of three cards, and may bet 1.

    Rows are the jack, the queen and the king. The first player's columns are the
    chances to bet, to check and then fold, and to check and then call, which add up to
    1. The second's are the chances to bet after a check and to call a bet. The
    winnings, `value(z)`, are linear in each.

    Kuhn, *A Simplified Two-Person Poker*.

    Examples:
        >>> game = jg.problems.kuhn_poker()
        >>> round(18 * float(game.value(game.solution)), 5)
        -1.0
    """
    return KuhnPoker()
