"""`diagnose`, on games whose limits are known in closed form or from real runs."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import brentq

from jaxgames import optax as jo

from .shared import path

pytestmark = pytest.mark.usefixtures("standard_promotion")
POINT = jnp.array([1.0, 1.0]), jnp.array([1.0, 1.0])
TURN = np.kron([[0.0, 1], [-1, 0]], np.eye(2))
BOWL = np.diag([4.0, 1, 0.5, 0.1])


def linear(z, matrix):
    value = matrix @ jnp.concatenate(z)
    return value[:2], value[2:]


def diagnose(optimizer, *matrices, **options):
    state = optimizer.init(POINT)
    return jo.diagnose(optimizer, state, POINT, linear, list(matrices), **options)


def real_limit(optimizer_at, matrix, low, high):
    """The factor at which a real run's gradient grows tenfold in 50 steps."""

    @jax.jit
    def excess(factor):
        points = path(
            optimizer_at(factor), POINT, 50, lambda z: linear(z, matrix), True
        )
        lengths = jnp.linalg.norm(jnp.hstack(points) @ matrix.T, axis=1)
        return jnp.log(lengths.max() / np.linalg.norm(matrix.sum(axis=1)) / 10)

    return brentq(excess, low, high, xtol=1e-3)


def test_a_bowl_is_limited_by_its_stiffest_mode():
    found = diagnose(optax.sgd(0.05), BOWL)
    assert found.headroom == pytest.approx(2 / 4 / 0.05, rel=0.15)
    assert found.limited_by == "stiffness" and found.reliable
    assert (found.rotation, found.negative_curvature, found.growth) == (0, 0, 1)
    assert "can rise" in repr(found)
    assert "Multiply them by 0.2" in repr(diagnose(optax.sgd(1.0), BOWL))


def test_a_bilinear_game_cycles():
    found = diagnose(optax.sgd(0.1), TURN)
    assert found.headroom == pytest.approx((100**0.02 - 1) ** 0.5 / 0.1, rel=0.05)
    assert found.growth == pytest.approx(1.01**0.5, rel=1e-9)
    assert (found.limited_by, found.rotation) == ("rotation", pytest.approx(1))
    assert "extragradient" in repr(found)


def test_negative_curvature_is_reported_apart():
    found = diagnose(optax.sgd(0.05), BOWL - np.diag([0, 2.0, 0, 0]))
    assert found.negative_curvature == pytest.approx(0.25)
    assert found.headroom == pytest.approx(10, rel=0.15)
    assert found.growth == pytest.approx(1)


def test_batches_give_a_spread_and_it_compiles_once():
    traces = []

    def counted(z, matrix):
        traces.append(None)
        return linear(z, matrix)

    def found(rate, *scales):
        optimizer, batches = optax.sgd(rate), [x * BOWL for x in scales]
        return jo.diagnose(optimizer, optimizer.init(POINT), POINT, counted, batches)

    first, before = found(0.05, 1.0), len(traces)
    second = found(0.1, 0.5, 1.0, 2.0)
    assert len(traces) == before
    assert second.headroom == pytest.approx(first.headroom / 2)
    assert second.spread["headroom"] == pytest.approx(first.headroom * np.r_[0.25, 1])
    assert not second.reliable and "batches disagree" in repr(second)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda x: optax.sgd(0.02 * x, 0.9),
        lambda x: jo.extragradient(optax.sgd(0.02 * x)),
        lambda x: jo.alternate(jo.momentum(0.02 * x, -0.3)),
        lambda x: jo.players([optax.sgd(0.02 * x, 0.5), optax.sgd(0.06 * x)]),
    ],
    ids=["momentum", "extragradient", "alternate", "players"],
)
def test_the_headroom_is_that_of_real_runs(build):
    matrix = BOWL / 4 + 2 * TURN + np.diag([0.3, 0, 0.3], 1)
    wanted = real_limit(build, matrix, 0.01, 200)
    assert diagnose(build(1.0), matrix).headroom == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize("copies", [1, pytest.param(60, marks=pytest.mark.slow)])
