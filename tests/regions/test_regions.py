"""Regions: their boundaries, their margins, and parameters that mean nothing."""

import numpy as np
import pytest

from jaxgames import regions

# Each function is zero on the region's boundary and negative inside.
LEVELS = [
    (regions.StronglyMonotone(1, 3), lambda z: np.maximum(1 - z.real, abs(z) - 3)),
    (regions.Disc(3, 2), lambda z: abs(z - 3) - 2),
    (regions.Ellipse(3, 1, 4), lambda z: np.hypot(z.real - 3, z.imag / 4) - 1),
    (regions.Cross(1, 3, 4), lambda z: np.minimum(abs(z.imag), abs(z.real - 2))),
]


@pytest.mark.parametrize(("region", "level"), LEVELS, ids=[repr(x) for x, _ in LEVELS])
def test_boundary_and_margin(region, level):
    np.testing.assert_allclose(level(np.asarray(region.boundary())), 0, atol=1e-14)
    inner, outer = (np.asarray(x.boundary()) for x in (region, region._inflated(0.1)))
    assert outer.real.min() == pytest.approx(inner.real.min() / 1.1)
    assert outer.real.max() > inner.real.max() and outer.imag.max() > inner.imag.max()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: regions.StronglyMonotone(2, 1), "mu <= L"),
        (lambda: regions.Interval(-1, 1), "mu >= 0"),
        (lambda: regions.ConvexConcave(0, 0), "L > 0"),
        (lambda: regions.Bilinear(2, 1), "sigma_min <= sigma_max"),
        (lambda: regions.Disc(1, -1), "radius >= 0"),
        (lambda: regions.Cross(1, 2, -1), "height >= 0"),
        (lambda: regions.Ellipse(1, 1, np.inf), "imag_axis must be finite"),
        (lambda: regions.Eigenvalues([]), "non-empty"),
        (lambda: regions.Polygon([[0, 1], [1, 1]]), "real or complex numbers"),
        (lambda: regions.Interval("1", 2), "mu must be a real number"),
    ],
)
def test_meaningless_parameters_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    "text", ["Cross(mu=1, L=3, height=0.5)", "Eigenvalues(values=[1+2j, 3+0j])"]
)
def test_prints_as_its_own_call(text):
    assert repr(eval(text, vars(regions))) == text
