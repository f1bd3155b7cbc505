"""The worst mode of a region.

Each search is a `scan` over scalars. Under `vmap` the batch is then the only array
axis, and the running maximum stays in cache.
"""

import abc
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..recurrence import Family, Kind, Reading
from ..regions import Bilinear, ConvexConcave, Region, arcs_of, is_narrowed, stack
from .mode_step import ModeStep, Plane, mode_step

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


class Modes(eqx.Module):
    """A step with all the modes of a target, and how to find the worst."""

    step: ModeStep

    @abc.abstractmethod
    def mode(self, place: Place) -> Plane:
        """The plane game at a place."""

    @abc.abstractmethod
    def worst(self) -> tuple[Float[Array, ""], Place]:
        """The largest spectral radius, and its place."""

    def radius(self) -> Float[Array, ""]:
        """The largest spectral radius."""
        return self.worst()[0]

    def smooth_radius(self, place: Place) -> Float[Array, ""]:
        """The radius at the worst place, in a form whose derivatives are right."""
        return self.step.smooth_radius(self.mode(place))

    def radius_and_error(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The radius, and an estimate from above of its rounding error."""
        radius, place = self.worst()
        return radius, self.step.error(self.mode(place), radius)


def size_of(*arrays: Any) -> Any:
    """The largest modulus in some arrays, or 1; by NumPy, unless one is JAX's."""
    xp = jnp if any(isinstance(x, jax.Array) for x in arrays) else np
    size = functools.reduce(xp.maximum, (abs(x).max() for x in arrays))
    size = xp.where(size > 0, size, xp.ones_like(size))
    return jax.lax.stop_gradient(size) if xp is jnp else size


class Listed(Modes):
    """Finitely many plane games. An entry that is 0 in all of them is `None`."""

    games: tuple[Float[Array, " n"] | None, ...]

    @classmethod
    def eigenvalues(cls, reading: Reading, values: Inexact[Array, " n"]) -> "Listed":
        """The games that multiply by these numbers."""
        step = mode_step(reading, "eigenvalue", values.real.dtype, size_of(values))
        return cls(step, (values.real, values.imag, values.real))

    def _plane(self, entries: Sequence[Array | None]) -> Plane:
        return Plane(*(0 if x is None else x for x in entries))

    def mode(self, place: Place) -> Plane:
        return self._plane(jax.tree.map(lambda x: x[place[0]], self.games))

    def worst(self) -> tuple[Float[Array, ""], Place]:
        score, place = _best_trial(
            lambda _, index: (self.step.score(self.mode((index,))), (index,)),
            (self.step.dtype.type(-np.inf), (np.int32(0),)),
            np.arange(len(jax.tree.leaves(self.games)[0]), dtype=np.int32),
        )
        return self.step.radius_at(score), place

    def radius(self) -> Float[Array, ""]:
        def visit(best: Array, entries: Any) -> tuple[Array, None]:
            return jnp.maximum(best, self.step.score(self._plane(entries))), None

        start, unroll = jnp.zeros((), self.step.dtype), self.step.is_cheap and _UNROLL
        best = jax.lax.scan(visit, start, self.games, unroll=unroll)[0]
        return self.step.radius_at(best)


class Boundary(Modes):
    """The boundary of a set of eigenvalues, where the radius has its maximum."""

    region: Region

    def mode(self, place: Place) -> Plane:
        piece, t = place
        arcs = stack(arcs_of(self.region), t.dtype)
        arc = jax.tree.map(lambda x: x[piece // _PIECES_PER_ARC], arcs)
        re, im = arc.at(
            ((piece % _PIECES_PER_ARC).astype(t.dtype) + t) / _PIECES_PER_ARC
        )
        re = 0 if isinstance(self.region, Bilinear) else re
        return Plane(re, im, re)

    def worst(self) -> tuple[Float[Array, ""], Place]:
        place = _maximise(
            lambda place: self.step.score(self.mode(place)),
            len(arcs_of(self.region)) * _PIECES_PER_ARC,
            _ALONG_ARC,
            self.step.dtype,
        )
        return self.step.radius(self.mode(place)), place


class Quadratics(Modes):
    """The functions `a x²/2 + b x y - c y²/2` of a convex-concave class."""

    region: ConvexConcave

    def mode(self, place: Place) -> Plane:
        piece, t, q, s = place
        mu, L = self.region.mu, self.region.L
        on_edge, swap = piece >= 4, piece >= 2
        t = jnp.where(on_edge, (9 * t + 3 * q + s) / 13, t)
        q, s = jnp.where(on_edge, 1, q), jnp.where(on_edge, 1, s)
        p = ((piece % 2).astype(t.dtype) + t) / 2
        low = mu + (L - mu) * (1 - p * p)
        high = mu + (L - mu) * (1 - p * p * q * q)
        b = s * p * q * jnp.sqrt(L - mu) * jnp.sqrt(L + low)
        return Plane(jnp.where(swap, low, high), b, jnp.where(swap, high, low))

    def worst(self) -> tuple[Float[Array, ""], Place]:
        score = lambda place: self.step.score(self.mode(place))  # noqa: E731
        place = _maximise(score, 6, _IN_BOX, self.step.dtype)
        return self.step.radius(self.mode(place)), place


def family_on(kind: Kind, region: Region) -> Family:
    """The family of the modes that decide the rate of such a method on a region."""
    if isinstance(region, ConvexConcave) and (
        kind != "eigenvalues" or is_narrowed(region)
    ):
        return "plane"
    return "bilinear" if kind == "players" else "eigenvalue"


def modes_in(reading: Reading, region: Region, dtype: Any) -> Modes:
    """A step with the modes of a region."""
    family = family_on(reading.recurrence.kind, region)
    step = mode_step(reading, family, dtype, size_of(*jax.tree.leaves(region)))
    return (Quadratics if family == "plane" else Boundary)(step, region)


@functools.partial(jax.jit, static_argnums=1)
def landmarks(region: Region, family: Family) -> Float[Array, "games 3"]:
    """Rows `(a, b, c)` of plane games that outline a region."""
    dtype = jnp.result_type(float)
    if family == "plane":
        modes, places = Quadratics(None, region), _lattice(6, [2, 2, 2], dtype)
    else:
        pieces = len(arcs_of(region)) * _PIECES_PER_ARC
        modes, places = Boundary(None, region), _lattice(pieces, [4], dtype)
    return jax.vmap(lambda at: jnp.array(modes.mode(at), dtype))(places)
