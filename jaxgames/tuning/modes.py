"""Tuning against a target that falls into modes, by the exchange method.

The search runs on a few dozen modes, where a radius costs nanoseconds. The true worst
mode of its answer is then added and the search repeated, until the few modes tell the
truth. Their optimum is a lower bound, so agreement shows that none is missing.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._rates import ROUNDING
from ..regions import Region
from ..spectral.linear_games import PlaneGame
from ..spectral.radius import modes_of
from ..spectral.recurrence import Family, Recurrence
from ..spectral.search import Listed
from .chart import Chart, Values, chart_for
from .evolution import accuracy, evolve, seed
from .template import Hyperparameters, Template

Games: TypeAlias = Float[np.ndarray, "games 3"]
"""Rows `(a, b, c)` of plane games."""
Worst: TypeAlias = Callable[[Values], tuple[float, Games]]
"""The radius on a whole target, and the mode at which it is reached."""

_OUTLINE, _EXCHANGES = 24, 24
_BATCH, _MEMBERS, _GENERATIONS = 256, 32, 500


def _entries(games: Array, family: Family) -> tuple[Any, Any, Any]:
    a, b, c = games.T
    return {"bilinear": (0, b, 0), "eigenvalue": (a, b, a)}.get(family, (a, b, c))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _over_values(
    frozen: Any, family: Family, held: Any, values: Array, games: Array
) -> Array:
    """Each column's radius on all the games. `filter_jit` would triple its cost."""
    template = (
        eqx.combine(frozen[1].unflatten(frozen[0]), held)
        if held
        else frozen[1].unflatten(frozen[0])
    )
    modes = Listed(*_entries(games, family))

    def radius(row: Array) -> Array:
        return modes.radius(Recurrence(template(tuple(row)), family))

    return jax.vmap(radius, in_axes=1)(values)


@eqx.filter_jit
def _over_games(
    template: Template, family: Family, values: Array, games: Array
) -> Array:
    recurrence = Recurrence(template(tuple(values)), family)
    return jax.vmap(lambda row: recurrence.radius(PlaneGame(*_entries(row, family))))(
        games
    )


def _row(game: PlaneGame) -> Array:
    return jnp.array([game.a, game.b, game.c], dtype=game.b.dtype)


@eqx.filter_jit
def _in_region(
    template: Template, values: Array, region: Region
) -> tuple[Array, Array]:
    method = template(tuple(values))
    modes = modes_of(method, region)
    assert modes is not None
    recurrence = Recurrence(method, modes.family)
    game = modes.game(modes.worst(recurrence))
    return recurrence.radius(game), _row(game)


@eqx.filter_jit
def _landmarks(region: Region, kind: Callable[[Region, Any], Any]) -> Array:
    modes = kind(region, np.dtype(float))
    return jax.vmap(lambda at: _row(modes.game(at)))(modes.landmarks())


def _batches(rows: np.ndarray, size: int) -> np.ndarray:
    """The rows in batches of one size, which spares compilations; the last repeats."""
    shape = (-(-len(rows) // size), size, rows.shape[1])
    return np.resize(rows, shape) if len(rows) % size else rows.reshape(shape)


def _failing(radii: Any) -> np.ndarray:
    return np.where(np.isnan(radii), np.inf, radii)


def _outline(games: Games) -> Games:
    """A few of the games: the extremes of `λ` and `1 / λ`, and some between."""
    games = np.unique(
        np.column_stack([games[:, 0], abs(games[:, 1]), games[:, 2]]), axis=0
    )
    if len(games) <= _OUTLINE:
        return games
    values = (games[:, 0] + games[:, 2]) / 2 + 1j * games[:, 1]
    turns = np.exp(-1j * np.linspace(0, np.pi, 7))[:, None]
    with np.errstate(all="ignore"):
        planes = (values, np.nan_to_num(1 / values.conj()))
    rows = [row for plane in planes for row in (turns * plane).real.argmax(axis=1)]
    rows += [(games[:, 0] - games[:, 2]).argmin(), (games[:, 0] - games[:, 2]).argmax()]
    rows = list(dict.fromkeys(rows))
    others = np.setdiff1d(np.arange(len(games)), rows)
    between = np.linspace(0, len(others) - 1, _OUTLINE - len(rows)).astype(int)
    return games[[*rows, *others[between]]]


class FewModes:
    """A method's radius on a short list of a target's plane games."""

    def __init__(
        self, known: Hyperparameters, family: Family, games: Games, worst: Worst
    ) -> None:
        self.worst, self._games = worst, _outline(games)
        held, rest = eqx.partition(known.template, eqx.is_array)
        leaves, tree = jax.tree.flatten(rest)
        held = held if jax.tree.leaves(held) else None
        self._kernel = functools.partial(
            _over_values, (tuple(leaves), tree), family, held
        )
        sizes = np.hypot(games[:, 0] + games[:, 2], 2 * games[:, 1]) / 2
        scale = float(sizes.max()) or 1.0
        small = np.concatenate([abs(games[:, 0]), sizes])
        spread = scale / small[small > 1e-9 * scale].min(initial=scale)
        self.chart: Chart = chart_for(known, self._radii, scale, spread)

    @classmethod
    def of_region(cls, known: Hyperparameters, region: Region) -> "FewModes":
        """For a region that has a boundary to search."""
        modes = modes_of(known.example(), region)
        assert modes is not None

        def worst(values: Values) -> tuple[float, Games]:
            radius, game = jax.device_get(_in_region(known.template, values, region))
            return float(_failing(radius)), game[None]

        return cls(
            known, modes.family, np.asarray(_landmarks(region, type(modes))), worst
        )

    @classmethod
    def of_list(
        cls, known: Hyperparameters, family: Family, games: Games
    ) -> "FewModes":
        """For finitely many games."""
        batches = _batches(games, _BATCH)

        def worst(values: Values) -> tuple[float, Games]:
            found = [_over_games(known.template, family, values, x) for x in batches]
            radii = _failing(np.concatenate(found)[: len(games)])
            return float(radii.max()), games[[radii.argmax()]]

        return cls(known, family, games, worst)

    def _radii(self, values: Values, factor: float = 1.0) -> np.ndarray:
        """The radius for each row of values, on the games times a factor."""
        rows = values.reshape(-1, values.shape[-1])
        games = _batches(self._games * factor, _OUTLINE)
        found = [[self._kernel(x.T, y) for x in _batches(rows, _BATCH)] for y in games]
        radii = np.max([np.concatenate(each) for each in found], axis=0)
        return _failing(radii[: len(rows)].reshape(values.shape[:-1]))

    def _search(self, rng: np.random.Generator, start: Any) -> np.ndarray:
        """The chart's best point on the few games."""
        chart, size = self.chart, len(self.chart.kinds)

        def radii(points: np.ndarray) -> np.ndarray:
            values = chart.values(points)
            return chart.handicapped(values, self._radii(values))

        points = chart.sample(rng, _BATCH * 4 ** min(size, 4))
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
            bound, (radius, game) = float(self._radii(values)), self.worst(values)
            if best is None or radius < least:
                best, least = point, radius
            if bound >= 1 - ROUNDING or least <= bound + 5 * accuracy(bound):
                break
            self._games = np.concatenate([self._games, game])
        assert best is not None
        # A gain that the last bits of the values can undo is only rounding error.
        values = self.chart.values(best)
        shaken = values * (1 + 1e-15 * rng.uniform(-1, 1, (_BATCH, len(values))))
        is_real = self._radii(shaken).max() < 1 - ROUNDING
        return best, least if is_real else max(least, 1.0)
