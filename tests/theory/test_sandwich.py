import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxgames as jg
from jaxgames import theory
from jaxgames.regions import StronglyMonotone
from tests.theory.support import momentum_radius, radii

KAPPAS = np.array([2.0, 10, 100, 1000])


def test_rates_and_hyperparameters_match_a_numerical_search():
    region = StronglyMonotone(1, KAPPAS)
    lower, upper = theory.sandwich_rates(region)
    method = theory.optimal_momentum(region)
    expected = [
        (lower, [0.7217806123, 0.9754716973, 0.9992291878, 0.9999756530]),
        (upper, [0.7368431516, 0.9758565900, 0.9992304659, 0.9999756571]),
    ]
    for found, reference in expected:
        np.testing.assert_allclose(found, reference, rtol=0, atol=1e-10)
    # The rate is flat along a valley, so the search fixed only four digits of these.
    steps = [0.507626, 0.0608037, 0.00218144, 7.17144e-5]
    np.testing.assert_allclose(method.step_size, steps, rtol=5e-5)
    momenta = [-0.296181, -0.675228, -0.890199, -0.964119]
    np.testing.assert_allclose(method.momentum, momenta, rtol=5e-5)


def test_hyperparameters_are_stationary():
    """With `w = -β / ρ²`, the triangle's vertices give a cubic with a double root."""
    region = StronglyMonotone(1, KAPPAS)
    rho, _ = theory.sandwich_rates(region)
    w = -theory.optimal_momentum(region).momentum / rho**2
    slope = rho * (1 - rho) / ((1 - rho * w) * (1 - rho**2 * w))
    np.testing.assert_allclose(slope, (1 - w) / (w * (1 + w)), rtol=1e-7)


@pytest.mark.parametrize("kappa", [1.05, 3, 30])
def test_rates_are_the_minima_over_the_polygons(kappa):
    region = StronglyMonotone(1, kappa)
    pairs = zip(
        theory.sandwich_polygons(region), theory.sandwich_rates(region), strict=True
    )
    for polygon, rate in pairs:
        found = minimize(
            lambda v, points: momentum_radius(*v, points).max(),
            [kappa**-2, 0.0],
            args=(polygon.vertices,),
            method="Nelder-Mead",
            options={"xatol": 1e-12, "fatol": 1e-13, "maxfev": 3000},
        )
        assert found.fun == pytest.approx(rate, abs=1e-8)


def test_the_triangle_s_rate_is_reached_on_the_whole_region():
    kappa = np.geomspace(1.001, 1e4, 12)
    region = StronglyMonotone(3 * np.ones(12), 3 * kappa)
    lower, upper = theory.sandwich_rates(region)
    derived = radii(theory.optimal_momentum, region)
    np.testing.assert_allclose(1 - derived, 1 - lower, rtol=1e-7)
    assert np.all(theory.optimal_rate(region) < lower)
    assert np.all(lower < upper)
    assert np.all(theory.optimal_momentum(region).momentum < 0)


def test_both_rates_follow_the_three_halves_law():
    kappa = np.geomspace(4, 1e7, 40)
    lower, upper = theory.sandwich_rates(StronglyMonotone(1, kappa))
    assert np.all(lower >= 1 - 2 / kappa**1.5 - 24 / kappa**2)
    assert np.all(lower <= 1 - 0.5**0.5 / kappa**1.5 + 9 / 4 / kappa**2)
    assert np.all(upper >= 1 - 2 / kappa**1.5)
    assert np.all(upper <= 1 - (np.sqrt(2 * kappa - 1) - 1) / (2 * kappa**2))
    for rate in (lower, upper):
        assert (1 - rate[-1]) * 1e7**1.5 == pytest.approx(4 / 27**0.5, rel=1e-4)


def test_printed_objective_is_for_a_taller_rectangle():
    """Zhang and Wang's (35) has `L²` where the rectangle's height needs `L² - μ²`."""
    mu, L = 1, 2
    a, d = np.linspace(0.5, 1.5, 20001)[1:], (L + mu) / 2

    def minimum(height_squared):
        b = a * np.sqrt(height_squared / (a**2 - (L - mu) ** 2 / 4))
        return np.min((d - np.sqrt(d**2 + b**2 - a**2)) / (a - b))

    _, rate = theory.sandwich_rates(StronglyMonotone(mu, L))
    assert minimum(L**2 - mu**2) == pytest.approx(rate, abs=1e-8)
    assert minimum(L**2) > rate + 0.02


@pytest.mark.slow
def test_hyperparameters_are_differentiable():
    def momentum(L):
        return theory.optimal_momentum(StronglyMonotone(1.0, L)).momentum

    difference = (momentum(10.01) - momentum(9.99)) / 0.02
    assert jax.jit(jax.jacfwd(momentum))(10.0) == pytest.approx(difference, rel=1e-4)


def test_a_single_point_needs_one_plain_step():
    region = StronglyMonotone(4, 4)
    assert theory.sandwich_rates(region) == (0, 0)
    assert repr(theory.optimal_momentum(region)) == repr(jg.Momentum(0.25, 0))


def test_merely_monotone_is_refused():
    with pytest.raises(ValueError, match="mu must be positive, got 0"):
        theory.sandwich_rates(StronglyMonotone(0, 1))
