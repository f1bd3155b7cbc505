"""Differential evolution on several populations at once.

Only the order of the radii is used, so a kink, a cliff or a valley of depth 1e-9 is
all the same to it. SciPy's version spends longer on each member in Python than the
kernel spends on a whole generation, hence this one.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

_TOLERANCE, _NOISE = 2e-5, 1e-14
_PATIENCE = 8


def accuracy(radius: float) -> float:
    """The change in a radius that is too small to matter."""
    return _TOLERANCE * abs(1 - radius) + _NOISE


def seed(
    points: Float[np.ndarray, "many n"], radii: np.ndarray, islands: int, members: int
) -> Float[np.ndarray, "islands members n"]:
    """Populations from the best points, each from its own slice of one coordinate."""
    axes = points.shape[1]
    slices = -(-islands // axes)
    chosen = []
    for island in range(islands):
        order = np.argsort(points[:, island % axes])
        rows = np.array_split(order, slices)[island // axes]
        chosen.append(rows[np.argsort(radii[rows])[:members]])
    return points[np.array(chosen)]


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
    history = []
    for _ in range(generations):
        order = first + values.reshape(islands, members).argsort(axis=1).ravel()
        points, values = points[order], values[order]
        best = int(values.argmin())
        history.append(values[best])
        if len(history) > _PATIENCE:
            # The leading population has closed in, and no other has overtaken it.
            lagging = max(values[best + members // 2], history[-_PATIENCE])
            if not lagging > values[best] + accuracy(values[best]):
                break
        draws = rng.random((4, len(points)))
        ranks = (draws[:3] * [[members // 6], [members], [members]]).astype(int)
        leader, a, b = points[first + ranks]
        stride = 0.4 + 0.6 * draws[3, :, None]
        trials = np.clip(points + stride * (leader - points + a - b), *bounds)
        tried = radii(trials)
        better = tried <= values
        points[better], values[better] = trials[better], tried[better]
    best = int(values.argmin())
    return points[best], float(values[best])
