"""Linearising a game, and what the analysis refuses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxgames as jg
from jaxgames import regions


def test_linearize_a_nonlinear_game_on_pytrees():
    def f(x, y, weight):
        return jnp.sin(x["a"]) * y[0] + weight * x["b"] ** 2 * y[1] - y[1] ** 2

    local = jg.linearize(jg.minimax(f), ({"a": 0, "b": 2}, np.ones(2)), args=(3.0,))
    J = np.array([[0, 0, 1, 0], [0, 6, 0, 12], [-1, 0, 0, 0], [0, -12, 0, 2]])
    np.testing.assert_allclose(local.matrix, J, atol=1e-14)
    assert local.players == (2, 2)
    expected = np.sort_complex(np.linalg.eigvals(J))
    np.testing.assert_allclose(np.sort_complex(local.eigenvalues), expected, atol=1e-12)
    assert (local.mu, local.sigma_min) == pytest.approx((0, 1))
    assert pytest.approx(np.linalg.norm(J, 2)) == local.L


def test_constraints_must_be_inactive():
    positive = optax.projections.projection_non_negative
    game = jg.minimax(lambda x, y: (x - 1) * (y - 1), projections=(positive, None))
    assert jg.linearize(game, (1, 1)).matrix.tolist() == [[0, 1], [-1, 0]]
    with pytest.raises(ValueError, match="constraint is active"):
        jg.linearize(game, (0, 2))


ALTERNATING, INTERVAL = jg.GDA(0.1, alternating=True), regions.Interval(1, 2)


class State(NamedTuple):
    point: object


class Clipped(jg.Method):
    step_size: float

    def init(self, z0):
        return State(z0)

    def step(self, game, state, *args):
        def move(z, field):
            return z - self.step_size * jnp.clip(field, -100, 100)

        return State(jax.tree.map(move, state.point, game.field(state.point)))


@pytest.mark.parametrize(
    ("method", "target", "message"),
    [
        (ALTERNATING, INTERVAL, "Bilinear, regions.ConvexConcave or linearize"),
        (jg.GDA((0.1, 0.2)), regions.Eigenvalues([1]), "a step size for each"),
        (ALTERNATING, jg.Linearization(np.eye(2)), "needs their sizes"),
        (jg.GDA, INTERVAL, "got the class GDA"),
        (jg.GDA(0.1), np.eye(2), r"Linearization\(J\) for a matrix"),
        (jg.GDA(0.1), regions.Interval([1, 2], 3), "must be scalars"),
        (jg.GDA(lambda t: 1 / (1.0 + t.astype(float))), INTERVAL, "vary from step"),
        (Clipped(0.1), INTERVAL, "not linear"),
    ],
)
def test_refusals(method, target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jg.spectral_radius(method, target)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jg.Linearization(np.ones((2, 3))), r"square matrix, got shape \(2, 3"),
        (lambda: jg.Linearization([[np.nan]]), "must be finite"),
        (lambda: jg.Linearization(np.eye(3), (1, 1)), "adds up to 2 variables"),
        (
            lambda: jg.linearize(jg.vector_field(lambda z: z), np.zeros(5001)),
            "estimate_spectrum",
        ),
        (lambda: jg.linearize(jg.vector_field(jnp.sqrt), 0.0), "NaN or infinite"),
    ],
)
def test_bad_jacobians(build, message):
    with pytest.raises(ValueError, match=message):
        build()
