import jax
import numpy as np
import pytest

import jaxgames as jg
from jaxgames import theory
from jaxgames.regions import Cross, Eigenvalues
from tests.theory.support import momentum_radius, stacked_radius

MODES = {
    1: jg.Extragradient(1.0, 0.1, 0.25),
    2: jg.Extragradient(0.4, 0.1, 0.25),
    3: jg.Extragradient(0.05, 0.1, 0.25),
}


def test_momentum_has_the_given_radius_all_round_its_ellipse():
    rng = np.random.default_rng(0)
    eta, rate = rng.uniform(0.1, 1.2, (2, 12))
    beta = rate**2 * rng.uniform(-1, 1, 12)
    ellipse = theory.momentum_ellipse(eta, beta, rate)
    derived = stacked_radius(jg.Momentum(eta, beta), ellipse)
    np.testing.assert_allclose(derived, rate, rtol=1e-10)
    for turn in np.exp(1j * np.linspace(0, np.pi, 9)):
        offset = ellipse.real_axis * turn.real + 1j * ellipse.imag_axis * turn.imag
        on, outside = (ellipse.center + s * offset for s in (1, 1.01))
        np.testing.assert_allclose(momentum_radius(eta, beta, on), rate, rtol=1e-10)
        assert np.all(momentum_radius(eta, beta, outside) > rate)


def test_ellipse_at_the_least_rate_is_polyak_s_interval():
    ellipse = theory.momentum_ellipse(0.25, 0.3, 0.3**0.5)
    assert ellipse.imag_axis == pytest.approx(0, abs=1e-15)
    assert ellipse.real_axis == pytest.approx(8 * 0.3**0.5)


@pytest.mark.parametrize("beta", [0.4, -0.6])
def test_printed_condition_admits_an_empty_ellipse(beta):
    """Zhang and Wang's Lemma 6 asks for `β ≤ ρ`, where it needs `|β| ≤ ρ²`."""
    rate, center = 0.5, 1 + beta
    assert beta <= rate < momentum_radius(1.0, beta, center)
    with pytest.raises(ValueError, match=r"at least sqrt\(\|momentum\|\)"):
        theory.momentum_ellipse(1.0, beta, rate)


@pytest.mark.parametrize(("mode", "method"), MODES.items())
def test_robust_region_is_where_the_rate_is_root_momentum(mode, method):
    assert theory.extragradient_mode(method) == mode
    paths = theory.robust_region(method)
    ends = theory.link_function(method, paths[:, ::2])
    np.testing.assert_allclose(ends, [[1, -1], [1, -1]], atol=1e-12)
    is_real = (paths[0, ::2].imag == 0).tolist()
    assert is_real == {1: [True, True], 2: [True, False], 3: [False, False]}[mode]
    points = np.linspace(paths[:, :-1], paths[:, 1:], 5).ravel()
    assert jg.spectral_radius(method, Eigenvalues(points)) == pytest.approx(
        0.5, abs=2e-7
    )
    beside = points + 0.01 + 0.01j
    bent = beside * (1 - method.extrapolation * beside)
    assert np.all(momentum_radius(method.step_size, 0.25, bent) > 0.5 + 1e-7)


def test_robust_region_of_the_optimal_method_is_its_cross():
    method = theory.optimal_extragradient(Cross(2, 10, 30))
    expected = [[10, 6, 6 + 30j], [2, 6, 6 - 30j]]
    np.testing.assert_allclose(theory.robust_region(method), expected, rtol=1e-12)


def test_unsuitable_methods_are_refused():
    with pytest.raises(ValueError, match="momentum must be positive"):
        theory.robust_region(jg.Extragradient(0.1))
    with pytest.raises(TypeError, match="one extrapolation step"):
        theory.extragradient_mode(jg.Momentum(0.1, 0.5))
    with pytest.raises(TypeError, match="one constant step_size"):
        theory.link_function(jg.Extragradient((0.1, 0.2), 0.1, 0.5), 1.0)
    mode = jax.jit(lambda m: theory.extragradient_mode(jg.Extragradient(0.4, 0.1, m)))
    assert mode(np.array([0.25, -0.25])).tolist() == [2, 0]
