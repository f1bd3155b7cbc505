import numpy as np
import pytest

import jaxgames as jg
from jaxgames.regions import ConvexConcave, StronglyMonotone


def test_a_tight_proof_makes_the_spectral_optimum_the_certified_one():
    best = jg.tune(jg.GDA, StronglyMonotone(1, 4), certified=True, constrained=True)
    assert best.method.step_size == pytest.approx(1 / 16, rel=1e-3)
    assert best.rate == best.certificate.rate == pytest.approx(15**0.5 / 4, abs=1e-6)
    assert best.certificate.exact and best.certificate.constrained and best.is_global
    assert "proved rate 0.968" in repr(best)


@pytest.mark.slow
def test_it_leaves_the_spectral_optimum_where_that_has_a_worse_proof():
    region, fixed = ConvexConcave(0.1, 1), {"alternating": True}
    best = jg.tune(jg.Momentum, region, certified=True, history=0, **fixed)
    spectral = jg.tune(jg.Momentum, region, **fixed)
    assert best.certificate.exact and spectral.rate < best.rate and not best.is_global
    assert not jg.certify(spectral.method, region, history=0, rate=best.rate)
    around = {
        "step_size": best.method.step_size * np.array([0.9, 1, 1.1]),
        "momentum": best.method.momentum + np.array([-0.05, 0, 0.05]),
    }
    ds = jg.sweep_certificates(jg.Momentum, region, history=0, **around, **fixed)
    assert ds["certified_rate"].min() == pytest.approx(best.rate, abs=1e-5)


@pytest.mark.slow
def test_two_time_scales_are_tuned_and_proved():
    region = ConvexConcave(0.1, 5, mu_y=2, L_x=0.5, L_y=4, L_xy=1)
    one, two = (
        jg.tune(method, region, certified=True)
        for method in (jg.GDA, lambda x_step, y_step: jg.GDA((x_step, y_step)))
    )
    assert one.certificate.exact and two.certificate.exact
    assert (one.rate, two.rate) == pytest.approx((0.954, 0.896), abs=1e-3)
    assert two.certificate.linear_rate <= two.rate


def test_a_margin_and_a_batch():
    regions = [StronglyMonotone(1, 4), StronglyMonotone(1, 2)]
    best = jg.tune(jg.GDA, regions, certified=True, margin=0.1)
    kappa = 1.21 * np.array([4, 2])
    np.testing.assert_allclose(best.margin_rate, np.sqrt(1 - kappa**-2), atol=1e-5)
    assert [x.rate for x in best.certificate] == best.rate.tolist()
    assert (best.rate < best.margin_rate).all()


def test_it_warns_if_nothing_is_proved():
    with pytest.warns(RuntimeWarning, match="was proved to converge"):
        best = jg.tune(jg.GDA, StronglyMonotone(1, 4), certified=True, step_size=1.0)
    assert not best.converges and not best.certificate


@pytest.mark.parametrize(
    ("target", "options", "error", "words"),
    [
        (jg.regions.Disc(2, 1), {}, TypeError, "class of nonlinear games"),
        (StronglyMonotone(0, 1), {}, ValueError, "none to tune"),
        (StronglyMonotone(1, 4), {"history": -1}, ValueError, "history"),
    ],
)
def test_bad_input_is_named(target, options, error, words):
    with pytest.raises(error, match=words):
        jg.tune(jg.GDA, target, certified=True, **options)
