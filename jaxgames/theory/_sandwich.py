"""Tuned momentum on the strongly monotone region, between two polygons."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Scalar
from ..regions import ConvexConcave, Polygon, StronglyMonotone
from ._ellipses import Axes
from ._inputs import complex_of, expect, namespace, parameters, positive, ratio

SEGMENTS = (StronglyMonotone, ConvexConcave)


def sandwich_polygons(
    region: StronglyMonotone | ConvexConcave,
) -> tuple[Polygon, Polygon]:
    """The triangle inside the strongly monotone region, and the rectangle around it.

    Both have the region's corners `μ ± i √(L² - μ²)` as vertices, and reach `L`.
    Zhang and Wang, equation (25).

    Examples:
        >>> triangle, _ = jg.theory.sandwich_polygons(jg.regions.StronglyMonotone(3, 5))
        >>> triangle
        Polygon(vertices=[3+4j, 3-4j, 5+0j])
    """
    expect("sandwich_polygons", region, *SEGMENTS)
    mu, L = parameters(region, "mu", "L")
    xp = namespace(mu)
    top = xp.sqrt(L - mu) * xp.sqrt(L + mu)
    triangle = complex_of(xp.stack([mu, mu, L]), xp.stack([top, -top, 0 * top]))
    rectangle = complex_of(xp.stack([mu, mu, L, L]), xp.stack([top, -top, -top, top]))
    return Polygon(triangle), Polygon(rectangle)


def sandwich_rates(region: StronglyMonotone | ConvexConcave) -> tuple[Scalar, Scalar]:
    """The rates of the best simultaneous momentum on the two `sandwich_polygons`.

    They bound its rate on the region from below and above, and both are
    `1 - Θ(κ^-1.5)`. The lower bound is attained: an ellipse through the triangle's
    vertices holds the whole region. `(1 - rate) κ^1.5` tends to `4 / √27`.

    Zhang and Wang, Theorem 2. Assumes `mu > 0`.

    Examples:
        >>> rates = jg.theory.sandwich_rates(jg.regions.StronglyMonotone(1, 10))
        >>> print(*(f"{rate:.6f}" for rate in rates))
        0.975472 0.975857
    """
    expect("sandwich_rates", region, *SEGMENTS)
    return around_triangle(region).rate, _best(_through_rectangle, region).rate


def around_triangle(region: StronglyMonotone | ConvexConcave) -> Axes:
    """The ellipse with the best rate among those that hold the region."""
    return _best(_through_triangle, region)


# In the two families below `L = 1`, and the ellipse's left end is `mu * (1 - share)`.


def _through_triangle(mu: Any, share: Any) -> Axes:
    xp = namespace(mu)
    width = (1 - mu + mu * share) / 2
    height = width * xp.sqrt((1 + mu) / (mu * share))
    return Axes(mu * (1 - share), xp.ones_like(height), height)


def _through_rectangle(mu: Any, share: Any) -> Axes:
    xp = namespace(mu)
    overhang = mu * share
    width = (1 - mu) / 2 + overhang
    height = width * xp.sqrt((1 - mu) * (1 + mu) / (overhang * (1 - mu + overhang)))
    return Axes(mu * (1 - share), 1 + overhang, height)


def _best(family: Callable[[Any, Any], Axes], region: Any) -> Axes:
    """The member of a family with the best rate."""
    mu, L = parameters(region, "mu", "L")
    mu = positive("mu", mu) / L
    xp = namespace(mu)

    def member(logit: Any) -> Axes:
        return family(xp.broadcast_to(mu, logit.shape), 1 / (1 + xp.exp(-logit)))

    def score(logit: Any) -> Any:
        axes = member(logit)
        return ratio(axes.gap, axes.rate, 0.0)

    grid = xp.asarray(np.arange(-30, 3, 0.25), dtype=mu.dtype)
    grids = xp.moveaxis(xp.broadcast_to(grid, (*mu.shape, grid.size)), -1, 0)
    logit = grid[xp.argmax(score(grids), axis=0)]
    # Moving to the top of a parabola, unlike bisection, carries derivatives along.
    for h in (0.25, 0.05, float(xp.finfo(mu.dtype).eps) ** 0.25):
        left, middle, right = score(xp.stack([logit - h, logit, logit + h]))
        shift = ratio(h * (right - left), 2 * (2 * middle - left - right), 0.0)
        logit = logit + xp.clip(shift, -0.25, 0.25)
    # At mu = L the region is one point, which the families only tend to.
    point = (L, L, 0 * L)
    scaled = (L * value for value in member(logit))
    return Axes(*(xp.where(mu == 1, a, b) for a, b in zip(point, scaled, strict=True)))
