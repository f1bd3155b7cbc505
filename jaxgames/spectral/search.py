"""The worst mode of a region.

Each search is a `scan` over scalars. Under `vmap` the batch is then the only array
axis, and the running maximum stays in cache.
"""

import abc
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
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


def _best_trial(attempt: Callable[[Any, Any], Any], start: Any, trials: Any) -> Any:
    """Scan `attempt(best place, trial) -> (score, place)`, and return the best pair.

    Each result is compared one iteration late. A score is then an output of the loop
    body, which XLA computes in one fused pass instead of once for each use.
    """

    def visit(carry: Any, trial: Any) -> Any:
        best = _better(*carry)
        return (best, attempt(best[1], trial)), None

    return _better(*jax.lax.scan(visit, (start, start), trials)[0])


def _better(best: Any, trial: Any) -> Any:
    """The higher of two (score, place) pairs; a NaN wins, so that it shows."""
    wins = (trial[0] > best[0]) | jnp.isnan(trial[0])
    return jax.tree.map(lambda new, old: jnp.where(wins, new, old), trial, best)


def _maximise(
    score: Callable[[Place], Array], pieces: int, moves: tuple[Any, Any], dtype: Any
) -> Place:
    """The best place found by making the same moves in each piece."""
    trials = (moves[0], tuple(moves[1].T.astype(dtype)))
    lowest, origin = dtype.type(-np.inf), (dtype.type(0),) * len(trials[1])

    def search_piece(_: Place, piece: Array) -> Any:
        def attempt(best: Any, move: Any) -> Any:
            at = tuple(
                jnp.clip(jnp.where(move[0], x, 0) + offset, 0, 1)
                for x, offset in zip(best, move[1], strict=True)
            )
            return score((piece, *at)), at

        value, at = _best_trial(attempt, (lowest, origin), trials)
        return value, (piece, *at)

    start = (lowest, (np.int32(0), *origin))
    return _best_trial(search_piece, start, np.arange(pieces, dtype=np.int32))[1]


def _lattice(pieces: int, samples: Sequence[int], dtype: Any) -> Place:
    """A regular grid of places in every piece."""
    axes = (np.linspace(0, 1, n, dtype=dtype) for n in samples)
    grid = np.meshgrid(np.arange(pieces, dtype=np.int32), *axes, indexing="ij")
    return tuple(jnp.asarray(axis.ravel()) for axis in grid)


class Modes(abc.ABC):
    """The modes of a target: all its plane games, and how to find the worst."""

    family: Family

    @classmethod
    def family_of(cls, region: Region) -> Family:
        """The family of a region's modes."""
        return cls.family

    @abc.abstractmethod
    def game(self, place: Place) -> PlaneGame:
        """The plane game at a place."""

    @abc.abstractmethod
    def worst(self, recurrence: Recurrence) -> Place:
        """The place where the spectral radius is largest."""

    @abc.abstractmethod
    def landmarks(self) -> Place:
        """Arrays of places that outline the target."""

    def radius(self, recurrence: Recurrence) -> Float[Array, ""]:
        """The largest spectral radius."""
        return recurrence.radius(self.game(self.worst(recurrence)))


