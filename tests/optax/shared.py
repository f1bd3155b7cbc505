"""A small nonlinear game, a training loop, and one case of each transformation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxgames as jg
from jaxgames import optax as jo

COUPLING = np.array([[1.0, -0.5], [0.3, 0.8], [0.6, 0.2]])


def start(dtype=float):
    return jnp.array([1.0, -0.5, 0.25], dtype), jnp.array([0.75, -1.0], dtype)


def f(x, y):
    coupling = jnp.asarray(COUPLING.astype(x.dtype))
    return 0.1 * jnp.sum(jnp.sin(x) ** 2) + x @ coupling @ y - 0.05 * y @ y


grad_f = jax.grad(lambda z: f(*z))


def field(z):
    gx, gy = grad_f(z)
    return gx, -gy


def stepper(optimizer, grad_fn, one_call):
    def step(carry, _=None):
        params, state = carry
        extra = {"grad_fn": grad_fn} if one_call else {}
        updates, state = optimizer.update(grad_fn(params), state, params, **extra)
        params = optax.apply_updates(params, updates)
        return (params, state), params

    return step


def path(optimizer, params, steps, grad_fn=field, one_call=False):
    """The parameters after each call. The scan refuses a state that changes type."""
    step = stepper(optimizer, grad_fn, one_call)
    return jax.jit(
        lambda p: jax.lax.scan(step, (p, optimizer.init(p)), None, steps)[1]
    )(params)


def assert_close(got, wanted, tolerance=1e-12):
    assert jax.tree.structure(got) == jax.tree.structure(wanted)
    for a, b in zip(jax.tree.leaves(got), jax.tree.leaves(wanted), strict=True):
        a, b = np.asarray(a, float), np.asarray(b, float)
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance, equal_nan=False)


def every(n, tree):
    """The entries of a path after calls n, 2n, ..."""
    return jax.tree.map(lambda x: np.asarray(x)[n - 1 :: n], tree)


def adam_by_hand(moments, gradient, rate):
    """One Adam update in NumPy; `moments` is (first, second, count)."""
    first, second, count = moments
    first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
    count += 1
    unbiased = first / (1 - 0.9**count), second / (1 - 0.999**count)
    return -rate * unbiased[0] / (np.sqrt(unbiased[1]) + 1e-8), (first, second, count)


def grads_by_hand(x, y):
    return 0.1 * np.sin(2 * x) + COUPLING @ y, COUPLING.T @ x - 0.1 * y


class Case(NamedTuple):
    name: str
    build: object
    one_call: bool = False


def _both(rate):
    return [jo.momentum(rate, 0.25), optax.chain(optax.sgd(rate), jo.project(_box))]


def _box(tree):
    return jax.tree.map(
        lambda x: jnp.clip(x, *np.array([-0.875, 0.875], x.dtype)), tree
    )


def _halves(tree):
    """Labels 0 and 1 for the two arrays, wherever in the tree they are."""
    return jax.tree.unflatten(jax.tree.structure(tree), [0, 1])


CASES = {
    case.name: case
    for case in (
        Case("momentum", lambda rate: jo.momentum(rate, -0.5)),
        Case("optimistic", lambda rate: jo.optimistic(rate)),
        Case("chebyshev", lambda rate: jo.chebyshev(1 / rate, -4.0)),
        Case("anderson", lambda rate: optax.chain(optax.sgd(4 * rate), jo.anderson(3))),
        Case("two-calls", lambda rate: jo.extragradient(optax.sgd(rate, 0.5))),
        Case("one-call", lambda rate: jo.extragradient(optax.sgd(rate)), True),
        Case("consensus", lambda rate: jo.consensus(rate, 0.5, 0.25), True),
        Case("method", lambda rate: jo.from_method(jg.Extragradient(rate)), True),
        Case("players", lambda rate: jo.players(_both(rate), _halves, maximize=1)),
        Case("turns", lambda rate: jo.alternate(_both(rate), _halves, turns=(1, 3))),
        Case("rounds", lambda r: jo.alternate(_both(r), _halves, turns=(2, 1)), True),
    )
}
