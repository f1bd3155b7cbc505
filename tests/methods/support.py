"""Games and loops that the tests of methods share."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxgames as jg

MATRIX = np.array(
    [
        [1.0, 0.2, 0.9, -0.4],
        [-0.1, 0.8, 0.3, 1.1],
        [-0.7, -0.5, 0.9, 0.1],
        [0.6, -1.0, 0.3, 0.7],
    ]
)
START = np.array([0.9, -0.6, 0.4, 0.8])


def field(z, xp=np):
    """A nonlinear, strongly monotone field with a Jacobian that is not normal."""
    return MATRIX.astype(z.dtype) @ z + 0.3 * xp.tanh(z) - 0.5


def jacobian(z):
    return MATRIX + 0.3 * np.diag(1 - np.tanh(z) ** 2)


def split(z):
    return z[:2], z[2:]


def joined(point):
    return jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(point)])


GAME = jg.vector_field(lambda z: split(field(joined(z), jnp)))


def iterates(method, game, z0, steps, *args):
    """The points after each step, as the rows of a matrix."""

    def step(state, _):
        state = method.step(game, state, *args)
        return state, joined(eqx.filter(state.point, eqx.is_inexact_array))

    return jax.lax.scan(step, method.init(z0), length=steps)[1]


def run(method, game, z0, steps, *args):
    """`iterates`, compiled with the numbers as arguments, as a NumPy array."""
    return np.asarray(eqx.filter_jit(iterates)(method, game, z0, steps, *args))
