"""The hull, and the discs and ellipses of best rate, around points in the plane."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Points: TypeAlias = NDArray[np.complex128]

_BISECTIONS = 60
_LOG_ASPECT_RANGE, _ASPECTS, _ZOOMS = 18.0, 145, 6


def upper_hull(values: Points) -> Points:
    """From left to right, the upper corners of the hull of `values` and conjugates."""
    hull: list[complex] = []
    for point in np.unique(values.real + 1j * np.abs(values.imag)).tolist():
        if hull and hull[-1].real == point.real:
            hull.pop()
        while (
            len(hull) > 1
            and ((hull[-1] - hull[-2]).conjugate() * (point - hull[-1])).imag >= 0
        ):
            hull.pop()
        hull.append(point)
    return np.array(hull)


def best_disc(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real centre and the radius of least ratio that cover points with `x > 0`.

    The points run along the last axis. With `η = 1 / centre` the ratio is
    `max |1 - ηλ|`, which is convex, so bisection on its slope finds the minimum.
    """
    x, squares = np.broadcast_arrays(x, x * x + y * y)
    own_best = x / squares
    high = 2 * own_best.min(axis=-1, keepdims=True)
    low = step = high / 2
    for _ in range(_BISECTIONS):
        step = (low + high) / 2
        # |1 - ηλ|² - 1 keeps its digits when the ratio is near 1, and itself near 0.
        ratio = np.hypot(1 - step * x, step * y)
        excess = np.where(
            ratio.max(axis=-1, keepdims=True) > 0.5, step * squares - 2 * x, ratio
        )
        worst = excess.argmax(axis=-1, keepdims=True)
        too_long = step > np.take_along_axis(own_best, worst, axis=-1)
        low, high = np.where(too_long, low, step), np.where(too_long, step, high)
    return 1 / step[..., 0], np.hypot(x - 1 / step, y).max(axis=-1)


def best_ellipse(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The centre and semi-axes of the ellipse of best rate around points with `x > 0`.

    Among ellipses of one aspect the rate grows with the real semi-axis over the
    centre, so the best is the best disc of the stretched points. That leaves a search
    over the aspect.
    """
    if not y.any():
        return (x.max() + x.min()) / 2, np.ptp(x) / 2, 0.0
    if not np.ptp(x):
        return x[0], 0.0, np.abs(y).max()
    middle, reach = np.log(np.ptp(x) / np.abs(y).max()), _LOG_ASPECT_RANGE
    found = (np.nan, np.nan, np.nan)
    for _ in range(_ZOOMS):
        logs = middle + np.linspace(-reach, reach, _ASPECTS)
        center, a = best_disc(x, np.exp(logs)[:, None] * y)
        b = a / np.exp(logs)
        gap = np.maximum(center - a, 0)
        rates = (a + b) / (center + np.sqrt(gap * (center + a) + b * b))
        best = rates.argmin()
        middle, reach = logs[best], logs[1] - logs[0]
        found = float(center[best]), float(a[best]), float(b[best])
    return found
