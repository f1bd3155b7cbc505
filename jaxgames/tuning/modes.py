"""Tuning against a target that falls into modes, by the exchange method.

The search runs on a few dozen modes, where a radius costs nanoseconds. The true worst
mode of its answer is then added and the search repeated, until the few modes tell the
truth. Their optimum is a lower bound, so agreement shows that none is missing.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..spectral.linear_games import PlaneGame
from ..spectral.radius import Target, modes_of
from ..spectral.recurrence import Family, Recurrence
from ..spectral.search import Listed
from .chart import Chart, Values, chart_for
from .evolution import accuracy, evolve, seed
from .template import Hyperparameters, Template

Games = Float[np.ndarray, "games 3"]
"""Rows `(a, b, c)` of plane games."""

_OUTLINE, _EXCHANGES = 24, 24
_BATCH, _MEMBERS, _GENERATIONS = 256, 32, 500


@eqx.filter_jit
def _radii(template: Template, values: Array, games: Array, family: Family) -> Array:
    a, b, c = games.T
    modes = Listed(
        *{"bilinear": (0, b, 0), "eigenvalue": (a, b, a)}.get(family, (a, b, c))
    )

    def radius(row: Array) -> Array:
        return modes.radius(Recurrence(template(tuple(row)), family))

    return jax.vmap(radius, in_axes=1)(values)


def _row(game: PlaneGame) -> Array:
    return jnp.array([game.a, game.b, game.c], dtype=game.b.dtype)


@eqx.filter_jit
def _worst(template: Template, values: Array, target: Target) -> tuple[Array, Array]:
    method = template(tuple(values))
    modes = modes_of(method, target)
    assert modes is not None
    recurrence = Recurrence(method, modes.family)
    game = modes.game(modes.worst(recurrence))
    return recurrence.radius(game), _row(game)


def worst(template: Template, values: Values, target: Target) -> tuple[float, Games]:
    """The radius on the whole target, and the mode at which it is reached."""
    radius, game = jax.device_get(_worst(template, values, target))
    return float(np.nan_to_num(radius, nan=np.inf, posinf=np.inf)), game[None]


@eqx.filter_jit
def landmarks(
    template: Template, values: Array, target: Target
) -> tuple[Family, Array]:
    """The family of a target's modes, and some of them from all over it."""
    modes = modes_of(template(tuple(values)), target)
    assert modes is not None
    return modes.family, jax.vmap(lambda at: _row(modes.game(at)))(modes.landmarks())


def outline(games: Games) -> Games:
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
    """A method's radius on a short list of plane games."""

    def __init__(self, known: Hyperparameters, family: Family, games: Games) -> None:
        self.template, self.family = known.template, family
        self.set_games(outline(games))
        sizes = np.hypot(games[:, 0] + games[:, 2], 2 * games[:, 1]) / 2
        scale = float(sizes.max()) or 1.0
        small = np.concatenate([abs(games[:, 0]), sizes])
        spread = scale / small[small > 1e-9 * scale].min(initial=scale)
        self.chart: Chart = chart_for(known, self.radii, scale, spread)

    def set_games(self, games: Games) -> None:
        """Use these games, repeated to one of two lengths to spare compilations."""
        self.games = games
        length = _OUTLINE if len(games) <= _OUTLINE else _OUTLINE + _EXCHANGES
        self._padded = np.resize(games, (length, 3))

    def radii(self, values: Values, factor: float = 1.0) -> np.ndarray:
        """The radius for each row of values, on the games times a factor."""
        rows = values.reshape(-1, values.shape[-1])
        padded = np.resize(rows, (-(-len(rows) // _BATCH), _BATCH, rows.shape[1]))
        games = self._padded * factor
        batches = [_radii(self.template, x.T, games, self.family) for x in padded]
        found = np.concatenate(batches)[: len(rows)].reshape(values.shape[:-1])
        return np.where(np.isnan(found), np.inf, found)

    def search(self, rng: np.random.Generator, start: Any = None) -> tuple[Any, float]:
        """The chart's best point on these games, and its radius."""
        chart, size = self.chart, len(self.chart.kinds)
        if size == 0:
            return np.empty(0), float(self.radii(chart.held))

        def radii(points: np.ndarray) -> np.ndarray:
            return self.radii(chart.values(points))

        points = chart.sample(rng, _BATCH * 4 ** min(size, 4))
        islands = _BATCH // _MEMBERS * max(size - 1, 1)
        populations = seed(points, radii(points), islands, _MEMBERS)
        if start is not None:
            populations[0, -1] = start
        return evolve(radii, populations, chart.bounds(), _GENERATIONS, rng)


def tune_on_modes(few: FewModes, target: Target) -> tuple[np.ndarray, float]:
    """The best point of the chart on a whole target, and its radius."""
    rng, best = np.random.default_rng(0), None
    for _ in range(_EXCHANGES):
        point, bound = few.search(rng, best and best[0])
        radius, game = worst(few.template, few.chart.values(point), target)
        if best is None or radius < best[1]:
            best = point, radius
        if bound >= 1 or best[1] <= bound + 5 * accuracy(bound):
            break
        few.set_games(np.concatenate([few.games, game]))
    assert best is not None
    return best
