"""Radii computed from the papers' equations with plain NumPy."""

import numpy as np
import pytest

import jaxgames as jg
from jaxgames.regions import Bilinear, ConvexConcave, StronglyMonotone

GAMES = {
    "xy": lambda: jg.problems.bilinear([[1.0]]),
    "shugart": lambda: jg.problems.shugart(0.01),
    "quadratic": lambda: jg.problems.quadratic(
        [[2, 1], [1, 1]], [[1, -1], [0, 2]], [[1, 0.5], [0.5, 3]]
    ),
}


@pytest.mark.parametrize(
    ("method", "radius"),
    [
        (jg.GDA(0.01), 0.9949874371),
        (jg.Momentum(0.05, -0.6), 0.9804230517),
        (jg.Momentum(0.05, 0.3), 1.2117017570),
        (jg.Optimistic(0.04), 0.9615974482),
        (jg.Optimistic(0.08, 0.4, -0.2), 0.9358918820),
        (jg.Extragradient(0.05), 0.9525),
        (jg.Extragradient(0.1, 0.09, 0.02), 0.9069480195),
    ],
    ids=repr,
)
def test_strongly_monotone(method, radius):
    found = jg.spectral_radius(method, StronglyMonotone(1, 10))
    assert float(found) == pytest.approx(radius, abs=1e-9)


@pytest.mark.parametrize(
    ("method", "name", "radius"),
    [
        (jg.Momentum(0.2, -0.5, alternating=True), "xy", 0.9940625099),
        (jg.GDA(0.2, alternating=True), "xy", 1),
        (jg.Momentum(0.2, -0.8), "xy", 1.0006923929),
        (jg.Momentum(0.2, -0.5, alternating=True), "shugart", 0.9927304685),
        (jg.Momentum(0.1, -0.9), "shugart", 0.9995460963),
        (jg.Momentum(0.2, -0.3, alternating=True), "quadratic", 0.7838259790),
        (jg.Momentum(0.2, -0.3), "quadratic", 0.8180046727),
    ],
    ids=repr,
)
def test_concrete_games(method, name, radius):
    game = GAMES[name]()
    local = jg.linearize(game, game.solution)
    assert float(jg.spectral_radius(method, local)) == pytest.approx(radius, abs=1e-10)


@pytest.mark.parametrize(
    ("region", "radius", "digits"),
    [(Bilinear(1, 1), 0.9940625099, 10), (ConvexConcave(0.1, 1), 0.986726, 6)],
    ids=repr,
)
def test_alternating_momentum_on_regions(region, radius, digits):
    found = jg.spectral_radius(jg.Momentum(0.2, -0.5, alternating=True), region)
    assert np.round(found, digits) == pytest.approx(radius, abs=1e-12)
