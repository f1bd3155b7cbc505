"""Sweeps of methods whose clock needs the values of some settings."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgames as jg
from jaxgames.regions import Eigenvalues
from tests.grids.helpers import REGION, VALUES

ETAS = np.linspace(0.02, 0.2, 5)


class LongStep(jg.Equation):
    """GDA with one step in every `period` three times as long."""

    step_size: float
    period: int

    def update(self, F, z):
        is_long = F.count % jnp.asarray(self.period, F.count.dtype) == 0
        return z - self.step_size * jnp.where(is_long, 3.0, 1.0) * F(z)


def long_step(step_size, period, values=VALUES):
    x = np.multiply.outer(step_size, values)
    return abs((1 - 3 * x) * (1 - x) ** (period - 1)).max(axis=-1) ** (1 / period)


def radii(*args, **keywords):
    return jg.sweep(*args, **keywords)["spectral_radius"].values


@pytest.mark.parametrize("period", [4, 4.0])
def test_a_fixed_period_leaves_the_other_settings_traced(period):
    def method(step_size, period):
        built.append(period)
        return LongStep(step_size, period)

    built, etas = [], np.linspace(0.02, 0.2, 100)
    found = radii(method, REGION, step_size=etas, period=period)
    assert_allclose(found, long_step(etas, 4))
    assert len(built) < 30


def test_an_axis_of_periods():
    found = radii(LongStep, REGION, period=[1, 2, 5], step_size=ETAS)
    assert_allclose(found, [long_step(ETAS, period) for period in (1, 2, 5)])


@pytest.mark.parametrize("kind", [np.int64, jnp.asarray, float])
def test_the_period_of_an_instance_is_part_of_its_program(kind):
    for period in (2, 3):
        method = LongStep(0.1, kind(period))
        found = radii(method, lambda a: Eigenvalues(a * VALUES), a=10 * ETAS)
        assert_allclose(found, long_step(ETAS, period))


@pytest.mark.parametrize("has_matrix", [False, True])
def test_the_steps_of_lookahead_are_an_axis(has_matrix):
    def method(step_size, steps, mix):
        return jg.Lookahead(jg.GDA(step_size), steps, mix)

    target = jg.Linearization([[1, 2], [-2, 1]]) if has_matrix else Eigenvalues(1 + 2j)
    found = radii(method, target, steps=[2, 5], step_size=ETAS, mix=0.4)
    k = np.array([[2], [5]])
    assert_allclose(found, abs(0.6 + 0.4 * (1 - ETAS * (1 + 2j)) ** k) ** (1 / k))


def test_a_clock_that_never_repeats_is_refused_by_name():
    class Decaying(jg.Equation):
        step_size: float

        def update(self, F, z):
            return z - self.step_size / (1.0 + F.count.astype(float)) * F(z)

    with pytest.raises(ValueError, match=r"Decaying has no spectral radius.*limit"):
        radii(Decaying, REGION, step_size=ETAS)
