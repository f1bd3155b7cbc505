"""Differential evolution on several populations at once, in NumPy or compiled.

Only the order of the radii is used, so a kink, a cliff or a valley of depth 1e-9 is
all the same to it. SciPy's version spends longer on each member in Python than the
kernel spends on a whole generation, hence this one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ..spectral.precision import host_jit
from .chart import Chart, Values

_TOLERANCE, _NOISE = 2e-5, 1e-14
_ENTRANTS = 10
# The random choices repeat after this many generations; the members do not.
_CYCLE = 61


def accuracy(radius: Any) -> Any:
    """The change in a radius that is too small to matter."""
    return _TOLERANCE * abs(1 - radius) + _NOISE


class Member(NamedTuple):
    """A point of a chart, the hyperparameters there, and their radius."""

    point: Float[np.ndarray, " n"]
    values: Values
    radius: float


@functools.lru_cache(maxsize=8)
def _random_tables(
    size: int, shape: tuple[int, int], rounds: int
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The partners and strides of each generation, and the draws of the first round."""
    rng, (islands, members) = np.random.default_rng(0), shape
    width = islands * members
    island = np.arange(width) // members
    picks = rng.integers(members, size=(_CYCLE, _ENTRANTS + 2, width), dtype=np.int32)
    picks += (island * members)[None, None]
    strides = rng.uniform(0.4, 1, (_CYCLE, width))
    # Each population starts in its own slice of one coordinate.
    draws, slices = rng.random((3, size, rounds, width)), -(-islands // size)
    for axis in range(size):
        own = island % size == axis
        draws[0, axis][:, own] += island[own] // size
        draws[0, axis][:, own] /= slices
    return (picks, strides), draws


class Evolution:
    """Minimises a radius over a chart, or only evaluates it; both share one program.

    Args:
        radii: From the values in each column, how many columns count, and any data,
            to each column's radius.
        size: The number of hyperparameters.
        shape: The number of populations, and of members in each.
        rounds: Each member starts as the best of this many random points.
        patience: The generations without a gain after which the search may stop.
        compiled: Whether `radii` is for JAX. Compiling takes about a second, after
            which a search is some ten times quicker than NumPy's.
    """

    def __init__(
        self,
        radii: Callable[[Any, Any, Any], Any],
        size: int,
        shape: tuple[int, int],
        rounds: int,
        patience: int,
        compiled: bool,
    ) -> None:
        self._width = width = shape[0] * shape[1]
        tables, self._draws = _random_tables(size, shape, rounds)
        run = functools.partial(_evolve, radii, shape[1], patience)
        self._unused: Any = np.zeros((size, rounds, width))
        if compiled:
            run = host_jit(run)
            tables, self._unused = jax.device_put((tables, self._unused))
        self._run, self._radii = functools.partial(run, tables), radii
        self.compiled = compiled

    def radii(self, values: Values, data: Any) -> np.ndarray:
        """The radius for each row of values."""
        rows, found = values.reshape(-1, values.shape[-1]), []
        if not self.compiled:
            radii = np.broadcast_to(self._radii(rows.T, len(rows), data), len(rows))
            return radii.reshape(values.shape[:-1])
        for start in range(0, len(rows), self._width):
            batch = rows[start : start + self._width]
            held = np.resize(batch, (self._width, batch.shape[1])).T
            counts = np.array([len(batch), 1], np.int32)
            table = np.ones((len(Chart._fields) - 1, len(held)))
            result = self._run(table, held, self._unused, counts, data)
            found.append(np.asarray(result)[1, : len(batch)])
        return np.concatenate(found).reshape(values.shape[:-1])

    def search(
        self,
        chart: Chart,
        data: Any,
        generations: int,
        starts: np.ndarray | None = None,
    ) -> Member:
        """The best member; `starts` are rows of points that join the first round."""
        samples = chart.sample(self._draws)
        if starts is not None:
            samples[:, 0, : len(starts)] = chart.clipped(starts).T
        if not self.compiled:
            samples = self._first_round(chart, samples, data)
        held = np.repeat(chart.held[:, None], self._width, axis=1)
        counts = np.array([self._width, samples.shape[1] + generations], np.int32)
        found = np.asarray(self._run(np.array(chart[1:]), held, samples, counts, data))
        best = found[:, found[0].argmin()]
        return Member(best[2 : 2 + len(held)], best[2 + len(held) :], float(best[1]))

    @np.errstate(all="ignore")
    def _first_round(self, chart: Chart, samples: np.ndarray, data: Any) -> np.ndarray:
        """Each member's best sample, from all the rounds in one call."""
        chart = Chart(*(x[:, None] for x in chart))
        values = chart.values(samples.reshape(len(samples), -1))
        scores = chart.handicapped(values, self.radii(values.T, data))
        best = np.nan_to_num(scores, nan=np.inf).reshape(samples.shape[1:]).argmin(0)
        return np.take_along_axis(samples, best[None, None], axis=1)


@np.errstate(all="ignore")
def _evolve(
    radii: Callable[[Any, Any, Any], Any],
    members: int,
    patience: int,
    tables: tuple[Array, Array],
    table: Array,
    held: Array,
    samples: Array,
    counts: Array,
    data: Any,
) -> Array:
    """A column for each member: its score, radius, point and values."""
    size, rounds, width = samples.shape
    chart, xp = Chart(held, *table[:, :, None]), samples.__array_namespace__()

    def step(carry: Any) -> Any:
        turn, herd, record, stalled, _ = carry
        scores, points = herd[0], herd[2 : 2 + size]
        picks, stride = (x[turn % _CYCLE] for x in tables)
        winner = scores.take(picks[2:]).argmin(axis=0)
        leader = picks[2:].take(winner * width + xp.arange(width))
        best, one, other = (points.take(x, axis=1) for x in (leader, *picks[:2]))
        move = best - points + one - other
        bred = chart.clipped(points + stride[None] * move)
        trials = xp.where(turn < rounds, samples[:, xp.minimum(turn, rounds - 1)], bred)

        values = chart.values(trials)
        found = radii(values, counts[0], data)
        found = xp.where(xp.isnan(found), xp.inf, found)
        tried = chart.handicapped(values, found)
        tried = xp.where(xp.isnan(tried), xp.inf, tried)
        rivals = xp.concatenate([tried[None], found[None], trials, values])
        herd = xp.where((tried <= scores)[None], rivals, herd)

        # Stop when one population has closed in, and none has overtaken it for a while.
        best = herd[0].min()
        near = (herd[0] <= best + accuracy(best)).reshape(-1, members).sum(axis=1).max()
        gains = (best + accuracy(best) < record) | (turn < rounds)
        record, stalled = (
            xp.where(gains, best, record),
            xp.where(gains, 0, stalled + 1),
        )
        return (
            turn + 1,
            herd,
            record,
            stalled,
            (stalled < patience) | (2 * near < members),
        )

    herd = xp.full((2 + 2 * size, width), xp.inf)
    start = np.int32(0), herd, np.float64(np.inf), np.int32(0), np.True_
    loop = _while_loop if xp is np else jax.lax.while_loop
    return loop(lambda c: c[4] & (c[0] < counts[1]), step, start)[1]


def _while_loop(goes_on: Callable, step: Callable, carry: Any) -> Any:
    while goes_on(carry):
        carry = step(carry)
    return carry
