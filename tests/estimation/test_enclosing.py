import jax
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import jaxgames as jg
from jaxgames import regions
from jaxgames.estimation import enclosing_region


def cloud(seed):
    rng = np.random.default_rng(seed)
    count, height = rng.integers(1, 20), 10 ** rng.uniform(-2, 1)
    return 10 ** rng.uniform(-1, 1, count) + 1j * height * rng.normal(size=count)


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        (regions.StronglyMonotone, [1 + 1j, 3 - 4j], [1, 5]),
        (regions.Interval, [4, 1 + 1e-15j, 2], [1, 4]),
        (regions.Bilinear, [0, 2j, -3j], [2, 3]),
        (regions.Cross, [2, 4, 3 + 2j, 4.5], [1.5, 4.5, 2]),
        (regions.Cross, [2, 4], [2, 4, 0]),
        (regions.Disc, [1, 9], [5, 4]),
        (regions.Disc, [1 + 1j], [2, 2**0.5]),
        (regions.Disc, [3], [3, 0]),
        (regions.Ellipse, [1, 9], [5, 4, 0]),
        (regions.Ellipse, [2 + 1j, 2 - 3j], [2, 0, 3]),
        (regions.Ellipse, [1, 9, 5 + 2j], [5, 4, 2]),
    ],
)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_known_regions(kind, values, expected, scale):
    region = enclosing_region(kind, scale * np.array(values))
    assert type(region) is kind
    found = np.array(jax.tree.leaves(region)) / scale
    np.testing.assert_allclose(found, expected, atol=1e-9)


def heavy_ball_radius(step, momentum, values):
    trace = 1 + momentum[..., None] - step[..., None] * values
    root = np.sqrt(trace**2 - 4 * momentum[..., None])
    return np.maximum(abs(trace + root), abs(trace - root)).max(axis=-1) / 2


@pytest.mark.parametrize("seed", range(8))
def test_no_momentum_beats_the_ellipse_and_no_step_size_the_disc(seed):
    values = cloud(seed)
    steps = np.geomspace(1e-4, 30, 300)
    radii = heavy_ball_radius(*np.meshgrid(steps, np.linspace(-1, 1, 101)), values)

    disc = enclosing_region(regions.Disc, values)
    assert abs(values - disc.center).max() <= disc.radius * (1 + 1e-12)
    assert disc.radius / disc.center <= radii[50].min() + 1e-12

    d, a, b = jax.tree.leaves(enclosing_region(regions.Ellipse, values))
    outside = ((values.real - d) * b) ** 2 + (values.imag * a) ** 2 - (a * b) ** 2
    assert outside.max() <= 1e-12 * (a * b) ** 2
    assert (a + b) / (d + np.sqrt(d**2 - a**2 + b**2)) <= radii.min() + 1e-9


@pytest.mark.parametrize(("L", "rate"), [(10, 0.9754716973), (1000, 0.9999756530)])
def test_ellipse_around_strongly_monotone_has_the_best_momentum_rate(L, rate):
    corners = [1, 1 + 1j * np.sqrt(L**2 - 1), L]
    found = jg.theory.optimal_rate(enclosing_region(regions.Ellipse, corners))
    np.testing.assert_allclose(1 - found, 1 - rate, rtol=1e-5)


def test_polygon_is_the_convex_hull():
    values = np.random.default_rng(0).normal(size=(40, 2)) @ [1, 1j]
    both = np.concatenate([values, values.conj()])
    hull = both[ConvexHull(np.c_[both.real, both.imag]).vertices]
    vertices = enclosing_region(regions.Polygon, values).vertices
    start = np.flatnonzero(hull[::-1] == vertices[0])[0]
    np.testing.assert_array_equal(vertices, np.roll(hull[::-1], -start))
    assert enclosing_region(regions.Polygon, [3, 1, 2]).vertices.tolist() == [1, 3]


def test_a_linearisation_gives_its_own_constants_only_to_convex_concave():
    J = np.array([[1.0, 2], [-2, 3]])
    local = jg.Linearization(J, players=(1, 1))
    region = enclosing_region(regions.ConvexConcave, local)
    np.testing.assert_allclose([region.mu, region.L], [1, np.linalg.norm(J, 2)])
    region = enclosing_region(regions.StronglyMonotone, local)
    np.testing.assert_allclose([region.mu, region.L], [2, 7**0.5])
    singular = jg.Linearization(np.diag([0, 1, 2]))
    assert enclosing_region(regions.Interval, singular).mu == 1


@pytest.mark.parametrize(
    ("kind", "source", "message"),
    [
        (regions.Interval, [1, 2 + 1j], r"2\+1j, which is not real"),
        (regions.Bilinear, [1j, 2], "not imaginary"),
        (regions.StronglyMonotone, [1, -2], "negative real part"),
        (regions.Cross, [2 + 2j, 1 + 1j], "neither arm"),
        (regions.Cross, [1 + 2j, 5], "below zero"),
        (regions.Disc, [1, 1j], "right of the origin"),
        (regions.Ellipse, [0, 1], "right of the origin"),
        (regions.Disc, [0, 0], "nothing to enclose"),
        (regions.Disc, np.eye(2), "list of real or complex"),
        (regions.ConvexConcave, [1], "Pass a Linearization"),
        (regions.ConvexConcave, jg.Linearization([[1, 1], [0, 1]], (1, 1)), "zero-sum"),
        (regions.ConvexConcave, jg.Linearization(-np.eye(2), (1, 1)), "mu is -1"),
        ("Disc", [1], "must be a class"),
    ],
)
def test_what_cannot_be_enclosed_is_named(kind, source, message):
    with pytest.raises((ValueError, TypeError), match=message):
        enclosing_region(kind, source)
