"""Radii in NumPy, against the eigenvalues of the differentiated step."""

import numpy as np
import pytest

import jaxgames as jg
from jaxgames.spectral.blocks import products_of, rests
from jaxgames.spectral.host import alone, host_radius
from jaxgames.spectral.reading import on_any_game, reading_for
from tests.grids.helpers import compilations

METHODS = [
    jg.Optimistic((0.2, 0.3), 0.7, -0.2, alternating=True),
    jg.Symplectic(0.2, 0.5, 0.1),
    jg.CompetitiveGradient(0.4),
    jg.ProximalPoint(0.7),
    jg.Lookahead(jg.GDA(0.3, alternating=True), steps=3),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda x: type(x).__name__)
def test_a_whole_matrix_with_and_without_a_kernel(method):
    rng = np.random.default_rng(0)
    for rank in (5, 3):
        basis = np.linalg.qr(rng.normal(size=(5, rank))).Q
        noise = rng.normal(size=(rank, rank))
        J = basis @ (noise - noise.T + 0.3 * noise @ noise.T) @ basis.T / 3
        local = jg.Linearization(J, players=(2, 3))
        products = products_of(alone(reading_for(method, local)), local)
        values = np.linalg.eigvals(jg.augmented_jacobian(method, local))
        moving = values[abs(values - 1) > 1e-9]
        assert len(values) - len(moving) == 5 - rank
        expected = abs(moving).max() ** (1 / products.period)
        assert products.radii()[0] == pytest.approx(expected, rel=1e-10)
        assert host_radius(method, local) == pytest.approx(expected, rel=1e-10)
    assert rests(on_any_game(method).recurrence)


def test_a_first_ranking_compiles_nothing():
    noise = np.random.default_rng(1).normal(size=(4, 4))
    local = jg.Linearization(noise - noise.T + 0.2 * noise @ noise.T, players=(2, 2))
    with compilations() as compiled:
        ranking = jg.recommend(local)
    assert len(ranking) == 12 and not compiled
