"""Labels, resting players, and the true iterate of extragradient."""

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxgames import optax as jo
from tests.optax.shared import assert_close, field, start, stepper

PARAMS = {"g": {"w": np.ones(2), "b": np.ones(2)}, "d": [np.ones(2), None]}


@pytest.mark.parametrize(
    "labels",
    [
        None,
        {"g": "g", "d": "d"},
        {"g": {"w": "g", "b": "g"}, "d": ["d", None]},
        lambda params: {key: key for key in params},
    ],
)
def test_labels_may_be_a_tree_a_prefix_or_a_function(labels):
    optimizer = jo.players({"g": optax.sgd(1), "d": optax.sgd(2)}, labels, maximize="d")
    updates, _ = optimizer.update(PARAMS, optimizer.init(PARAMS))
    ones = np.ones(2)
    assert_close(updates, {"g": {"w": -ones, "b": -ones}, "d": [2 * ones, None]})


def test_a_callable_model_of_labels_is_a_tree():
    model = eqx.nn.Linear(2, 2, key=jax.random.key(0))
    labels = eqx.tree_at(lambda m: (m.weight, m.bias), model, ("down", "up"))
    for optimizer in (
        jo.players(optax.sgd(1), labels, maximize="up"),
        jo.players(optax.sgd(1), maximize="bias"),
    ):
        updates, _ = optimizer.update(model, optimizer.init(model))
        assert_close((updates.weight, updates.bias), (-model.weight, model.bias))


def test_several_of_three_players_maximise():
    params = (jnp.ones(2),) * 3
    optimizer = jo.players(optax.sgd(1), maximize=[0, 2])
    updates, _ = optimizer.update(params, optimizer.init(params))
    assert [float(u[0]) for u in updates] == [1, -1, 1]


@pytest.mark.usefixtures("standard_promotion")
def test_a_resting_player_is_untouched_even_by_nan():
    optimizer = jo.alternate(optax.adamw(0.1), turns={1: 5, 0: 1})
    params, update, movers = start(), jax.jit(optimizer.update), []
    state = optimizer.init(params)
    for _ in range(12):
        mover = (1, 0)[optax.tree.get(state, "turn")]
        movers.append(mover)
        grads = tuple(g if i == mover else g * np.nan for i, g in enumerate(params))
        updates, new = update(grads, state, params)
        rester = 1 - mover
        chex.assert_trees_all_equal(
            new.inner_states[rester], state.inner_states[rester]
        )
        assert not np.any(updates[rester]) and np.all(np.abs(updates[mover]) > 0)
        params, state = optax.apply_updates(params, updates), new
    assert movers == [1, 1, 1, 1, 1, 0] * 2
    assert [optax.tree.get(state.inner_states[i], "count") for i in (0, 1)] == [2, 10]


EXTRA = jo.extragradient(optax.sgd(0.1))


@pytest.mark.parametrize(
    "optimizer",
    [EXTRA, optax.apply_if_finite(optax.chain(EXTRA), 1), jo.players([EXTRA, EXTRA])],
)
def test_eval_params_is_the_true_iterate(optimizer):
    step = jax.jit(stepper(optimizer, field, False))
    carry = start(), optimizer.init(start())
    for _ in range(2):
        iterate = carry[0]
        assert_close(jo.eval_params(carry[1], carry[0]), iterate, 0)
        carry, ahead = step(carry)
        assert not np.allclose(ahead[0], iterate[0])
        assert_close(jo.eval_params(carry[1], ahead), iterate, 0)
        carry, _ = step(carry)


def test_eval_params_without_extragradient():
    assert_close(jo.eval_params(optax.adam(0.1).init(start()), start()), start(), 0)


def test_eval_params_keeps_vmapped_runs_apart():
    params = jnp.ones((2, 2))
    state = jax.vmap(EXTRA.init)(params)._replace(extrapolated=jnp.array([True, False]))
    assert jo.eval_params(state, params).tolist() == [[0, 0], [1, 1]]


def test_python_numbers_as_parameters():
    optimizer = jo.players(
        jo.extragradient(jo.optimistic(0.5, momentum=0.1)), maximize=1
    )
    updates, _ = optimizer.update((1.0, 2.0), optimizer.init((1.0, 1.0)), (1.0, 1.0))
    assert_close(updates, (-0.5, 1.0))


def test_extra_arguments_reach_the_inner_optimiser():
    inner = optax.polyak_sgd()
    for optimizer in (
        jo.extragradient(inner),
        jo.alternate(inner),
        jo.players([inner]),
    ):
        params = (jnp.array(2.0),)
        updates, _ = optimizer.update(params, optimizer.init(params), params, value=1.0)
        assert_close(updates, (-0.5,))


@pytest.mark.usefixtures("standard_promotion")
def test_a_player_may_accumulate_gradients():
    accumulating = optax.MultiSteps(optax.sgd(1.0), 2)
    optimizer, params = jo.players([accumulating, optax.sgd(1.0)]), start()
    first, state = optimizer.update(params, optimizer.init(params))
    second, _ = optimizer.update(params, state)
    assert_close((first[0], second[0]), (0 * params[0], -params[0]))


def test_a_players_projection_receives_that_players_branch():
    params = {"net": {"a": {"w": jnp.ones(2)}, "b": [jnp.ones(2), jnp.ones(1)]}}
    halve = jo.project(lambda a: {"w": a["w"] / 2})
    swap = jo.project(lambda b: [b[0] * 0, b[1] * 3])
    optimizer = jo.players({"a": halve, "b": swap}, {"net": {"a": "a", "b": "b"}})
    updates, _ = optimizer.update(params, optimizer.init(params), params)
    moved = optax.apply_updates(params, updates)
    assert [x.tolist() for x in jax.tree.leaves(moved)] == [[1, 1], [0, 0], [6]]