class Listed(Modes):
    """Finitely many plane games, given by arrays of `a`, `b` and `c`."""

    family = "eigenvalue"

    def __init__(self, a: Any, b: Float[Array, " n"], c: Any) -> None:
        # An entry that is 0 in every game stays a constant, which costs nothing.
        self._varying, self._fixed = eqx.partition(PlaneGame(a, b, c), eqx.is_array)
        self._places, self._dtype = np.arange(len(b), dtype=np.int32), b.dtype

    @classmethod
    def eigenvalues(cls, values: Inexact[Array, " n"]) -> "Listed":
        """The games that multiply by these numbers."""
        return cls(jnp.real(values), jnp.imag(values), jnp.real(values))

    def game(self, place: Place) -> PlaneGame:
        chosen = jax.tree.map(lambda x: x[place[0]], self._varying)
        return eqx.combine(chosen, self._fixed)

    def landmarks(self) -> Place:
        return (jnp.asarray(self._places),)

    def worst(self, recurrence: Recurrence) -> Place:
        return _best_trial(
            lambda _, index: (recurrence.score(self.game((index,))), (index,)),
            (self._dtype.type(-np.inf), (np.int32(0),)),
            self._places,
        )[1]

    def radius(self, recurrence: Recurrence) -> Float[Array, ""]:
        def visit(best: Array, game: PlaneGame) -> tuple[Array, None]:
            score = recurrence.score(eqx.combine(game, self._fixed))
            return jnp.maximum(best, score), None

        start, unroll = jnp.zeros((), self._dtype), recurrence.is_cheap and _UNROLL
        best = jax.lax.scan(visit, start, self._varying, unroll=unroll)[0]
        return recurrence.radius_at(best)


class Boundary(Modes):
    """The boundary of a set of eigenvalues, where the radius has its maximum."""

    def __init__(self, region: Region, dtype: Any) -> None:
        self.family = self.family_of(region)
        self._arcs, self._dtype = stack(region._arcs(), dtype), dtype
        self._pieces = len(self._arcs.weight) * _PIECES_PER_ARC

    @classmethod
    def family_of(cls, region: Region) -> Family:
        return "bilinear" if isinstance(region, Bilinear) else "eigenvalue"

    def game(self, place: Place) -> PlaneGame:
        piece, t = place
        arc = jax.tree.map(lambda x: x[piece // _PIECES_PER_ARC], self._arcs)
        part = (piece % _PIECES_PER_ARC).astype(self._dtype)
        re, im = arc.at((part + t) / _PIECES_PER_ARC)
        re = 0 if self.family == "bilinear" else re
        return PlaneGame(re, im, re)

    def landmarks(self) -> Place:
        return _lattice(self._pieces, [4], self._dtype)

    def worst(self, recurrence: Recurrence) -> Place:
        return _maximise(
            lambda place: recurrence.score(self.game(place)),
            self._pieces,
            _ALONG_ARC,
            self._dtype,
        )


class Quadratics(Modes):
    """The functions `a x²/2 + b x y - c y²/2` of a convex-concave class.

    The Hessian's norm is at most `L` when `b² ≤ (L - max(a, c)) (L + min(a, c))`. The
    coordinates `(p, q, s)` below fill that set from two unit boxes, `a ≥ c` and
    `c ≥ a`, smoothly. Each box is searched in two halves of `p`. Most peaks lie on the
    edge where `a = c` and the norm is `L`, so two more pieces search only that.
    """

    family = "quadratic"
    _pieces = 6

    def __init__(self, region: Region, dtype: Any) -> None:
        assert isinstance(region, ConvexConcave)
        self._mu, self._L, self._dtype = region.mu, region.L, dtype

    def game(self, place: Place) -> PlaneGame:
        piece, t, q, s = place
        on_edge, swap = piece >= 4, piece >= 2
        t = jnp.where(on_edge, (9 * t + 3 * q + s) / 13, t)
        q, s = jnp.where(on_edge, 1, q), jnp.where(on_edge, 1, s)
        p = ((piece % 2).astype(self._dtype) + t) / 2
        span = self._L - self._mu
        low = self._mu + span * (1 - p * p)
        high = self._mu + span * (1 - p * p * q * q)
        b = s * p * q * jnp.sqrt(span) * jnp.sqrt(self._L + low)
        return PlaneGame(jnp.where(swap, low, high), b, jnp.where(swap, high, low))

    def landmarks(self) -> Place:
        return _lattice(self._pieces, [2, 2, 2], self._dtype)

    def worst(self, recurrence: Recurrence) -> Place:
        return _maximise(
            lambda place: recurrence.score(self.game(place)),
            self._pieces,
            _IN_BOX,
            self._dtype,
        )
