"""The implicit step of a general game."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.sparse.linalg

import jaxgames as jg
from tests.methods.support import MATRIX, START


@pytest.mark.parametrize(("dtype", "far"), [("float64", 1e200), ("float32", 1e25)])
def test_is_accurate_to_the_dtype_at_any_scale_and_step_size(dtype, far):
    matrix = MATRIX.astype(dtype)
    with jax.enable_x64(dtype == "float64"):
        resolvent = jax.jit(jg.vector_field(lambda z: matrix @ z).resolvent)
        for size in (0, 1 / far, 1, far):
            for step_size in (1e-6, 1.0, 1e6):
                w, found = resolvent((size * START).astype(dtype), step_size)
                wanted = size * np.linalg.solve(np.eye(4) + step_size * MATRIX, START)
                assert found
                assert w.dtype == dtype
                error = np.abs(np.asarray(w) - wanted).max()
                assert error <= 20 * np.finfo(dtype).eps * np.abs(wanted).max()


def test_nonlinear_steps_are_found_or_reported():
    def F(z, kind):
        choices = [jnp.arctan(z), jnp.exp(z) - 1, z - 1e3, -z, z**2 + 1, z * jnp.nan]
        return jnp.stack(choices)[kind]

    resolvent = jax.jit(jg.vector_field(F).resolvent)
    # Undamped Newton diverges on the first; rounding dominates the last two.
    w, found = resolvent(10.0, 100.0, 0)
    assert found
    assert w == pytest.approx(
        scipy.optimize.brentq(lambda w: w + 100 * np.arctan(w) - 10, 0, 1)
    )
    assert resolvent(3e-15, 1.0, 1)[1]
    w, found = resolvent(0.3, 1e12, 2)
    assert found
    assert w == pytest.approx((0.3 + 1e15) / (1 + 1e12), rel=1e-15)
    for z, kind in [(1.0, 3), (1e-30, 3), (0.0, 4), (1.0, 5)]:
        w, found = resolvent(z, 1.0, kind)
        assert not found
        assert np.isfinite(w)


def test_a_large_problem_is_solved_and_differentiated_without_a_matrix():
    n = 20_000

    def F(z, xp=jnp):
        return xp.roll(z, 1) - xp.roll(z, -1) + z**3

    def first_entry(step_size):
        w, found = jg.vector_field(F).resolvent(z, step_size)
        return w[0], (w, found)

    z = np.random.default_rng(0).standard_normal(n)
    program = (
        jax.jit(jax.value_and_grad(first_entry, has_aux=True)).lower(1.0).compile()
    )
    assert program.memory_analysis().temp_size_in_bytes < n * n // 4
    (_, (w, found)), slope = program(1.0)
    w = np.asarray(w)
    assert found
    np.testing.assert_allclose(w + F(w, np), z, atol=1e-13, rtol=0)
    shift = scipy.sparse.eye(n, k=-1) + scipy.sparse.eye(n, k=n - 1)
    matrix = shift - shift.T + scipy.sparse.diags(1 + 3 * w**2)
    assert slope == pytest.approx(
        scipy.sparse.linalg.spsolve(matrix.tocsc(), -F(w, np))[0]
    )


@pytest.mark.slow
def test_long_steps_on_simplices_are_solved():
    simplex = optax.projections.projection_simplex
    game = jg.minimax(lambda x, y, A: x @ A @ y, projections=(simplex, simplex))
    z = np.full(5, 1 / 5), np.full(8, 1 / 8)

    @jax.jit
    def error(step_size, A):
        (x, y), found = game.resolvent(z, step_size, A)
        wanted = game.project((z[0] - step_size * A @ y, z[1] + step_size * x @ A))
        return jnp.abs(jnp.concatenate([x - wanted[0], y - wanted[1]])).max(), found

    with jax.numpy_dtype_promotion("standard"):  # As optax's projection needs.
        for A in np.random.default_rng(0).standard_normal((20, 5, 8)):
            for step_size in (0.3, 3.0, 30.0):
                size, found = error(step_size, A)
                assert found
                assert size < 1e-12
