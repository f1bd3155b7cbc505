from fractions import Fraction

import numpy as np
import pytest

from jaxgames.certificates.rationals import is_semidefinite, rounded_up
from jaxgames.recurrence import rational


def test_floats_are_read_as_the_fractions_they_stand_for():
    assert rational(0.2) == rational(np.float32(0.2)) == Fraction(1, 5)
    assert rational(1 / (5 * 3)) == Fraction(1, 15)
    assert rational(1e-30) == Fraction(1, 10**30)
    rng = np.random.default_rng(0)
    for x in rng.normal(size=200) * 10.0 ** rng.integers(-20, 20, 200):
        assert float(rational(x)) == x


def test_bounds_round_upwards():
    assert str(rounded_up(Fraction(1, 3), 3)) == "0.334"


def test_semidefiniteness_of_singular_matrices_is_decided_exactly():
    rng = np.random.default_rng(1)
    for _ in range(60):
        size = int(rng.integers(2, 8))
        factor = rng.integers(-1, 2, (size, rng.integers(1, size))).astype(object)
        matrix = factor @ factor.T * Fraction(1, 7)
        nudge = np.eye(size, dtype=int).astype(object) * Fraction(1, 10**40)
        assert is_semidefinite(matrix) and is_semidefinite(matrix + nudge)
        assert not is_semidefinite(matrix - nudge)


def test_semidefiniteness_agrees_with_eigenvalues():
    rng, seen = np.random.default_rng(2), set()
    for _ in range(300):
        upper = np.triu(rng.integers(-1, 2, (4, 4)) * (rng.random((4, 4)) < 0.5), 1)
        matrix = upper + upper.T + np.diag(rng.integers(0, 3, 4))
        expected = np.linalg.eigvalsh(matrix)[0] > -1e-9
        assert is_semidefinite(matrix.astype(object)) == expected
        seen.add(expected)
    assert seen == {True, False}


def test_enormous_entries_are_refused():
    with pytest.raises(ValueError, match="too long"):
        is_semidefinite(np.full((40, 40), 10**900, object))
