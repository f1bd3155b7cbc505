"""Tuning against a target that falls into modes, by the exchange method.

The search runs on a few dozen modes, where a radius costs nanoseconds. The true worst
mode of its answer is then added and the search repeated, until the few modes tell the
truth. Their optimum is a lower bound, so agreement shows that none is missing.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._rates import ROUNDING
from ..regions import Eigenvalues, Region
from ..spectral.linear_games import PlaneGame
from ..spectral.radius import modes_of, search_for
from ..spectral.recurrence import Family, Recurrence
from ..spectral.search import Listed
from .chart import Chart, Roles, Values, chart_for, roles_of
from .evolution import accuracy, evolve, seed
from .template import Hyperparameters, Template

Games: TypeAlias = Float[np.ndarray, "games 3"]
"""Rows `(a, b, c)` of plane games."""

_OUTLINE, _EXCHANGES = 24, 24
_SUSPECT = 1e-4
_BATCH, _MEMBERS, _GENERATIONS = 256, 32, 500
_ORDINARY = np.array([[0.3, 0.8, 0.2], [0.9, 0.4, 1.0], [0.2, 0.1, 0.3]])


@functools.lru_cache(maxsize=256)
def _kernel(
    template: Template, family: Family
) -> Callable[[Values, Games], np.ndarray]:
    """The radius on some games, for each row of values."""

    @jax.jit
    def batch(columns: Array, games: Array) -> Array:
        a, b, c = games.T
        entries = {"bilinear": (0, b, 0), "eigenvalue": (a, b, a)}.get(
            family, (a, b, c)
        )

        def radius(row: Array) -> Array:
            return Listed(*entries).radius(Recurrence(template(tuple(row)), family))

        return _failing(jax.vmap(radius, in_axes=1)(columns))

    def radii(values: Values, games: Games) -> np.ndarray:
        rows = _batches(values.reshape(math.prod(values.shape[:-1]), -1), _BATCH)
        found = [[batch(x.T, y) for x in rows] for y in _batches(games, _OUTLINE)]
        worst = functools.reduce(np.maximum, map(np.concatenate, found))
        return worst[: math.prod(values.shape[:-1])].reshape(values.shape[:-1])

    return radii


@functools.lru_cache(maxsize=256)
def _roles(known: Hyperparameters, family: Family) -> Roles:
    radii = _kernel(known.template, family)
    return roles_of(known, lambda values, factor: radii(values, factor * _ORDINARY))


def plane_games(eigenvalues: Any) -> Games:
    """The plane games that multiply by these numbers."""
    values = np.asarray(eigenvalues)
    return np.column_stack([np.real(values), abs(np.imag(values)), np.real(values)])


def _row(game: PlaneGame) -> Array:
    return jnp.array([game.a, game.b, game.c], dtype=game.b.dtype)


@functools.partial(jax.jit, static_argnums=0)
def _in_region(
    template: Template, values: Array, region: Region
) -> tuple[Array, Array]:
    method = template(tuple(values))
    modes = modes_of(method, region)
    assert modes is not None
    recurrence = Recurrence(method, modes.family)
    game = modes.game(modes.worst(recurrence))
    return _failing(recurrence.radius(game)), _row(game)


@functools.partial(jax.jit, static_argnums=1)
def _landmarks(region: Region, search: type) -> Array:
    modes = search(region, np.dtype(float))
    return jax.vmap(lambda at: _row(modes.game(at)))(modes.landmarks())


def _batches(rows: np.ndarray, size: int) -> np.ndarray:
    """The rows in batches of one size, which spares compilations; the last repeats."""
    shape = (-(-len(rows) // size), size, rows.shape[1])
    return np.resize(rows, shape) if len(rows) % size else rows.reshape(shape)


def _failing(radii: Array) -> Array:
    return jnp.where(jnp.isnan(radii), jnp.inf, radii)


def _outline(games: Games) -> Games:
    """A few of the games: the extremes of `λ` and `1 / λ`, and some between."""
    games = games[np.lexsort(games.T[::-1])]
    games = games[np.diff(games, axis=0, prepend=np.nan).any(axis=1)]
    if len(games) <= _OUTLINE:
        return games
    values = (games[:, 0] + games[:, 2]) / 2 + 1j * abs(games[:, 1])
    turns = np.exp(-1j * np.linspace(0, np.pi, 7))[:, None]
    with np.errstate(all="ignore"):
        planes = (values, np.nan_to_num(1 / values.conj()))
    rows = [row for plane in planes for row in (turns * plane).real.argmax(axis=1)]
    rows += [(games[:, 0] - games[:, 2]).argmin(), (games[:, 0] - games[:, 2]).argmax()]
    rows = list(dict.fromkeys(rows))
    others = np.delete(np.arange(len(games)), rows)
    between = np.linspace(0, len(others) - 1, _OUTLINE - len(rows)).astype(int)
    return games[[*rows, *others[between]]]


class FewModes:
    """A method's radius on a short list of a target's plane games.

    The target is `region`, which `games` outline; or else all of `games`.
    """

    def __init__(
        self,
        known: Hyperparameters,
        family: Family,
        games: Games,
        region: Region | None = None,
    ) -> None:
        self._template, self._region = known.template, region
        self._all, self._few = games, _outline(games)
        self._radii = _kernel(known.template, family)
        sizes = np.hypot(games[:, 0] + games[:, 2], 2 * games[:, 1]) / 2
        scale = float(sizes.max()) or 1.0
        small = np.concatenate([abs(games[:, 0]), sizes])
        spread = scale / small[small > 1e-9 * scale].min(initial=scale)
        self.chart: Chart = chart_for(known, _roles(known, family), scale, spread)

    @classmethod
    def of(cls, known: Hyperparameters, region: Region) -> "FewModes":
        """The modes of a region."""
        search = search_for(known.example, region)
        if isinstance(region, Eigenvalues):
            return cls(known, "eigenvalue", plane_games(region.values))
        games = np.asarray(_landmarks(region, search))
        return cls(known, search.family_of(region), games, region)

    def worst(self, values: Values) -> tuple[float, Games]:
        """The radius on the whole target, and the mode at which it is reached."""
        if self._region is not None:
            found = jax.device_get(_in_region(self._template, values, self._region))
            return float(found[0]), found[1][None]
        # Narrowing the list down takes less time than compiling a second kernel.
        games = self._all
        while len(games) > 1:
            parts = np.array_split(games, max(-(-len(games) // _OUTLINE), 2))
            games = max(parts, key=lambda part: float(self._radii(values, part)))
        return float(self._radii(values, games)), games

    def _search(self, rng: np.random.Generator, start: Any) -> np.ndarray:
        """The chart's best point on the few games."""
        chart, size = self.chart, len(self.chart.kinds)

        def radii(points: np.ndarray) -> np.ndarray:
            values = chart.values(points)
            return chart.handicapped(values, self._radii(values, self._few))

        points = chart.sample(rng, _BATCH * 8 ** min(max(size - 1, 1), 3))
        islands = _BATCH // _MEMBERS * max(size - 1, 1)
        populations = seed(points, radii(points), islands, _MEMBERS)
        if start is not None:
            populations[0, -1] = start
        return evolve(radii, populations, chart.bounds(), _GENERATIONS, rng)[0]

    def tune(self) -> tuple[np.ndarray, float]:
        """The chart's best point on the whole target, and its radius."""
        if len(self.chart.kinds) == 0:
            return np.empty(0), self.worst(self.chart.held)[0]
        rng, best, least = np.random.default_rng(0), None, np.inf
        for _ in range(_EXCHANGES):
            point = self._search(rng, best)
            values = self.chart.values(point)
            bound, (radius, game) = (
                float(self._radii(values, self._few)),
                self.worst(values),
            )
            if best is None or radius < least:
                best, least = point, radius
            if bound >= 1 - ROUNDING or least <= bound + 5 * accuracy(bound):
                break
            self._few = np.concatenate([self._few, game])
        assert best is not None
        if not 1 - _SUSPECT < least < 1:
            return best, least
        # A gain that the last bits of the values can undo is only rounding error.
        values = self.chart.values(best)
        shaken = values * (1 + 1e-15 * rng.uniform(-1, 1, (_BATCH, len(values))))
        is_real = self._radii(shaken, self._few).max() < 1 - ROUNDING
        return best, least if is_real else max(least, 1.0)
