"""Tuning against a target that falls into modes, by the exchange method.

The search runs on a few dozen modes, where a radius costs nanoseconds. The true worst
mode of its answer is then added and the search repeated, until the few modes tell the
truth. Their optimum is a lower bound, so agreement shows that none is missing.

On a list of modes the search runs in NumPy, and compiles nothing. A region's worst mode
needs a compiled program anyway, and regions come in batches, so there it is compiled.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._rates import ROUNDING
from ..methods import Method
from ..recurrence import Family
from ..regions import Eigenvalues, Region
from ..spectral.host import Games, has_formula, mode_radii, plane_games
from ..spectral.mode_step import mode_step
from ..spectral.outline import family_on, landmarks
from ..spectral.precision import host_jit
from ..spectral.radius import confirmed_radius, worst_mode
from ..spectral.reading import on_any_game, reading_for
from ..spectral.search import Listed
from .batches import Batches
from .chart import Chart, Values, chart_for
from .evolution import Evolution, Member, accuracy
from .roles import Roles, roles_of
from .template import Hyperparameters, Template

# The search starts from so many games, and adds one at a time up to the most.
_OUTLINE, _MOST = 24, 48
_GENERATIONS, _FEW_GENERATIONS, _SUSPECT = 500, 20, 1e-6
_IN_CACHE = 2**14  # The radii that NumPy takes at once.
_TURNS = np.exp(-1j * np.linspace(0, np.pi, 7))[:, None, None]
_ORDINARY = np.array([[0.3, 0.8, 0.2], [0.9, 0.4, 1.0], [0.2, 0.1, 0.3]])


@functools.lru_cache(maxsize=64)
def _evolution(
    template: Template, family: Family, compiled: bool, wide: bool = True
) -> Evolution:
    def by_jax(columns: Array, _: Array, data: tuple[Array, Array]) -> Array:
        def widen(i: Array, worst: Array) -> Array:
            a, b, c = data[0][i].T
            games = {"bilinear": (None, b, None), "eigenvalue": (a, b, a)}
            unit = jnp.maximum(abs(data[0]).max(), 1e-300)

            def radius(row: Array) -> Array:
                step = mode_step(on_any_game(template(tuple(row))), family, float, unit)
                return Listed(step, games.get(family, (a, b, c))).radius()

            return jnp.maximum(worst, jax.vmap(radius, in_axes=1)(columns))

        return jax.lax.fori_loop(0, data[1], widen, jnp.zeros_like(columns[0]))

    def by_numpy(columns: np.ndarray, _: int, games: Games) -> np.ndarray:
        count = min(len(games) * columns.shape[1] // _IN_CACHE + 1, columns.shape[1])
        parts = map(batches, np.array_split(columns, count, axis=1))
        return np.concatenate([mode_radii(x, family, games).max(axis=0) for x in parts])

    batches = Batches(template, on_any_game)
    if not compiled and not has_formula(batches.example, family):
        return _evolution(template, family, True)
    size, form = len(template.names), mode_step(batches.example, family, float).form
    # From three hyperparameters on there are local minima, so the search is wider;
    # unless each radius needs a matrix, at a hundred times the cost.
    extra = max(size - 2, 0) if wide and not form.by_matrix else 0
    shape, rounds = (4 + 24 * extra, 32), 12 * 3 ** min(extra, 2)
    radii = by_jax if compiled else by_numpy
    return Evolution(radii, size, shape, rounds, 4 + 40 * extra, compiled)


def _data(evolution: Evolution, games: Games) -> object:
    """For a compiled search, the games in blocks, and how many blocks are needed."""
    if not evolution.compiled:
        return games
    padded = games[np.arange(_MOST) % len(games)].reshape(-1, _OUTLINE, 3)
    return padded, np.array(-(-len(games) // _OUTLINE), np.int32)


@functools.lru_cache(maxsize=256)
def _roles(known: Hyperparameters, evolution: Evolution) -> Roles:
    def radii(values: Values, factor: float) -> np.ndarray:
        return evolution.radii(values, _data(evolution, factor * _ORDINARY))

    return roles_of(known, radii)


def reads_on_planes(method: Method) -> bool:
    """Whether a method has a recurrence on plane games, as all regular ones have."""
    try:
        return not on_any_game(method).examined
    except (ValueError, TypeError):
        return False


def extent(games: Games) -> tuple[float, float]:
    """The size of some games, and roughly their condition number."""
    sizes = np.hypot(games[:, 0] + games[:, 2], 2 * games[:, 1]) / 2
    scale = float(sizes.max()) or 1.0
    small = np.concatenate([abs(games[:, 0]), sizes])
    return scale, scale / small[small > 1e-9 * scale].min(initial=scale)


@functools.lru_cache(maxsize=64)
def _in_region(template: Template, search: Callable) -> Callable[..., Array]:
    """The function that gives the worst game of a region, followed by its radius."""

    def worst(values: Array, region: Region) -> Array:
        radius, game = search(template(tuple(values)), region)
        return jnp.array([*game, radius])

    return host_jit(worst)


def worst_in(
    template: Template, values: Values, region: Region, *, finely: bool = False
) -> tuple[float, Games]:
    """The radius on a region and its worst game, by the usual search or a finer one."""
    search = _in_region(template, confirmed_radius if finely else worst_mode)
    found = np.asarray(search(values, region))
    return np.inf if np.isnan(found[3]) else float(found[3]), found[None, :3]


def _is_sampled(method: Method, family: Family) -> bool:
    """Whether a region's worst mode may lie where level sets do not reach."""
    reading = on_any_game(method)
    if family == "plane" or reading.kind == "adjoint" or reading.examined:
        return True
    form = mode_step(reading, family, float).form
    return form.period > 1 or not form.has_polynomial


