"""Bad input raises at once, and the message shows the fix."""

import jax
import optax
import pytest

import jaxgames as jg
from jaxgames import optax as jo
from tests.optax.shared import f, field, start

SGD = optax.sgd(0.1)


def update(optimizer, *params, **extra):
    return optimizer.update(start(), optimizer.init(start()), *params, **extra)


@pytest.mark.parametrize(
    "optimizer",
    [
        jo.extragradient(SGD),
        jo.consensus(0.1, 1.0),
        jo.anderson(2),
        jo.project(lambda z: z),
        jo.from_method(jg.GDA(0.1)),
        jo.alternate(SGD),
        jo.players(jo.extragradient(SGD)),
    ],
)
def test_missing_params(optimizer):
    with pytest.raises(ValueError, match=r"update\(grads, state, params\)"):
        update(optax.chain(optimizer), grad_fn=field)


@pytest.mark.parametrize(
    "optimizer",
    [
        jo.consensus(0.1, 1.0),
        jo.players(jo.consensus(0.1, 1.0), maximize=1),
        jo.from_method(jg.Extragradient(0.1)),
        jo.from_method(jg.Hamiltonian(0.1)),
        jo.from_method(jg.GDA(0.1, alternating=True)),
    ],
)
def test_missing_grad_fn(optimizer):
    with pytest.raises(ValueError, match="grad_fn=lambda params"):
        update(optimizer, start())


def test_wrong_grad_fn():
    optimizer = jo.extragradient(SGD)
    with pytest.raises(TypeError, match="grad_fn must be a function"):
        update(optimizer, start(), grad_fn=start())
    with pytest.raises(ValueError, match="must return only the gradients"):
        update(optimizer, start(), grad_fn=jax.value_and_grad(lambda z: f(*z)))


def test_one_player_cannot_extrapolate_for_all():
    optimizer = jo.players([jo.extragradient(SGD), SGD])
    with pytest.raises(ValueError, match=r"extragradient\(players"):
        update(optimizer, start(), grad_fn=field)


def test_a_grad_fn_that_meets_a_mask_gets_a_hint():
    optimizer = optax.masked(jo.extragradient(SGD), (True, False))
    with pytest.raises(TypeError, match="apply the mask inside extragradient"):
        update(optimizer, start(), grad_fn=field)


@pytest.mark.parametrize("build", [jo.players, jo.alternate])
@pytest.mark.parametrize(
    ("optimizers", "labels", "maximize", "message"),
    [
        (
            SGD,
            ("gen", "critic"),
            "critc",
            "matches no parameter. Did you mean 'critic'",
        ),
        (SGD, None, "critic", r"The players are \[0, 1\]"),
        (SGD, None, "1", r"The players are \[0, 1\]"),
        ({"a": SGD, "b": SGD}, "a", None, "'b', which matches no parameter"),
        ({"a": SGD}, ("a", "b"), None, r"params\[1\] has no player.*Add 'b' to"),
        (SGD, ("a", None), None, r"params\[1\] has no player.*set_to_zero"),
        (SGD, ("a",), None, "does not give every parameter one player"),
    ],
)
def test_bad_labels(build, optimizers, labels, maximize, message):
    with pytest.raises(ValueError, match=message):
        build(optimizers, labels, maximize=maximize).init(start())


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jo.momentum(-0.1, 0.5), ValueError, "learning_rate must be at least"),
        (lambda: jo.momentum(0.1, float("nan")), ValueError, "momentum must be finite"),
        (lambda: jo.optimistic(0.1, "1"), TypeError, "optimism must be a real"),
        (lambda: jo.consensus(0.1, -1), ValueError, "penalty must be at least"),
        (lambda: jo.chebyshev(1.0, 4.0), ValueError, "at most center²"),
        (lambda: jo.extragradient(0.1), TypeError, "inner must be an optax"),
        (lambda: jo.extragradient(optax.adam), TypeError, "inner must be an optax"),
        (lambda: jo.players({"a": jg.GDA(1)}), TypeError, "from_method"),
        (lambda: jo.players({}), TypeError, "optimizers must be"),
        (lambda: jo.players(SGD).init(start()[0]), ValueError, "one array"),
        (lambda: jo.project(1.0), TypeError, "projection must be a function"),
        (lambda: jo.alternate(SGD, turns=5), TypeError, "each player a count"),
        (lambda: jo.alternate(SGD, turns=(5, 0)), ValueError, r"turns\[1\] must be at"),
        (lambda: jo.alternate(SGD, turns=[5]).init(start()), ValueError, "1 to turns"),
        (lambda: jo.from_method(jg.GDA), TypeError, "must be an instance"),
        (lambda: jo.from_method(jg.GDA(1), ("a", "b")), ValueError, "needs order"),
        (lambda: jo.from_method(jg.GDA(1), order=(0, 0)), ValueError, "label once"),
        (
            lambda: jo.from_method(jg.GDA(1, alternating=True)).init({"a": 1.0}),
            ValueError,
            "order=",
        ),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
