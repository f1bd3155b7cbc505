"""The worst mode of a region.

Each search is a `scan` over scalars. Under `vmap` the batch is then the only array
axis, and the running maximum stays in cache.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..regions import Bilinear, ConvexConcave, Region
from ..regions._arcs import stack
from .linear_games import PlaneGame
from .recurrence import Family, Recurrence

Place: TypeAlias = tuple[Array, ...]
"""A piece of a region, by index, then the coordinates in it."""

_UNROLL = 8


def _moves(samples: Sequence[int], shrink: float, levels: int) -> tuple[Any, Any]:
    """The trials of a search of the unit box: a grid, then ever shorter compass moves.

    Returns, for each trial, whether it is relative to the best so far, and its offset.
    """
    grid = list(itertools.product(*(np.linspace(1, 0, n) for n in samples)))
    axes = np.diag(0.5 / (np.array(samples) - 1))
    compass = [
        sign * shrink**level * axis
        for level in range(levels)
        for axis in axes
        for sign in (1, -1)
    ]
    return np.arange(len(grid) + len(compass)) >= len(grid), np.array(grid + compass)


# A piece is small enough to hold one peak. Along an arc, the last move is 1/16,384 of
# it, so a smooth peak is missed by about 1e-9 times its curvature.
_PIECES_PER_ARC = 4
_ALONG_ARC = _moves([5], 0.5, 10)
_IN_BOX = _moves([3, 3, 3], 0.7, 18)
_BOX_CUTS = (2, 1, 2)


def _maximise(
    score: Callable[[Place], Array], pieces: int, moves: tuple[Any, Any], dtype: Any
) -> Place:
    """The best place found by making the same moves in each piece."""
    relative, offsets = moves[0], moves[1].astype(dtype)
    nowhere = (jnp.full((), -1, dtype), (jnp.zeros((), dtype),) * offsets.shape[1])

    def search_piece(best: Any, piece: Array) -> Any:
        def attempt(best: Any, move: Any) -> Any:
            at = tuple(
                jnp.clip(jnp.where(move[0], x, 0) + offset, 0, 1)
                for x, offset in zip(best[1], move[1], strict=True)
            )
            return _better(best, (score((piece, *at)), at)), None

        value, at = jax.lax.scan(attempt, nowhere, (relative, tuple(offsets.T)))[0]
        return _better(best, (value, (piece, *at))), None

    start = (nowhere[0], (np.int32(0), *nowhere[1]))
    return jax.lax.scan(search_piece, start, np.arange(pieces, dtype=np.int32))[0][1]


def _better(best: Any, trial: Any) -> Any:
    """The higher of two (value, place) pairs; a NaN wins, so that it shows."""
    wins = (trial[0] > best[0]) | jnp.isnan(trial[0])
    return jax.tree.map(lambda new, old: jnp.where(wins, new, old), trial, best)


class Modes:
    """The modes of a target: all its plane games, and how to find the worst."""

    family: Family

    def game(self, place: Place) -> PlaneGame:
        """The plane game at a place."""
        raise NotImplementedError

    def worst(self, recurrence: Recurrence) -> Place:
        """The place where the spectral radius is largest."""
        raise NotImplementedError

    def squared_radius(self, recurrence: Recurrence) -> Float[Array, ""]:
        """The largest squared spectral radius."""
        return recurrence.squared_radius(self.game(self.worst(recurrence)))


class Listed(Modes):
    """Finitely many eigenvalues."""

    family = "eigenvalue"

    def __init__(self, values: Inexact[Array, " n"]) -> None:
        self._re, self._im = jnp.real(values), jnp.imag(values)

    def game(self, place: Place) -> PlaneGame:
        return PlaneGame(self._re[place[0]], self._im[place[0]], self._re[place[0]])

    def _fold(
        self, recurrence: Recurrence, keep: Callable[..., Any], start: Any
    ) -> Any:
        def visit(best: Any, mode: Any) -> Any:
            index, re, im = mode
            value = recurrence.squared_radius(PlaneGame(re, im, re))
            return keep(best, value, index), None

        modes = (np.arange(len(self._re), dtype=np.int32), self._re, self._im)
        unroll = _UNROLL if recurrence.is_cheap else 1
        return jax.lax.scan(visit, start, modes, unroll=unroll)[0]

    def worst(self, recurrence: Recurrence) -> Place:
        start = (jnp.full((), -1, self._re.dtype), (np.int32(0),))
        return self._fold(recurrence, lambda b, v, i: _better(b, (v, (i,))), start)[1]

    def squared_radius(self, recurrence: Recurrence) -> Float[Array, ""]:
        start = jnp.zeros((), self._re.dtype)
        return self._fold(recurrence, lambda b, v, _: jnp.maximum(b, v), start)


class Boundary(Modes):
    """The boundary of a set of eigenvalues, where the radius has its maximum."""

    def __init__(self, region: Region, dtype: Any) -> None:
        self.family = "bilinear" if isinstance(region, Bilinear) else "eigenvalue"
        self._arcs, self._dtype = stack(region._arcs(), dtype), dtype

    def game(self, place: Place) -> PlaneGame:
        piece, t = place
        arc = jax.tree.map(lambda x: x[piece // _PIECES_PER_ARC], self._arcs)
        part = (piece % _PIECES_PER_ARC).astype(self._dtype)
        re, im = arc.at((part + t) / _PIECES_PER_ARC)
        re = 0 if self.family == "bilinear" else re
        return PlaneGame(re, im, re)

    def worst(self, recurrence: Recurrence) -> Place:
        return _maximise(
            lambda place: recurrence.squared_radius(self.game(place), rank=True),
            len(self._arcs.weight) * _PIECES_PER_ARC,
            _ALONG_ARC,
            self._dtype,
        )


class Quadratics(Modes):
    """The functions `a x²/2 + b x y - c y²/2` of a convex-concave class.

    The Hessian's norm is at most `L` when `b² ≤ (L - max(a, c)) (L + min(a, c))`. The
    coordinates below fill that set from two unit boxes, `a ≥ c` and `c ≥ a`, smoothly.
    """

    family = "quadratic"

    def __init__(self, region: ConvexConcave, dtype: Any) -> None:
        self._mu, self._L, self._dtype = region.mu, region.L, dtype
        self._pieces = np.array(list(np.ndindex(2, *_BOX_CUTS)), dtype).T

    def game(self, place: Place) -> PlaneGame:
        swap, *corner = (jnp.asarray(row)[place[0]] for row in self._pieces)
        p, q, s = (
            (low + t) / cuts
            for low, t, cuts in zip(corner, place[1:], _BOX_CUTS, strict=True)
        )
        span = self._L - self._mu
        low = self._mu + span * (1 - p * p)
        high = self._mu + span * (1 - p * p * q * q)
        b = s * p * q * jnp.sqrt(span) * jnp.sqrt(self._L + low)
        return PlaneGame(
            jnp.where(swap > 0, low, high), b, jnp.where(swap > 0, high, low)
        )

    def worst(self, recurrence: Recurrence) -> Place:
        return _maximise(
            lambda place: recurrence.squared_radius(self.game(place), rank=True),
            self._pieces.shape[1],
            _IN_BOX,
            self._dtype,
        )
