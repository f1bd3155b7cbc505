import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy.special import eval_chebyt, eval_chebyu

import jaxgames as jg
from jaxgames import theory
from jaxgames.regions import Cross, Ellipse, Interval
from jaxgames.theory import residual_polynomial

J = np.array([[1.0, 4, 0], [-0.5, 0.3, 2], [0, 0, 2]])


class State(eqx.Module):
    point: object


class Heun(jg.Method):
    step_size: float

    def init(self, z0):
        return State(z0)

    def step(self, game, state, *args):
        def along(field):
            return jax.tree.map(lambda z, g: z - self.step_size * g, state.point, field)

        first = game.field(state.point, *args)
        second = game.field(along(first), *args)
        return State(along(jax.tree.map(lambda a, b: (a + b) / 2, first, second)))


@pytest.mark.parametrize(
    "method",
    [
        Heun(0.2),
        pytest.param(jg.Optimistic(0.1, 0.4, -0.2), marks=pytest.mark.slow),
        pytest.param(jg.PastExtragradient(0.1), marks=pytest.mark.slow),
        pytest.param(jg.AnchoredExtragradient(0.1), marks=pytest.mark.slow),
        jg.GDA(lambda count: 100 / (count.astype(float) + 400)),
    ],
    ids=lambda method: type(method).__name__,
)
def test_polynomial_of_the_jacobian_is_the_run(method):
    start = np.array([1.0, -2, 0.5])
    state, game = method.init(jnp.asarray(start)), jg.vector_field(lambda z: J @ z)
    for _ in range(4):
        state = method.step(game, state)
    p = residual_polynomial(method, 4)
    coefficients = np.asarray(p.coefficients)
    assert coefficients[0] == pytest.approx(1)
    matrix = sum(c * np.linalg.matrix_power(J, k) for k, c in enumerate(coefficients))
    np.testing.assert_allclose(matrix @ start, state.point, rtol=1e-12)
    assert p(1 + 2j) == pytest.approx(np.polyval(coefficients[::-1], 1 + 2j), rel=1e-12)


def test_chebyshev_iteration_has_the_chebyshev_polynomial_at_high_degree():
    points = 5 + 3 * np.cos(np.arange(7)) + 4j * np.sin(np.arange(7))
    for region, focus in [(Ellipse(5, 3, 4), 1j * 7**0.5), (Interval(1, 9), 4)]:
        p = residual_polynomial(theory.optimal_chebyshev(region), 80)
        T = Chebyshev.basis(80)
        expected = T((5 - points) / focus) / T(5 / focus)
        np.testing.assert_allclose(p(points), expected, rtol=1e-10)


def test_closed_form_on_a_cross_needs_the_damped_first_step():
    damped = theory.optimal_extragradient(Cross(1, 20, 30))
    m, t = damped.momentum, 30
    points = np.r_[np.linspace(1, 20, 4), 10.5 + 30j * np.linspace(0, 1, 3)]
    link = theory.link_function(damped, points).real
    mix = 2 * m * eval_chebyt(t, link) + (1 - m) * eval_chebyu(t, link)
    closed_form = m ** (t / 2) * mix / (1 + m)
    np.testing.assert_allclose(
        residual_polynomial(damped, t)(points), closed_form, rtol=1e-9
    )
    printed = jg.Extragradient(damped.step_size, damped.extrapolation, m)
    assert np.max(abs(residual_polynomial(printed, t)(points)) / abs(closed_form)) > 5


def test_eigenvalues_bound_the_distance_only_if_the_jacobian_is_normal():
    """Zhang and Wang's (14) and Kim et al. state this bound for every Jacobian."""
    method, skewed = jg.Optimistic(0.1), np.array([[1.0, 30], [0, 2]])
    largest = abs(residual_polynomial(method, 1)(np.linalg.eigvals(skewed))).max()
    state = method.step(
        jg.vector_field(lambda z: skewed @ z), method.init(np.eye(2)[1])
    )
    assert largest < 1 < np.linalg.norm(state.point)


def test_traces_and_differentiates():
    def last(step_size):
        return residual_polynomial(Heun(step_size), 1).coefficients[-1]

    slopes = jax.jit(jax.vmap(jax.grad(last)))(jnp.array([0.1, 0.3]))
    np.testing.assert_allclose(slopes, [0.1, 0.3])

    def value(step_size):
        return residual_polynomial(Heun(step_size), 1)(1.0).real

    assert jax.jit(jax.grad(value))(0.25) == pytest.approx(-0.75)


def test_no_steps_leave_the_error_alone():
    assert residual_polynomial(Heun(0.2), 0).coefficients.tolist() == [1]


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (jg.GDA(0.1, alternating=True), "players"),
        (jg.Hamiltonian(0.1), "transpose"),
        (jg.ProximalPoint(0.1), "rational"),
        (jg.AdaptiveExtragradient(0.1), "not linear"),
    ],
)
def test_other_methods_are_refused(method, reason):
    with pytest.raises(ValueError, match=f"has no residual polynomial: .*{reason}"):
        residual_polynomial(method, 3)


def test_bad_arguments_are_refused():
    with pytest.raises(TypeError, match="got the class GDA"):
        residual_polynomial(jg.GDA, 3)
    with pytest.raises(ValueError, match="steps must be at least 0"):
        residual_polynomial(jg.GDA(0.1), -1)
