"""The rectangle of a plane that a plot shows."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._checks import as_array


class Window(NamedTuple):
    """The limits of the two axes."""

    left: float
    right: float
    bottom: float
    top: float

    def samples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced values along each axis."""
        return np.linspace(*self[:2], count), np.linspace(*self[2:], count)

    def show(self, ax: Axes) -> None:
        """Set the limits, with equal scales unless that would leave a sliver."""
        ax.set(xlim=self[:2], ylim=self[2:])
        shape = (self.right - self.left) / (self.top - self.bottom)
        ax.set_aspect("equal" if 0.4 < shape < 2.5 else "auto")


def window_around(points: np.ndarray, margin: float, given: Any = None) -> Window:
    """The `given` window, or a square that holds the finite complex `points`."""
    if given is not None:
        ends = as_array("window", given)
        if ends.shape != (4,) or ends[0] >= ends[1] or ends[2] >= ends[3]:
            raise ValueError(
                "window must be (left, right, bottom, top) with left < right and "
                f"bottom < top, got {given!r}."
            )
        return Window(*map(float, ends))
    points = points[np.isfinite(points)]
    points = points if points.size else np.zeros(1)
    spans = [
        (float(part.min()), float(part.max()))
        for part in (np.real(points), np.imag(points))
    ]
    size = max(high - low for low, high in spans) or float(abs(points).max()) or 1.0
    x, y = ((low + high) / 2 for low, high in spans)
    reach = size * (0.5 + margin)
    return Window(x - reach, x + reach, y - reach, y + reach)
