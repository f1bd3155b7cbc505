"""Writing a method as its equation."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgames as jg

A = np.array([[1.0, 2.0], [0.5, -1.0]])
GAME = jg.minimax(lambda x, y: x["w"] @ A @ y + x["w"] @ x["w"] / 2)
J = np.block([[np.eye(2), A], [-A.T, np.zeros((2, 2))]])
START, FLAT = (
    ({"w": jnp.array([1.0, -2.0])}, jnp.array([0.5, 3.0])),
    np.array([1, -2, 0.5, 3]),
)


def after(method, steps):
    state = method.init(START)
    for _ in range(steps):
        state = method.step(GAME, state)
    return np.concatenate([state.point[0]["w"], state.point[1]])


def equation(rule, **members):
    return type("Own", (jg.Equation,), {"update": rule, **members})()


class Reflected(jg.Equation):
    step_size: float
    alternating: bool = eqx.field(default=False, static=True)

    def update(self, F, z, previous):
        return z - self.step_size * F(2 * z - previous), z


def test_memory_starts_at_the_point():
    first = FLAT - 0.1 * J @ FLAT
    np.testing.assert_allclose(
        after(Reflected(0.1), 2), first - 0.1 * J @ (2 * first - FLAT)
    )


def test_a_field_named_alternating_gives_turns():
    expected = after(jg.GDA(0.1, alternating=True), 1)
    np.testing.assert_allclose(after(Reflected(0.1, alternating=True), 1), expected)


def test_jacobian_products_players_and_inner_products():
    def update(self, F, z):
        field, jacobian = F.linearize(z)
        z = z - (0.1, 0.2) * (jacobian @ field - jacobian.T @ field) / (field @ field)
        return z.with_part(1, z[1] - np.float64(0.3) * F.player(1, z))

    field = J @ FLAT
    z = FLAT - np.repeat([0.1, 0.2], 2) * ((J - J.T) @ field) / (field @ field)
    z[2:] -= 0.3 * (J @ z)[2:]
    np.testing.assert_allclose(after(equation(update), 1), z)


def test_start_remembers_a_number():
    method = equation(
        lambda self, F, z, size: (z - size * F(z), size / 2),
        start=lambda self, z: {"size": 0.2},
    )
    expected = (np.eye(4) - 0.1 * J) @ (np.eye(4) - 0.2 * J) @ FLAT
    np.testing.assert_allclose(after(method, 2), expected)
    assert method.init(START).size == 0.2


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda self, F, z, previous: z, "must return z, previous"),
        (lambda self, F, z, scale=1: (z, scale), "only 0 and 0j are defaults"),
        (lambda self, F, z, count: (z, count), "part of every state"),
        (lambda self, F, z: z - 1j * F(z), "complex value for a real one"),
        (lambda self, F, z: z - F(z) * jnp.sqrt, "F.current"),
    ],
)
def test_slips_are_named(update, message):
    with pytest.raises(TypeError, match=message):
        after(equation(update), 1)
