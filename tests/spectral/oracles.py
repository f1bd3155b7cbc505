"""Radii worked out without the library's analysis, and a method of a user's own."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxgames as jg


def roots_of(*coefficients):
    """The roots of a monic polynomial, by LAPACK."""
    row = np.stack(np.broadcast_arrays(*coefficients), axis=-1)
    order = row.shape[-1]
    companion = np.zeros((*row.shape, order), row.dtype) + np.eye(order, k=-1)
    companion[..., 0, :] = -row
    return np.linalg.eigvals(companion)


def largest_root(*coefficients):
    return abs(roots_of(*coefficients)).max(axis=-1)


def optimistic_radius(eigenvalues, step_size, optimism, momentum):
    scaled = step_size * np.asarray(eigenvalues)
    return largest_root(
        (1 + optimism) * scaled - 1 - momentum, momentum - optimism * scaled
    )


def alternating_momentum_radius(a, b, c, step_size, momentum):
    """On `a x²/2 + b x y - c y²/2`: the roots of `P_a(z) P_c(z) + η² b² z³`."""
    p, q = step_size * a - 1 - momentum, step_size * c - 1 - momentum
    return largest_root(
        p + q + (step_size * b) ** 2,
        p * q + 2 * momentum,
        momentum * (p + q),
        momentum**2,
    )


@eqx.filter_jit
def step_jacobian(method, game, z):
    """`jacfwd` of a late step, over every floating-point leaf of the state."""
    method = method.limit()
    state = jax.lax.fori_loop(0, 3, lambda _, s: method.step(game, s), method.init(z))
    floats, rest = eqx.partition(state, eqx.is_inexact_array)
    flat, unravel = ravel_pytree(floats)

    def step(flat):
        after = method.step(game, eqx.combine(unravel(flat), rest))
        return ravel_pytree(eqx.filter(after, eqx.is_inexact_array))[0]

    return jax.jacfwd(step)(flat)


class History(NamedTuple):
    point: object
    past: tuple


class LongMemory(jg.Method):
    """`z⁺ = z - η F(z) + Σ weights[k] (z - z_k)` over the earlier points `z_k`."""

    step_size: float
    weights: jax.Array

    def init(self, z0):
        return History(z0, (z0,) * len(self.weights))

    def step(self, game, state, *args):
        def move(z, field, *past):
            pulls = (w * (z - old) for w, old in zip(self.weights, past, strict=True))
            return z - self.step_size * field + sum(pulls, jnp.zeros_like(z))

        field = game.field(state.point, *args)
        point = jax.tree.map(move, state.point, field, *state.past)
        return History(point, (state.point, *state.past[:-1]))


def long_memory_radius(eigenvalues, step_size, weights):
    first = step_size * np.asarray(eigenvalues) - 1 - sum(weights)
    return largest_root(first, *weights)
