"""The game with a given Jacobian."""

import itertools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._checks import as_array, integer, is_traced
from ._problem import (
    ByPlayer,
    cast,
    checked_arrays,
    least_norm,
    namespace,
    quadratic_gain,
    times,
)


class Linear(ByPlayer):
    """`F(z) = J z + offset`, with `J` kept as one block of rows for each player."""

    rows: tuple[Any, ...]
    offset: Any = None
    sizes: tuple[int, ...] | None = eqx.field(default=None, static=True)

    @property
    def players(self) -> int | None:
        return None if self.sizes is None else len(self.sizes)

    @property
    def matrix(self) -> Any:
        """The Jacobian `J`."""
        return namespace(self.rows).concatenate(self.rows)

    @property
    def start(self) -> PyTree:
        return _split(np.ones(self.rows[0].shape[1]), self.sizes)

    @property
    def solution(self) -> PyTree | None:
        """The zero of least norm, or `None` if there is none."""
        if self.offset is None:
            return _split(np.zeros(self.rows[0].shape[1]), self.sizes)
        z = least_norm(self.matrix, self.offset)
        return None if z is None else _split(z, self.sizes)

    def _part(self, player: int, z: Any) -> Array:
        whole = jnp.concatenate([cast(part, z[player]) for part in z])
        part = times(self.rows[player], whole)
        if self.offset is None:
            return part
        return part + cast(
            _split(self.offset, self.sizes or (len(part),))[player], part
        )

    def _exact_gains(self, z: PyTree) -> Array | None:
        if self.sizes is None:
            return None
        slopes, gains, sizes = self.field(z), [], abs(jnp.concatenate(z))
        for player, rows in enumerate(self.rows):
            own = _split(rows.T, self.sizes)[player]
            eps = jnp.finfo(own.dtype).eps
            skew = abs(own - own.T).max() > eps**0.5 * abs(rows).max()
            if not is_traced(skew) and skew:
                raise ValueError(
                    f"Player {player} has no loss: their own block of the matrix is "
                    "not symmetric, so their field is not a gradient."
                )
            gain = quadratic_gain(own, slopes[player], times(abs(rows), sizes).max())
            gains.append(jnp.where(skew, jnp.nan, gain))
        return jnp.stack(gains)

    def field(self, z: PyTree, *args: Any) -> PyTree:
        if self.sizes is None:
            return self._part(0, (checked_arrays(self, z),))
        return super().field(z)

    def player_field(self, player: int, z: PyTree, *args: Any) -> PyTree:
        if self.sizes is None:
            raise ValueError(
                "This game has no players to take turns. Give their sizes, as in "
                "linear(matrix, players=(2, 3))."
            )
        return super().player_field(player, z)


def _split(array: Any, sizes: tuple[int, ...] | None) -> Any:
    if sizes is None:
        return array
    ends = itertools.accumulate(sizes, initial=0)
    return tuple(array[first:last] for first, last in itertools.pairwise(ends))


def linear(
    matrix: Any, offset: Any = None, *, players: Sequence[int] | None = None
) -> Linear:
    """The game whose field is `F(z) = matrix @ z + offset`.

    Args:
        matrix: The square Jacobian.
        offset: A vector; zero by default.
        players: How many coordinates each player has. A point is then a tuple of
            vectors, and alternating methods apply. By default it is one vector.

    Examples:
        >>> game = jg.problems.linear([[1, 2], [-2, 1]], players=(1, 1))
        >>> [part.tolist() for part in game.field(game.start)]
        [[3.0], [-1.0]]
    """
    matrix = as_array("matrix", matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"matrix must be square, got shape {matrix.shape}.")
    size = len(matrix)
    if offset is not None:
        offset = as_array("offset", offset)
        if offset.shape != (size,):
            raise ValueError(
                f"offset must be a vector of {size} numbers, got shape {offset.shape}."
            )
    if players is None:
        return Linear((matrix,), offset)
    if np.ndim(players) != 1:
        raise TypeError(
            f"players must list each player's size, such as (2, 3); got {players!r}."
        )
    sizes = tuple(map(integer("A player's size", minimum=1), players))
    if sum(sizes) != size:
        raise ValueError(
            f"players={sizes} adds up to {sum(sizes)}, but the matrix has {size} rows."
        )
    return Linear(_split(matrix, sizes), offset, sizes)
