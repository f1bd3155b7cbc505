"""Tuning against a target that falls into modes, by the exchange method.

The search runs on a few dozen modes, where a radius costs nanoseconds. The true worst
mode of its answer is then added and the search repeated, until the few modes tell the
truth. Their optimum is a lower bound, so agreement shows that none is missing.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._rates import ROUNDING
from ..recurrence import Family
from ..regions import Eigenvalues, Region
from ..spectral.mode_step import mode_step
from ..spectral.outline import family_on, landmarks
from ..spectral.precision import host_jit
from ..spectral.radius import worst_mode
from ..spectral.reading import kind_on, on_any_game
from ..spectral.search import Listed
from .chart import Chart, Values, chart_for
from .evolution import Evolution, Member, accuracy
from .roles import Roles, roles_of
from .template import Hyperparameters, Template

Games: TypeAlias = Float[np.ndarray, "games 3"]
"""Rows `(a, b, c)` of plane games."""

# The search starts from so many games, and adds one at a time up to the most.
_OUTLINE, _MOST = 24, 48
_GENERATIONS, _SUSPECT = 500, 1e-6
_TURNS = np.exp(-1j * np.linspace(0, np.pi, 7))[:, None, None]
_ORDINARY = np.array([[0.3, 0.8, 0.2], [0.9, 0.4, 1.0], [0.2, 0.1, 0.3]])


@functools.lru_cache(maxsize=32)
def _evolution(template: Template, family: Family) -> Evolution:
    def radii(columns: Array, _: Array, data: tuple[Array, Array]) -> Array:
        def widen(i: Array, worst: Array) -> Array:
            a, b, c = data[0][i].T
            games = {"bilinear": (None, b, None), "eigenvalue": (a, b, a)}
            unit = jnp.maximum(abs(data[0]).max(), 1e-300)

            def radius(row: Array) -> Array:
                step = mode_step(on_any_game(template(tuple(row))), family, float, unit)
                return Listed(step, games.get(family, (a, b, c))).radius()

            return jnp.maximum(worst, jax.vmap(radius, in_axes=1)(columns))

        return jax.lax.fori_loop(0, data[1], widen, jnp.zeros_like(columns[0]))

    size = len(template.names)
    extra = max(size - 2, 0)
    # From three hyperparameters on there are local minima, so the search is wider.
    shape, rounds = (4 + 24 * extra, 32), 12 * 3 ** min(extra, 2)
    return Evolution(radii, size, shape, rounds, patience=4 + 40 * extra)


def _data(games: Games) -> tuple[np.ndarray, np.ndarray]:
    """Games in blocks of a fixed shape, and the number of blocks that are needed."""
    padded = games[np.arange(_MOST) % len(games)].reshape(-1, _OUTLINE, 3)
    return padded, np.array(-(-len(games) // _OUTLINE), np.int32)


@functools.lru_cache(maxsize=256)
def _roles(known: Hyperparameters, family: Family) -> Roles:
    radii = _evolution(known.template, family).radii
    return roles_of(known, lambda values, by: radii(values, _data(by * _ORDINARY)))


def plane_games(eigenvalues: Any) -> Games:
    """The plane games that multiply by these numbers."""
    values = np.asarray(eigenvalues)
    return np.column_stack([np.real(values), abs(np.imag(values)), np.real(values)])


@functools.lru_cache(maxsize=32)
def _in_region(template: Template) -> Callable[[Values, Region], Array]:
    """The function that gives the worst game of a region, followed by its radius."""

    def worst(values: Array, region: Region) -> Array:
        radius, game = worst_mode(template(tuple(values)), region)
        return jnp.array([*game, radius])

    return host_jit(worst)


def _outline(games: Games) -> Games:
    """A few of the games: the extremes of `λ` and `1 / λ`, and some between."""
    games = games[np.lexsort(games.T[::-1])]
    games = games[np.append(True, np.any(games[1:] != games[:-1], axis=1))]
    if len(games) <= _OUTLINE:
        return games
    values = (games[:, 0] + games[:, 2]) / 2 + 1j * abs(games[:, 1])
    planes = np.stack([values, 1 / np.where(values == 0, np.inf, values.conj())])
    rows = np.real(_TURNS * planes).argmax(axis=-1).ravel().tolist()
    rows += [(games[:, 0] - games[:, 2]).argmin(), (games[:, 0] - games[:, 2]).argmax()]
    rows = list(dict.fromkeys(rows))
    others = np.delete(np.arange(len(games)), rows)
    between = np.arange(_OUTLINE - len(rows)) * len(others) // (_OUTLINE - len(rows))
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
        self._evolution = _evolution(known.template, family)
        sizes = np.hypot(games[:, 0] + games[:, 2], 2 * games[:, 1]) / 2
        scale = float(sizes.max()) or 1.0
        small = np.concatenate([abs(games[:, 0]), sizes])
        spread = scale / small[small > 1e-9 * scale].min(initial=scale)
        self.chart: Chart = chart_for(known, _roles(known, family), scale, spread)

    @classmethod
    def of(cls, known: Hyperparameters, region: Region) -> "FewModes":
        """The modes of a region."""
        family = family_on(kind_on(known.example, region), region)
        if isinstance(region, Eigenvalues):
            return cls(known, "eigenvalue", plane_games(region.values))
        games = np.asarray(landmarks(region, family))
        return cls(known, family, games, region)

    def _radii(self, values: Values, games: Games) -> np.ndarray:
        return self._evolution.radii(values, _data(games))

    def worst(self, values: Values) -> tuple[float, Games]:
        """The radius on the whole target, and the mode at which it is reached."""
        if self._region is not None:
            found = np.asarray(_in_region(self._template)(values, self._region))
            return np.inf if np.isnan(found[3]) else float(found[3]), found[None, :3]
        # Narrowing the list down takes less time than compiling a second kernel.
        games = self._all
        while len(games) > 1:
            parts = np.array_split(games, max(-(-len(games) // _MOST), 2))
            games = max(parts, key=lambda part: float(self._radii(values, part)))
        return float(self._radii(values, games)), games

    def tune(self) -> Member:
        """The chart's best point, with its radius on the whole target."""
        best, games = None, self._few
        while len(games) <= _MOST:
            starts = best and best.point[None]
            found = self._evolution.search(
                self.chart, _data(games), _GENERATIONS, starts
            )
            bound, (radius, game) = found.radius, self.worst(found.values)
            if best is None or radius < best.radius:
                best = found._replace(radius=radius)
            if bound >= 1 - ROUNDING or best.radius <= bound + 5 * accuracy(bound):
                break
            games = np.concatenate([games, game])
        assert best is not None
        if 1 - _SUSPECT < best.radius < 1:
            # A gain that the last bits of the values can undo is only rounding error.
            noise = np.random.default_rng(0).uniform(-1, 1, (256, len(best.values)))
            shaken = self._radii(best.values * (1 + 1e-15 * noise), games[:_MOST])
            if shaken.max() >= 1 - ROUNDING:
                return best._replace(radius=1.0)
        return best
