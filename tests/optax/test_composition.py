"""A composition that cannot work warns, and the remedy that it names does work."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxgames as jg
from jaxgames import optax as jo
from tests.optax.shared import assert_close, field, path, start, stepper

pytestmark = pytest.mark.usefixtures("standard_promotion")

SGD = optax.sgd(0.2)
MIXED = optax.chain(SGD, jo.anderson(4))
CLAMP = jo.project(optax.projections.projection_non_negative)
EXTRA = jo.extragradient(SGD)
SCALE = optax.scale(0.2)


def trace(optimizer, one_call):
    step = stepper(optimizer, field, one_call)
    return jax.eval_shape(lambda z: step((z, optimizer.init(z))), start())


MISUSES = [
    (jo.players([MIXED, MIXED]), False, "one player alone"),
    (jo.players([MIXED, SGD]), False, "one player alone"),
    (jo.alternate(MIXED), True, "one player alone"),
    (optax.partition({0: MIXED, 1: MIXED}, (0, 1)), False, "one player alone"),
    (jo.players([jo.from_method(jg.Anderson(jg.GDA(0.1))), SGD]), False, "alone"),
    (jo.extragradient(optax.MultiSteps(SGD, 2)), False, "Accumulate outside"),
    (jo.extragradient(optax.chain(SGD, optax.apply_every(2))), True, "outside"),
    (jo.extragradient(MIXED), True, "Mix whole steps"),
    (jo.extragradient(jo.alternate(SGD)), False, "Pass grad_fn"),
    (optax.chain(EXTRA, SCALE), False, "Move it inside"),
    (optax.chain(EXTRA, SCALE), True, "Move it inside"),
    (optax.chain(jo.players([EXTRA, EXTRA]), SCALE), False, "Move it inside"),
    (optax.named_chain(("a", EXTRA), ("b", SCALE)), False, "Move it inside"),
    (optax.apply_if_finite(optax.chain(EXTRA, SCALE), 3), False, "Move it inside"),
    (optax.chain(jo.alternate(SGD), SCALE), True, "Move it inside"),
    (optax.chain(EXTRA, jo.anderson(4)), False, "a whole step"),
    (optax.chain(jo.alternate(SGD), jo.anderson(4)), False, "a whole step"),
    (optax.chain(SGD, CLAMP, jo.anderson(4)), False, "Project once more"),
    (
        optax.chain(jo.players([SGD, optax.chain(SGD, CLAMP)]), jo.anderson(4)),
        False,
        "Project once more",
    ),
]


@pytest.mark.parametrize(("optimizer", "one_call", "message"), MISUSES)
def test_misuse_warns(optimizer, one_call, message):
    with pytest.warns(UserWarning, match=message):
        trace(optimizer, one_call)


@pytest.mark.parametrize(
    ("optimizer", "one_call"),
    [
        (optax.chain(optax.clip(1.0), EXTRA, CLAMP), False),
        (optax.chain(EXTRA, jo.anderson(4)), True),
        (optax.chain(jo.alternate(SGD), SCALE), False),
        (optax.MultiSteps(EXTRA, 2), False),
        (jo.players([EXTRA, EXTRA]), False),
        (jo.players(MIXED), False),
        (jo.alternate([SGD, MIXED], turns=(5, 1)), True),
        (jo.extragradient(optax.MultiSteps(SGD, 2), extrapolation=SGD), False),
        (jo.extragradient(jo.alternate(SGD)), True),
    ],
)
def test_sound_compositions_are_quiet(optimizer, one_call):
    """A warning is an error in these tests."""
    assert trace(optimizer, one_call)[1] == jax.eval_shape(start)


def test_a_projection_after_anderson_keeps_the_constraint():
    def lagrangian(z):
        w, multiplier = z
        return (w - 0.5) ** 2 @ jnp.array([1.0, 0.1]) + multiplier * (w @ w - 1)

    slow = optax.sgd(0.05)
    optimizer = optax.chain(
        jo.players([slow, optax.chain(slow, CLAMP)], maximize=1),
        jo.anderson(5),
        jo.players([optax.identity(), CLAMP]),
    )
    first = jnp.array([2.0, -2.0]), jnp.zeros(())
    w, multiplier = path(optimizer, first, 500, jax.grad(lagrangian))
    assert multiplier.min() == 0
    np.testing.assert_allclose(w[-1], 0.5, atol=1e-8)


def test_extragradient_hands_on_grad_fn():
    """Around consensus it is extragradient on the field `F + J'F`."""

    def adjusted(z):
        value, pull = jax.vjp(field, z)
        return jax.tree.map(jnp.add, value, pull(value)[0])

    got = path(jo.extragradient(jo.consensus(0.1, 1.0)), start(), 5, field, True)
    wanted = path(jo.extragradient(optax.sgd(0.1)), start(), 5, adjusted, True)
    assert_close(got, wanted)


def test_a_methods_coefficient_is_scheduled_by_injection():
    schedule = optax.linear_schedule(-0.5, 0.5, 4)
    injected = optax.inject_hyperparams(
        lambda momentum: jo.from_method(jg.Momentum(0.1, momentum))
    )(schedule)
    wanted = path(jo.momentum(0.1, schedule), start(), 6)
    assert_close(path(injected, start(), 6), wanted)
