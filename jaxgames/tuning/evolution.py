"""Differential evolution on several populations at once.

Only the order of the radii is used, so a kink, a cliff or a valley of depth 1e-9 is
all the same to it. SciPy's version spends longer on each member in Python than the
kernel spends on a whole generation, hence this one.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

_TOLERANCE, _NOISE = 2e-5, 1e-14
_PATIENCE = 6


def accuracy(radius: float) -> float:
    """The change in a radius that is too small to matter."""
    return _TOLERANCE * abs(1 - radius) + _NOISE


def seed(
    points: Float[np.ndarray, "many n"], radii: np.ndarray, islands: int, members: int
) -> Float[np.ndarray, "islands members n"]:
    """Populations from the best points, each from its own slice of one coordinate."""
    axes = points.shape[1]
    slices = -(-islands // axes)
    parts = [np.array_split(np.argsort(column), slices) for column in points.T]
    chosen = [parts[island % axes][island // axes] for island in range(islands)]
    return points[
        [rows[np.argpartition(radii[rows], members)[:members]] for rows in chosen]
    ]


def evolve(
    radii: Callable[[np.ndarray], np.ndarray],
    points: Float[np.ndarray, "islands members n"],
    bounds: tuple[np.ndarray, np.ndarray],
    generations: int,
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, " n"], float]:
    """The best point found, and its radius."""
    islands, members, size = points.shape
    values = radii(points).ravel()
    points = points.reshape(-1, size)
    first = np.repeat(np.arange(islands) * members, members)
    pools, history = np.array([[members // 6], [members], [members]]), []
    low, high = (np.tile(bound, (len(points), 1)) for bound in bounds)
    for _ in range(generations):
        order = first + values.reshape(islands, members).argsort(axis=1).ravel()
        points, values = points.take(order, axis=0), values[order]
        best = int(values.argmin())
        history.append(values[best])
        if len(history) > _PATIENCE:
            # The leading population has closed in, and no other has overtaken it.
            lagging = max(values[best + members // 2], history[-_PATIENCE])
            if not lagging > values[best] + accuracy(values[best]):
                break
        draws = rng.random((4, len(points)))
        leader, a, b = points.take(first + (draws[:3] * pools).astype(int), axis=0)
        trials = points + (0.4 + 0.6 * draws[3, :, None]) * (leader - points + a - b)
        np.minimum(np.maximum(trials, low, out=trials), high, out=trials)
        tried = radii(trials)
        better = tried <= values
        points = np.where(better[:, None], trials, points)
        values = np.minimum(tried, values)
    best = int(values.argmin())
    return points[best], float(values[best])