def _outline(games: Games) -> Games:
    """A few of the games: the extremes of `λ` and `1 / λ`, and then some between."""
    games = games[np.lexsort(games.T[::-1])]
    games = games[np.append(True, np.any(games[1:] != games[:-1], axis=1))]
    if len(games) <= _OUTLINE // 2:
        return games
    values = (games[:, 0] + games[:, 2]) / 2 + 1j * abs(games[:, 1])
    planes = np.stack([values, 1 / np.where(values == 0, np.inf, values.conj())])
    rows = np.real(_TURNS * planes).argmax(axis=-1).ravel().tolist()
    rows += [(games[:, 0] - games[:, 2]).argmin(), (games[:, 0] - games[:, 2]).argmax()]
    rows = list(dict.fromkeys(rows))
    others = np.delete(np.arange(len(games)), rows)
    count = min(_OUTLINE - len(rows), len(others))
    between = np.arange(count) * len(others) // max(count, 1)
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
        self._template, self._family, self._region = known.template, family, region
        self._is_sampled = region is not None and _is_sampled(known.example, family)
        self._all, self._few = games, _outline(games)
        self._evolution = _evolution(known.template, family, region is not None)
        roles = _roles(known, self._evolution)
        self.chart: Chart = chart_for(known, roles, *extent(games))

    @classmethod
    def of(cls, known: Hyperparameters, region: Region) -> "FewModes":
        """The modes of a region."""
        family = family_on(reading_for(known.example, region).kind, region)
        if isinstance(region, Eigenvalues):
            return cls(known, "eigenvalue", plane_games(region.values))
        games = np.asarray(landmarks(region, family))
        return cls(known, family, games, region)

    def _radii(self, values: Values, games: Games) -> np.ndarray:
        return self._evolution.radii(values, _data(self._evolution, games))

    def _confirmed(self, values: Values) -> tuple[float, Games]:
        """`worst`; but where that samples, convergence needs a finer search too."""
        found = self.worst(values)
        if self._region is None or not self._is_sampled or found[0] >= 1:
            return found
        second = worst_in(self._template, values, self._region, finely=True)
        return max(found, second, key=lambda x: x[0])

    def worst(self, values: Values) -> tuple[float, Games]:
        """The radius on the whole target, and the mode at which it is reached."""
        if self._region is not None:
            return worst_in(self._template, values, self._region)
        # Narrowing the list down takes less time than compiling a second kernel.
        games = self._all
        while len(games) > 1:
            blocks = -(-len(games) // _MOST) * self._evolution.compiled
            parts = np.array_split(games, max(blocks, 2))
            games = max(parts, key=lambda part: float(self._radii(values, part)))
        return float(self._radii(values, games)), games

    def sketch(self, generations: int = _FEW_GENERATIONS, wide: bool = True) -> Member:
        """A point near the best one, with its radius on the first extremes alone.

        It need not be `wide` if a global search follows.
        """
        evolution = self._evolution
        if not wide and not evolution.compiled:
            evolution = _evolution(self._template, self._family, False, wide)
        data = _data(evolution, self._few[: _OUTLINE // 2])
        return evolution.search(self.chart, data, generations)

    def tune(self) -> Member:
        """The chart's best point, with its radius on the whole target."""
        best, games = None, self._few
        while len(games) <= _MOST:
            starts = best and best.point[None]
            data = _data(self._evolution, games)
            found = self._evolution.search(self.chart, data, _GENERATIONS, starts)
            bound, (radius, game) = found.radius, self._confirmed(found.values)
            if best is None or radius < best.radius:
                best = found._replace(radius=radius)
            if bound >= 1 - ROUNDING or best.radius <= bound + 5 * accuracy(bound):
                break
            # At a multiple root, rounding alone can part the two radii.
            if np.all(games == game, axis=1).any():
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
