"""Tuning against a linearisation that does not fall into modes.

Alternating methods, and those that use `J'`, need the radius of a whole matrix for
every trial. So the global search runs on plane games that imitate the Jacobian, and
its answer starts a search on the matrix itself, as long as the matrix's size allows.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..methods import Method
from ..regions import spread
from ..spectral import (
    Linearization,
    moving_eigenvalues,
    nullity,
    spectral_radius,
    with_matrix,
)
from ..spectral.dense import whole_step
from ..spectral.reading import kind_on
from .chart import Values
from .evolution import Evolution, accuracy
from .modes import FewModes, Games, plane_games
from .template import Hyperparameters, Template

# A search may cost as much as this many radii of a matrix with 16 rows.
_WORK, _FEWEST_TRIALS = 60_000, 60
_ISLANDS, _MEMBERS = 2, 24


def imitation(method: Method, local: Linearization) -> Games:
    """Plane games with the Jacobian's eigenvalues and, roughly, its other features.

    They are exact if the game is a sum of plane games in rotated coordinates, as a
    bilinear game is.
    """
    matrix, values = np.asarray(local.matrix), np.asarray(moving_eigenvalues(local))
    games = plane_games(values)
    if kind_on(method, local) == "adjoint":
        # Stretch the extreme eigenvalues to the extreme singular values.
        sigma, sizes = np.linalg.svdvals(matrix), abs(values)
        rank = len(matrix) - nullity(local)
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
    counts = abs(values) >= abs(moving_eigenvalues(local)).min() / 2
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
    if np.linalg.cond(vectors) > 1e3 or nullity(local):
        # Rebuilding would blur a kernel or a nearly defective matrix, so it is scaled.
        matrices = [matrix * (1 + margin), matrix / (1 + margin)]
    else:
        inverse = np.linalg.inv(vectors)
        moved = np.asarray(spread(jnp.asarray(values), margin))
        matrices = [(vectors * x @ inverse).real for x in moved.reshape(5, -1)[1:]]
    return [with_matrix(local, each) for each in matrices]


@functools.lru_cache(maxsize=32)
def _evolution(template: Template) -> Evolution:
    def radii(columns: Array, count: Array, locals_: Linearization) -> Array:
        def fill(i: Array, radii: Array) -> Array:
            radius = functools.partial(spectral_radius, template(tuple(columns[:, i])))
            return radii.at[i].set(jax.lax.map(radius, locals_).max())

        return jax.lax.fori_loop(0, count, fill, jnp.zeros_like(columns[0]))

    return Evolution(
        radii, len(template.names), (_ISLANDS, _MEMBERS), rounds=10, patience=8
    )


def _stacked(locals_: Sequence[Linearization]) -> Linearization:
    return jax.device_put(jax.tree.map(lambda *x: np.stack(x), *locals_))


def tune_on_matrices(
    known: Hyperparameters, locals_: Sequence[Linearization]
) -> tuple[Values, float, bool]:
    """The best values on all the games, their radius, and whether that is global."""
    games = np.concatenate([imitation(known.example, local) for local in locals_])
    few = FewModes(known, "plane", games)
    chart, start, rng = few.chart, few.tune(), np.random.default_rng(0)
    evolution, data = _evolution(known.template), _stacked(locals_)

    # If the imitation is right at its best and at a point beside that, it is the game.
    beside = chart.values(start.point + 0.1 * rng.normal(size=start.point.shape))
    exact = evolution.radii(np.stack([start.values, beside]), data)
    errors = abs(exact - [start.radius, few.worst(beside)[0]])
    free = np.isnan(chart.held)
    if not free.any() or np.all(errors <= 5 * accuracy(start.radius) + 1e-10):
        return start.values, float(exact[0]), True

    rows = whole_step(known.example, locals_[0]).rows
    trials = max(int(_WORK / len(locals_) / max(rows / 16, 0.5) ** 2.3), _FEWEST_TRIALS)
    generations = min(trials // (_ISLANDS * _MEMBERS), 300)
    if generations >= 40:
        noise = rng.normal(size=(_MEMBERS, len(free)))
        nearby = start.point + np.linspace(0, 0.5, _MEMBERS)[:, None] * noise
        best = evolution.search(chart, data, generations, nearby)
        return best.values, best.radius, True

    def values_at(coordinates: np.ndarray) -> Values:
        point = start.point.copy()
        point[free] = coordinates
        return chart.values(chart.clipped(point))

    def score(coordinates: np.ndarray) -> float:
        values = values_at(coordinates)
        return float(chart.handicapped(values, evolution.radii(values, data)))

    values = values_at(_polish(score, start.point[free], trials))
    return values, float(evolution.radii(values, data)), False


def _polish(
    radii: Callable[[np.ndarray], Any],
    start: np.ndarray,
    trials: int,
) -> np.ndarray:
    """Nelder and Mead's search, restarted while it gains and trials remain."""
    from scipy.optimize import minimize

    best, size = np.inf, 0.2
    while trials > 2 * len(start) + 2:
        simplex = start - size * np.eye(len(start) + 1, len(start), -1)
        options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 1e-4}
        found = minimize(radii, start, method="Nelder-Mead", options=options)
        if not found.fun < best - 50 * accuracy(found.fun):
            return found.x
        start, best, size, trials = found.x, found.fun, -size, trials - found.nfev
    return start
