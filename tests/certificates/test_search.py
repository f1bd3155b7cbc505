"""Properties of the program, with no help from the spectral radius."""

import numpy as np
import pytest

import jaxgames as jg
from jaxgames.certificates.claims import claims
from jaxgames.certificates.classes import game_class
from jaxgames.certificates.recording import record
from tests.certificates.helpers import (
    ConvexConcave,
    StronglyMonotone,
    alternating,
    solver_alone,
)

FAMILIES = {
    "alternating": (alternating, ConvexConcave),
    "optimistic": (lambda eta, beta: jg.Optimistic(eta, 0.8, beta), StronglyMonotone),
    "extragradient": (
        lambda eta, beta: jg.Extragradient(eta, momentum=beta),
        StronglyMonotone,
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_no_certified_rate_is_below_the_spectral_worst_case(family):
    build, kind = FAMILIES[family]
    rng, statuses = np.random.default_rng(7), []
    for _ in range(14):
        L = rng.uniform(0.5, 20)
        method = build(rng.uniform(0.05, 1) / L, rng.uniform(-0.7, 0.3))
        region = kind(L * rng.uniform(0.02, 0.6), L)
        found, radius = solver_alone(method, region), jg.spectral_radius(method, region)
        statuses.append(found.status)
        if found.status == "certified":
            assert radius - 1e-8 <= found.rate < 1
    assert set(statuses) == {"certified", "not found"}


def test_alternating_momentum_has_shugarts_72_inequalities():
    laid_out = claims(record(alternating()), game_class(ConvexConcave(0.1, 1)))
    assert len(set(laid_out.step.inequalities.names)) == 72


@pytest.mark.parametrize("method", [jg.Momentum(0.3, -0.3), jg.Optimistic(0.4)])
def test_the_smaller_class_has_no_worse_a_rate(method):
    functions, fields = (
        solver_alone(method, kind(0.3, 1)).rate
        for kind in (ConvexConcave, StronglyMonotone)
    )
    assert functions <= fields + 1e-6 < 1


@pytest.mark.parametrize(
    ("method", "status"),
    [
        (jg.Extragradient(0.9), "certified"),
        (jg.Extragradient(1.1), "not found"),
        (jg.Optimistic(0.45), "certified"),
        (jg.Optimistic(0.6), "not found"),
        (jg.ProximalPoint(50.0), "certified"),
        (jg.GDA(0.05), "not found"),
        (jg.GDA(0.0), "not found"),
    ],
)
def test_classical_step_sizes_on_monotone_fields(method, status):
    assert solver_alone(method, StronglyMonotone(0, 1)).status == status
