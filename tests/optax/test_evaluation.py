"""`eval_params` gives the true iterate from any form of a state, or raises."""

import flax.serialization
import jax
import jax.numpy as jnp
import numpy as np
import optax
import orbax.checkpoint as ocp
import pytest
from flax import nnx
from flax.training.train_state import TrainState

from jaxgames import optax as jo
from tests.optax.shared import assert_close

EXTRA = jo.extragradient(optax.sgd(0.5))
START = {"a": (np.ones(2), np.full(2, 2.0)), "b": {"value": np.full(3, 3.0)}}


def half_step(optimizer):
    updates, state = optimizer.update(START, optimizer.init(START), START)
    return state, optax.apply_updates(START, updates)


def through_orbax(tree, folder):
    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(folder / "run", tree)
        checkpointer.wait_until_finished()
        return checkpointer.restore(folder / "run")


def through_flax(tree, _):
    return flax.serialization.msgpack_restore(flax.serialization.to_bytes(tree))


@pytest.mark.parametrize("restore", [through_orbax, through_flax])
def test_a_checkpoint_restored_without_a_target(restore, tmp_path):
    each = jo.players({"a": EXTRA, "b": EXTRA})
    state, params = half_step(optax.chain(optax.clip(9.0), each))
    saved = restore({"state": state, "params": params}, tmp_path)
    assert_close(jo.eval_params(saved["state"], params), START)
    got = jo.eval_params(saved["state"], saved["params"])
    assert_close(jax.tree.leaves(got), jax.tree.leaves(START))


def test_an_nnx_optimizer_in_each_of_its_forms(tmp_path):
    model = nnx.Sequential(
        nnx.Linear(1, 2, rngs=nnx.Rngs(0)), nnx.BatchNorm(2, rngs=nnx.Rngs(0))
    )
    optimizer = nnx.Optimizer(model, EXTRA, wrt=nnx.Param)
    before = jax.tree.leaves(nnx.state(model, nnx.Param))
    optimizer.update(model, jax.tree.map(jnp.ones_like, nnx.state(model, nnx.Param)))
    whole = nnx.state(optimizer)
    restored = through_orbax(whole, tmp_path)
    forms = optimizer, optimizer.opt_state, whole, nnx.to_pure_dict(whole), restored
    for state in forms:
        for params in (model, nnx.state(model), nnx.state(model, nnx.Param)):
            true = nnx.state(jo.eval_params(state, params), nnx.Param)
            assert_close(jax.tree.leaves(true), before)
    assert model.layers[0].bias[0] == -0.5


def test_a_train_state():
    state = TrainState.create(apply_fn=None, params=START, tx=EXTRA)
    state = state.apply_gradients(grads=START)
    assert_close(jo.eval_params(state, state.params), START)


def test_what_it_cannot_read_is_refused():
    state, params = half_step(EXTRA)
    joined = {jax.tree_util.keystr(k): x for k, x in jax.tree.leaves_with_path(state)}
    for flat in (jax.tree.leaves(state), joined):
        with pytest.raises(ValueError, match="flattened"):
            jo.eval_params(flat, params)
    for other in (params["a"], {"params": params}, jax.tree.map(np.sum, params)):
        with pytest.raises(ValueError, match=r"params/.*has none such"):
            jo.eval_params(state, other)
    for wrong in (EXTRA, "checkpoints/100"):
        with pytest.raises(TypeError, match="must be an optimiser's state"):
            jo.eval_params(wrong, params)
