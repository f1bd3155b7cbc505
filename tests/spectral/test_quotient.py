"""Radii from eigenvectors in float32, on matrices whose eigenvalues are known."""

import jax
import numpy as np
import pytest
import scipy.linalg

from jaxgames.spectral.matrices import radius_in_range
from jaxgames.spectral.quotient import radius_by_quotient

PAIRS = 20
by_quotient, in_range = jax.jit(radius_by_quotient), jax.jit(radius_in_range)


def with_eigenvalues(rng, logs, basis):
    """A real matrix with the exponentials of `logs`, and their conjugates."""
    blocks = [
        [[x.real, x.imag], [-x.imag, x.real]] if x.imag else np.diag([x.real, 0.5])
        for x in np.exp(logs + 0j)
    ]
    noise = rng.normal(size=(2 * PAIRS,) * 2)
    change = {
        "sparse": np.eye(2 * PAIRS)[rng.permutation(2 * PAIRS)],
        "normal": np.linalg.qr(noise).Q,
        "skewed": np.linalg.qr(noise).Q @ (np.eye(2 * PAIRS) + np.triu(noise, 1) / 8),
    }[basis]
    return change @ scipy.linalg.block_diag(*blocks) @ np.linalg.inv(change)


@pytest.mark.parametrize("basis", ["sparse", "normal", "skewed"])
def test_most_matrices_need_no_other_method(basis):
    rng, found = np.random.default_rng(0), []
    for stride in np.geomspace(1e-7, 1, 60):
        logs = stride * (-rng.uniform(0, 0.1, PAIRS) + 1j * rng.uniform(0, 3, PAIRS))
        radius, is_found, _ = by_quotient(with_eigenvalues(rng, logs, basis))
        found.append(bool(is_found))
        if is_found:
            assert abs(np.log(radius) - logs.real.max()) < 1e-12
    assert np.mean(found) > 0.8


@pytest.mark.parametrize("basis", ["sparse", "normal", "skewed"])
def test_rivals_that_float32_cannot_tell_apart(basis):
    rng = np.random.default_rng(1)
    for _ in range(300):
        rivals, gap = rng.integers(2, PAIRS + 1), 10 ** rng.uniform(-13, -2)
        # Real ones, scattered ones, a cluster, and those that powers make coincide.
        angles = [
            np.zeros(PAIRS),
            rng.uniform(0, 3, PAIRS),
            rng.choice([0, 1]) + gap * rng.uniform(0, 9, PAIRS),
            np.pi * rng.integers(1, 64, PAIRS) / 64 + gap * rng.normal(size=PAIRS),
        ][rng.integers(4)]
        behind = np.where(np.arange(PAIRS) < rivals, gap, 0.3)
        logs = -behind * rng.uniform(0, 1, PAIRS) + 1j * angles
        radius, is_sound = in_range(with_eigenvalues(rng, logs, basis))
        assert is_sound
        assert abs(np.log(radius) - logs.real.max()) < 2e-12


def test_a_jordan_block_is_left_to_others():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(2 * PAIRS,) * 2)).Q
    matrix = np.diag([0.9, 0.9, *np.linspace(-0.8, 0.8, 2 * PAIRS - 2)])
    matrix[0, 1] = 1
    assert not by_quotient(turn @ matrix @ turn.T)[1]
    assert not by_quotient(np.zeros_like(matrix))[1]
