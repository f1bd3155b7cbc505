"""A method as a user would write it, and games that several test files share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxgames as jg

XY = jg.minimax(lambda x, y: x * y)
AFFINE = jg.vector_field(lambda z, J, b: J @ z + b)

# Strongly monotone, and neither symmetric nor normal.
MATRIX = np.array([[1.0, 2.0, 0.0], [-1.5, 1.0, 0.5], [0.3, -1.0, 2.0]])
OFFSET = np.array([1.0, -2.0, 0.5])


class State(NamedTuple):
    point: object


class Descent(jg.Method):
    step_size: float

    def init(self, z0):
        return State(z0)

    def step(self, game, state, *args):
        field = game.field(state.point, *args)
        return State(
            jax.tree.map(lambda z, g: z - self.step_size * g, state.point, field)
        )


def box(bound):
    return lambda z: jnp.clip(z, -bound, bound)


def momentum_radius(J, step_size, momentum):
    """Heavy ball's spectral radius, by the quadratic formula."""
    step_size, momentum = (
        np.asarray(step_size)[..., None],
        np.asarray(momentum)[..., None],
    )
    trace = 1 + momentum - step_size * np.linalg.eigvals(J).astype(complex)
    root = np.sqrt(trace**2 - 4 * momentum)
    return np.maximum(abs(trace + root), abs(trace - root)).max(axis=-1) / 2
