"""Tuning against a linearisation that does not fall into modes.

Alternating methods, and those that use `J'`, need the radius of a whole matrix for
every trial. So the global search runs on plane games that imitate the Jacobian, and
its answer starts a search on the matrix itself, as long as the matrix's size allows.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..methods import Method
from ..regions._shapes import spread
from ..spectral import Linearization, spectral_radius
from ..spectral.dense import kind_on
from ..spectral.structure import structure_of
from .chart import Values
from .evolution import accuracy, evolve, seed
from .modes import FewModes, Games, plane_games
from .template import Hyperparameters, Template

# A search may cost as much as this many radii of a matrix with 16 rows.
_WORK, _FEWEST_TRIALS = 60_000, 60
_ISLANDS, _MEMBERS = 2, 24
_BATCH = _ISLANDS * _MEMBERS


def imitation(method: Method, local: Linearization) -> Games:
    """Plane games with the Jacobian's eigenvalues and, roughly, its other features.

    They are exact if the game is a sum of plane games in rotated coordinates, as a
    bilinear game is.
    """
    matrix, values = np.asarray(local.matrix), np.asarray(local._modes)
    games = plane_games(values)
    if kind_on(method, local) == "adjoint":
        # Stretch the extreme eigenvalues to the extreme singular values.
        sigma, sizes = np.linalg.svdvals(matrix), abs(values)
        rank = len(matrix) - (
            0 if local._kernel is None else round(local._kernel.trace())
        )
        for row, size in (
            (sizes.argmin(), sigma[rank - 1]),
            (sizes.argmax(), sigma[0]),
        ):
            games[row] *= size / (sizes[row] or 1)
        return games
    if local.players is None or len(local.players) != 2:
        return games

    # Restrict the game to the two players' parts of each eigenvector.
    values, vectors = np.linalg.eig(matrix)
    counts = abs(values) >= abs(local._modes).min() / 2
    values, vectors, split = values[counts], vectors[:, counts], local.players[0]
    x, y = vectors[:split], vectors[split:]
    own = []
    for part, block in ((x, matrix[:split, :split]), (y, matrix[split:, split:])):
        weight = np.sum(abs(part) ** 2, axis=0)
        quotient = np.sum(part.conj() * (block @ part), axis=0) / np.maximum(
            weight, 1e-16
        )
        own.append(np.where(weight > 1e-16, quotient, values))
    coupling = -((values - own[0]) * (values - own[1])).real
    a, c = (np.where(coupling > 0, np.real(part), np.real(values)) for part in own)
    b = np.where(coupling > 0, np.sqrt(abs(coupling)), np.imag(values))
    return np.column_stack([a, b, c])


def widened(local: Linearization, margin: float) -> list[Linearization]:
    """The game with its eigenvalues moved as a margin moves a list of them."""
    matrix = np.asarray(local.matrix)
    values, vectors = np.linalg.eig(matrix)
    if np.linalg.cond(vectors) > 1e3 or local._kernel is not None:
        # Rebuilding would blur a kernel or a nearly defective matrix, so it is scaled.
        matrices = [matrix * (1 + margin), matrix / (1 + margin)]
    else:
        inverse, moved = (
            np.linalg.inv(vectors),
            np.asarray(spread(jnp.asarray(values), margin)),
        )
        matrices = [(vectors * x @ inverse).real for x in moved.reshape(5, -1)[1:]]
    return [Linearization(each, local.players) for each in matrices]


@eqx.filter_jit
def _radii(template: Template, values: Any, count: Any, local: Linearization) -> Array:
    def fill(i: Array, radii: Array) -> Array:
        return radii.at[i].set(spectral_radius(template(tuple(values[i])), local))

    return jax.lax.fori_loop(0, count, fill, jnp.zeros(len(values)))


def radii_on(template: Template, values: Values, local: Linearization) -> np.ndarray:
    """The radius for each row of values; any number of rows share one compilation."""
    found = []
    for start in range(0, len(values), _BATCH):
        rows = values[start : start + _BATCH]
        padded = np.resize(rows, (_BATCH, rows.shape[1]))
        radii = _radii(template, padded, np.array(len(rows)), local)
        found.append(np.asarray(radii)[: len(rows)])
    return np.nan_to_num(np.concatenate(found), nan=np.inf, posinf=np.inf)


def tune_on_matrices(
    known: Hyperparameters, locals_: Sequence[Linearization]
) -> tuple[np.ndarray, bool]:
    """The best values on all the games, and whether the search was a global one."""
    method = known.example
    games = np.concatenate([imitation(method, local) for local in locals_])
    few = FewModes(known, "quadratic", games)
    chart, rng = few.chart, np.random.default_rng(0)
    start, promised = few.tune()
    if start.size == 0:
        return chart.held, True

    def exact(values: Values) -> np.ndarray:
        rows = values.reshape(-1, len(chart.held))
        found = [radii_on(known.template, rows, local) for local in locals_]
        return np.max(found, axis=0).reshape(values.shape[:-1])

    def radii(points: np.ndarray) -> np.ndarray:
        values = chart.values(points)
        return chart.handicapped(values, exact(values))

    # If the imitation is right at its best and at a point beside that, it is the game.
    checks = chart.values(np.stack([start, start + 0.1 * rng.normal(size=start.shape)]))
    expected = np.array([promised, few.worst(checks[1])[0]])
    if np.all(abs(exact(checks) - expected) <= 5 * accuracy(promised) + 1e-10):
        return checks[0], True

    players = len(locals_[0].players or (1,))
    rows = len(locals_[0].matrix) * len(structure_of(method, players).slots) / players
    trials = max(int(_WORK / len(locals_) / max(rows / 16, 0.5) ** 2.3), _FEWEST_TRIALS)
    if trials < 40 * _BATCH:
        return chart.values(_polish(radii, start, chart.bounds(), trials)), False
    points = chart.sample(rng, 10 * _BATCH)
    populations = seed(points, radii(points), _ISLANDS, _MEMBERS)
    noise = rng.normal(size=populations[0].shape)
    nearby = start + np.linspace(0, 0.5, _MEMBERS)[:, None] * noise
    populations[0] = np.clip(nearby, *chart.bounds())
    generations = min(trials // _BATCH, 300)
    point, _ = evolve(radii, populations, chart.bounds(), generations, rng)
    return chart.values(point), True


def _polish(
    radii: Callable[[np.ndarray], Any],
    start: np.ndarray,
    bounds: tuple[Any, Any],
    trials: int,
) -> np.ndarray:
    """Nelder and Mead's search, restarted while it gains and trials remain."""
    from scipy.optimize import Bounds, minimize

    best, size = np.inf, 0.2
    while trials > 2 * len(start) + 2:
        simplex = start - size * np.eye(len(start) + 1, len(start), -1)
        options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 1e-4}
        found = minimize(
            radii, start, method="Nelder-Mead", bounds=Bounds(*bounds), options=options
        )
        if not found.fun < best - 50 * accuracy(found.fun):
            return found.x
        start, best, size, trials = found.x, found.fun, -size, trials - found.nfev
    return start
