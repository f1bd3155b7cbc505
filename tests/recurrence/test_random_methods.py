"""Random linear multi-step methods, against their step matrices multiplied out."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgames as jg


class State(NamedTuple):
    point: tuple
    past: tuple
    count: jax.Array


class MultiStep(jg.Method):
    """`z⁺ = z + Σ pulls[k] (z - z_k) - η F(z + Σ leads[k] (z - z_k))`.

    The first axis of each array runs over the steps of a period.
    """

    step_sizes: jax.Array
    pulls: jax.Array
    leads: jax.Array
    in_turns: bool = eqx.field(static=True)

    def init(self, z0):
        return State(z0, (z0,) * self.pulls.shape[1], jnp.array(0))

    def step(self, game, state, *args):
        phase, z = state.count % len(self.pulls), list(state.point)

        def ahead(weights, i):
            pairs = zip(weights[phase], state.past, strict=True)
            return z[i] + sum(w * (z[i] - old[i]) for w, old in pairs)

        seen = [ahead(self.leads, i) for i in range(2)]
        for i in range(2):
            field = game.player_field(i, tuple(seen), *args)
            z[i] = ahead(self.pulls, i) - self.step_sizes[phase] * field
            seen[i] = z[i] if self.in_turns else seen[i]
        return State(tuple(z), (state.point, *state.past)[:-1], state.count + 1)


def multiplied(method, J, split):
    (period, memory), size = method.pulls.shape, len(J)
    product = eye = np.eye(size * (memory + 1))
    z, *past = np.split(eye, memory + 1)
    for eta, *weights in zip(
        method.step_sizes, method.pulls, method.leads, strict=True
    ):
        new, seen = (
            z + sum(w * (z - x) for w, x in zip(row, past, strict=True))
            for row in weights
        )
        new[:split] -= eta * J[:split] @ seen
        if method.in_turns:
            seen[:split] = new[:split]
        new[split:] -= eta * J[split:] @ seen
        product = np.vstack([new, eye[:-size]]) @ product
    return abs(np.linalg.eigvals(product)).max() ** (1 / period)


SEEDS = [*range(4), *(pytest.param(x, marks=pytest.mark.slow) for x in range(4, 24))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_radius_is_that_of_the_multiplied_matrices(seed):
    rng, in_turns = np.random.default_rng(seed), bool(seed % 2)
    period, memory = rng.choice([2, 3, 11]) if seed % 4 > 1 else 1, rng.integers(1, 4)
    weights = rng.normal(0, 0.2, (2, period, memory))
    method = MultiStep(rng.uniform(0.05, 0.6, period), *weights, in_turns)

    J = rng.normal(size=(5, 5))
    found = jg.spectral_radius(method, jg.Linearization(J, (2, 3)))
    assert float(found) == pytest.approx(multiplied(method, J, 2), rel=1e-9)

    # A game that splits, which takes the kernel of the regions.
    a, b, c = map(np.diag, rng.uniform(0.1, 1, (3, 3)))
    J = np.block([[a, b], [-b, c]])
    found = jg.spectral_radius(method, jg.Linearization(J, (3, 3)))
    assert float(found) == pytest.approx(multiplied(method, J, 3), rel=1e-9)
