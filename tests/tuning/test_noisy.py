"""Tuning under a bound on the noise floor, and tuning Adam."""

import numpy as np
import pytest
import scipy.optimize

import jaxgames as jg
from tests.optax.test_from_optax import (
    EYE,
    LOCAL,
    adam,
    adam_gain,
    heavy_ball,
    radius,
)
from tests.spectral.test_noise import COVARIANCE, by_scipy, momentum_system

LINE = jg.Linearization([[2.0]])


def test_descent_takes_the_longest_step_that_the_floor_allows():
    # The floor's square is 3η / (4 - 4η).
    best = jg.tune(jg.GDA, LINE, noise=3.0, floor=0.5)
    assert float(best.method.step_size) == pytest.approx(0.25, rel=1e-3)
    assert best.floor <= 0.5 and best.rate == pytest.approx(0.5, rel=1e-3)
    assert "noise floor 0.5" in repr(best)
    loose = jg.tune(jg.GDA, LINE, noise=3.0, floor=10.0)
    assert loose.floor == pytest.approx(0.75**0.5, rel=1e-3)


@pytest.mark.slow
def test_momentum_is_as_good_as_a_search_along_the_bound():
    def on_bound(beta):
        def excess(eta):
            return by_scipy(*momentum_system(eta * EYE, beta)) - 0.05

        return radius(heavy_ball(scipy.optimize.brentq(excess, 1e-4, 0.2) * EYE, beta))

    wanted = min(map(on_bound, np.linspace(-0.5, 0.7, 61)))
    best = jg.tune(jg.Momentum, LOCAL, noise=COVARIANCE, floor=0.05)
    eta, beta = best.settings.values()
    assert by_scipy(*momentum_system(eta * EYE, beta)) <= 0.05 * (1 + 1e-9)
    assert radius(heavy_ball(eta * EYE, beta)) == pytest.approx(best.rate, abs=1e-9)
    assert best.rate <= wanted + 1e-4


@pytest.mark.slow
def test_adams_best_cell():
    best = jg.tune(adam, LOCAL)
    rate, b1 = best.settings.values()
    assert radius(heavy_ball(adam_gain(rate, b1), b1)) == pytest.approx(best.rate, 1e-6)
    cells = [
        (x, b) for x in np.geomspace(0.1, 30, 40) for b in np.linspace(-0.5, 0.9, 29)
    ]
    assert best.rate <= min(radius(heavy_ball(adam_gain(x, b), b)) for x, b in cells)
    quiet = jg.tune(adam, LOCAL, noise=COVARIANCE, floor=0.05, b1=0.5)
    assert quiet.floor == pytest.approx(0.05, rel=1e-3) and quiet.rate > best.rate


@pytest.mark.slow
def test_a_builders_own_floor_is_still_its_own():
    def method(step_size, floor):
        return jg.GDA(step_size + floor)

    best = jg.tune(method, LINE, floor=0.125)
    assert best.settings == {"step_size": pytest.approx(0.375, 1e-3), "floor": 0.125}


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (LINE, {"noise": 1.0}, "go together"),
        (LINE, {"noise": 1.0, "floor": 0.0}, "positive"),
        (jg.regions.StronglyMonotone(1, 2), {"noise": 1, "floor": 1}, "linearisation"),
        (LINE, {"noise": 3.0, "floor": 0.1, "step_size": 0.25}, "least was 0.5"),
    ],
)
def test_bad_input(target, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jg.tune(jg.GDA, target, **options)
