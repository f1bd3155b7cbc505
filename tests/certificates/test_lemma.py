from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat, fmpq_poly

import jaxgames as jg
from jaxgames.certificates.lemma import (
    MULTIPLIERS,
    checked_lemma,
    sign_inside_unit_interval,
)

MU = fmpq_poly([0, 1])


@pytest.fixture(scope="module")
def lemma():
    return jg.verify_shugart_lemma()


def test_lemma_4_1_holds_for_every_mu(lemma):
    assert lemma and "holds for every mu" in repr(lemma)
    assert [S.shape for S in lemma.S] == [(8, 8), (8, 8)]


def test_the_characteristic_polynomials_are_those_of_appendix_a(lemma):
    x, y = lemma.characteristic
    assert x[7] == fmpq_poly([fmpq(-4322, 25), fmpq(786, 25), fmpq(-312, 5)])
    assert y[7] == fmpq_poly([fmpq(-4342, 25), fmpq(10191, 250), fmpq(-312, 5)])
    assert (x[0][0], x[0][1]) == (0, fmpq(48271189248, 3125))
    assert (y[0][0], y[0][1]) == (0, fmpq(20620956672, 15625))
    for S, coefficients in zip(lemma.S, lemma.characteristic, strict=True):
        at = fmpq(3, 7)
        matrix = fmpq_mat([[entry(at) for entry in row] for row in S])
        assert matrix.charpoly().coeffs() == [c(at) for c in coefficients]


def test_appendix_a_misprints_two_entries(lemma):
    """The order here is point, velocity, fields; the paper's has the velocity last."""
    Sx, Sy = lemma.S
    assert all((S == S.T).all() for S in lemma.S)
    # ∇x f(x_{t+1}, y_t) against v_t, which is printed as 0 above the diagonal.
    assert Sx[3, 3] == fmpq(79, 5) and Sx[3, 1] == fmpq(79, 10)
    # ∇y f(x_{t+1}, y_{t+1}) against w_t, printed with 121/5. The field is -∇y f.
    assert Sy[-1, -1] == fmpq(111, 5) - 6 * MU
    assert -Sy[-1, 1] == 4 * MU - fmpq(121, 10) != 4 * MU - fmpq(121, 5)


def test_the_printed_third_term_does_not_cancel_the_function_values():
    printed = dict(MULTIPLIERS)
    printed["concave(y0,y1,x0)"] = printed.pop("concave(y0,y1,x1)")
    assert checked_lemma(printed).flaw == "the function values do not cancel"


def test_a_wrong_multiplier_fails_descartes_rule():
    wrong = checked_lemma(MULTIPLIERS | {"smooth(x0,y0,x1,y1)": Fraction(1)})
    assert not wrong and "alternate" in repr(wrong)


def test_sturms_theorem_on_polynomials_with_known_roots():
    rng = np.random.default_rng(0)
    for _ in range(100):
        roots = [fmpq(int(k), 4) for k in rng.integers(-6, 11, 4)]
        polynomial = MU**2 + 1
        for root in roots:
            polynomial *= MU - root
        inside = any(0 < root < 1 for root in roots)
        expected = 0 if inside else 1 if polynomial(fmpq(1, 2)) > 0 else -1
        assert sign_inside_unit_interval(polynomial) == expected
