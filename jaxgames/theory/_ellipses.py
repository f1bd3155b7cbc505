"""Ellipses centred on the real axis, on which heavy-ball momentum is optimal."""

from typing import Any, NamedTuple

from ..regions import Disc, Ellipse, Interval
from ._inputs import namespace, parameters, ratio

ELLIPSES = (Interval, Disc, Ellipse)


class Axes(NamedTuple):
    """An ellipse from `low` to `high` on the real axis, reaching `±i height`.

    The ends are kept instead of the centre, since the rate hangs on the digits of
    `low`. The formulas need `0 ≤ low ≤ high`.
    """

    low: Any
    high: Any
    height: Any

    @property
    def center(self) -> Any:
        return (self.high + self.low) / 2

    @property
    def width(self) -> Any:
        """The real semi-axis."""
        return (self.high - self.low) / 2

    @property
    def _root(self) -> Any:
        """`sqrt(center² - focus²)`."""
        xp = namespace(*self)
        return xp.hypot(xp.sqrt(self.low) * xp.sqrt(self.high), self.height)

    @property
    def rate(self) -> Any:
        """The best rate of a first-order method."""
        return ratio(self.width + self.height, self.center + self._root, 1.0)

    @property
    def gap(self) -> Any:
        """`1 - rate`, with all its digits."""
        lift = ratio(self.high, self._root + self.height, 0.0)
        return self.low * (1 + lift) / (self.center + self._root)

    @property
    def step_size(self) -> Any:
        """The step size that reaches the rate."""
        return 2 / (self.center + self._root)

    @property
    def momentum(self) -> Any:
        """The momentum that reaches the rate."""
        return self.rate * (self.width - self.height) / (self.center + self._root)


def axes_of(region: Interval | Disc | Ellipse) -> Axes:
    """A region that is an ellipse, perhaps a flat or a round one."""
    if isinstance(region, Interval):
        mu, L = parameters(region, "mu", "L")
        return Axes(mu, L, 0 * mu)
    names = ("radius",) * 2 if isinstance(region, Disc) else ("real_axis", "imag_axis")
    center, width, height = parameters(region, "center", *names)
    return Axes(center - width, center + width, height)
