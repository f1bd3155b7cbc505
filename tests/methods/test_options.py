"""Step sizes for each player, schedules, and arguments that make no sense."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgames as jg
from tests.methods.support import GAME, START, field, run, split


@pytest.mark.parametrize("alternating", [False, True])
def test_each_player_has_a_step_size_or_a_schedule(alternating):
    def schedule(count):
        return jnp.where(count < 2, 0.25, 0.125)

    method = jg.Momentum((0.1, schedule), 0.25, alternating, damped_start=True)
    z, before = START.copy(), START
    for k, got in enumerate(run(method, GAME, split(START), 4)):
        old, damping = z.copy(), 0.8 if k == 0 else 1
        z[:2] += 0.25 * (old - before)[:2] - damping * 0.1 * field(old)[:2]
        seen, eta = z if alternating else old, 0.25 if k < 2 else 0.125
        z[2:] += 0.25 * (old - before)[2:] - damping * eta * field(seen)[2:]
        before = old
        np.testing.assert_allclose(got, z, atol=1e-14, rtol=0)


def test_the_implicit_step_takes_a_step_size_for_each_player():
    (w,) = run(jg.ProximalPoint((0.5, lambda count: 4.0)), GAME, split(START), 1)
    np.testing.assert_allclose(w + np.repeat([0.5, 4], 2) * field(w), START, atol=1e-14)


def test_python_integers_are_numbers():
    method = jg.Momentum(1, 0)
    state = method.step(jg.minimax(lambda x, y: x * y), method.init((2, 3)))
    assert state.point == (-1.0, 5.0)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: jg.GDA(-0.1), ValueError, "step_size must be at least 0"),
        (lambda: jg.GDA("fast"), TypeError, "step_size must be a real"),
        (lambda: jg.GDA(0.1, 0.9), TypeError, "alternating must be True or False"),
        (lambda: jg.Momentum(0.1, np.nan), ValueError, "momentum must be finite"),
        (lambda: jg.Extragradient(1, extrapolation_steps=0), ValueError, "at least 1"),
        (lambda: jg.Consensus(0.1, -1), ValueError, "penalty must be at least 0"),
        (lambda: jg.RealSpectrumMomentum(1, 0, 0), ValueError, "must be positive"),
        (lambda: jg.Chebyshev(0, -1), ValueError, "center must be positive"),
        (lambda: jg.Chebyshev(2, 5), ValueError, "at most center²"),
        (lambda: jg.AdaptiveExtragradient(0), ValueError, "must be positive"),
        (lambda: jg.Anderson(jg.GDA(1), 0), ValueError, "memory must be at least 1"),
        (lambda: jg.Anderson(jg.GDA(1), 2.5), TypeError, "memory must be a Python int"),
        (lambda: jg.Anderson(jg.GDA), TypeError, "must be an instance"),
        (lambda: jg.Anderson(jg.Anderson(jg.GDA(1))), TypeError, "already an Anderson"),
        (lambda: jg.Anderson(jg.GDA(1), damping=2), ValueError, "at most 1"),
        (lambda: jg.Anderson(jg.GDA(1), damping=-1), ValueError, "at least 0"),
        (lambda: jg.Anderson(jg.GDA(1), regularization=-1), ValueError, "at least 0"),
    ],
)
def test_bad_hyperparameters_are_named_at_once(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("method", "z0", "message"),
    [
        (jg.GDA((0.1, 0.2, 0.3)), (1.0, 2.0), "3 step sizes"),
        (jg.GDA((0.1, 0.2, 0.3), alternating=True), (1.0, 2.0), "3 step sizes"),
        (jg.GDA(np.ones(2)), (1.0, 2.0), "must be a scalar"),
        (jg.Chebyshev(np.ones(2), 0), (1.0, 2.0), "must be a scalar"),
        (jg.GDA(0.1, alternating=True), np.ones(2), "needs players"),
    ],
)
def test_a_method_that_does_not_fit_the_point_says_so(method, z0, message):
    with pytest.raises(ValueError, match=message):
        method.step(jg.vector_field(lambda z: z), method.init(z0))


@pytest.mark.parametrize(
    "method",
    [jg.Anderson(jg.GDA(1)), jg.AdaptiveExtragradient(), jg.AnchoredExtragradient(1)],
    ids=repr,
)
def test_a_method_without_a_recurrence_points_to_the_measured_rate(method):
    with pytest.raises(ValueError, match=r"no linear recurrence.*trajectory"):
        jg.spectral_radius(method, jg.regions.Interval(1, 2))


@pytest.mark.parametrize(
    "method",
    [
        jg.Momentum(0.1, -0.5, alternating=True),
        jg.Extragradient(0.1, extrapolation_steps=2),
        jg.Consensus(0.1, 1),
    ],
    ids=repr,
)
def test_the_cost_of_a_users_method_is_counted_also_under_jit(method):
    class Copy(jg.Method):
        inner: jg.Method

        def init(self, z0):
            return self.inner.init(z0)

        def step(self, game, state):
            return self.inner.step(game, state)

    counts = []
    jax.eval_shape(lambda copy: counts.append(copy.evaluations_per_step), Copy(method))
    assert counts == [method.evaluations_per_step]