def test_each_second_moment_rises_with_its_own_gradient(copies):
    """Adam on coordinates of unlike scales; with copies, only a sample is followed."""
    scales = np.diag([1, 30, 1, 0.1])
    matrix = np.kron(np.eye(copies), scales @ (BOWL / 4 + TURN) @ scales)
    start = jnp.linalg.solve(matrix, np.tile([1, 0.5, -2, 1], copies))
    moments = jnp.tile(jnp.array([9.0, 1, 4, 4]), copies)
    first, *rest = optax.adam(1.0).init(start)
    state = first._replace(count=first.count + 10_000, nu=moments), *rest

    @jax.jit
    def excess(factor):
        def step(carry, _):
            move, new = optax.adam(1e-4 * factor, 0.0).update(
                matrix @ carry[0], carry[1]
            )
            return (carry[0] + move, new), jnp.linalg.norm(matrix @ (carry[0] + move))

        lengths = jax.lax.scan(step, (start, state), length=50)[1]
        return jnp.log(lengths.max() / jnp.linalg.norm(matrix @ start) / 10)

    found = jo.diagnose(optax.adam(1e-4, 0.0), state, start, lambda z: matrix @ z)
    assert found.headroom == pytest.approx(brentq(excess, 1, 1e4), rel=0.15)


@pytest.mark.slow
def test_separate_optimisers_take_turns():
    each = optax.adam(0.01, 0.5), optax.rmsprop(0.02)
    grads, matrix = (jnp.array([1.0, 2]), jnp.array([3.0, 1])), BOWL / 4 + TURN
    states = tuple(x.update(g, x.init(g))[1] for x, g in zip(each, grads, strict=True))
    joint = jo.alternate(each)
    state = joint.update(grads, joint.init(POINT), POINT, grad_fn=lambda _: grads)[1]
    found = jo.diagnose(each, states, POINT, linear, [matrix])
    wanted = jo.diagnose(joint, state, POINT, linear, [matrix])
    assert found.headroom == pytest.approx(wanted.headroom, rel=1e-6)
    assert found.growth == pytest.approx(wanted.growth, rel=1e-9)


@pytest.mark.slow
def test_accumulation_clipping_and_projections():
    plain = diagnose(optax.sgd(0.05), BOWL).headroom
    found = diagnose(optax.MultiSteps(optax.sgd(0.05), 4), BOWL)
    assert found.headroom == pytest.approx(plain)
    box = jo.project(optax.projections.projection_non_negative)
    clip = optax.clip_by_global_norm(0.1)
    found = diagnose(optax.chain(clip, optax.sgd(0.05), box), BOWL)
    assert found.headroom == pytest.approx(plain)
    assert [x.split()[0] for x in found.caveats] == ["projections", "clipping"]


def test_flat_and_broken_games():
    found = diagnose(optax.sgd(0.1), 0 * BOWL)
    assert found.headroom == np.inf and not found.reliable
    with pytest.raises(ValueError, match="not finite"):
        diagnose(optax.sgd(0.1), np.nan * BOWL)
    with pytest.raises(ValueError, match="moves nothing"):
        diagnose(optax.sgd(0.0), BOWL)


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (optax.lion(0.1), "takes signs"),
        (optax.chain(optax.sgd(0.1), jo.anderson(3)), "Anderson"),
        pytest.param(jo.consensus(0.1, 0.1), "mixes", marks=pytest.mark.slow),
    ],
)
def test_other_optimisers_are_refused(optimizer, message):
    with pytest.raises(ValueError, match=message):
        diagnose(optimizer, BOWL)


def test_bad_arguments():
    sgd = optax.sgd(0.1)
    state = sgd.init(POINT)
    with pytest.raises(TypeError, match="grad_fn must be the function"):
        jo.diagnose(sgd, state, POINT, POINT)
    with pytest.raises(TypeError, match=r"write \[batch\]"):
        jo.diagnose(sgd, state, POINT, linear, (BOWL, BOWL))
    with pytest.raises(ValueError, match="empty"):
        jo.diagnose(sgd, state, POINT, linear, [])
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda z: jo.diagnose(sgd, state, z, linear, [BOWL]))(POINT)
    with pytest.raises(ValueError, match="state of the same chain"):
        jo.diagnose(optax.adam(0.1), state, POINT, linear, [BOWL])
    with pytest.raises(ValueError, match="just these entries"):
        jo.diagnose({"a": sgd}, state, POINT, linear, [BOWL])
