"""The behaviour that each docstring promises."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.polynomial import chebyshev

import jaxgames as jg
from tests.methods.support import GAME, START, field, iterates, run, split


@pytest.mark.parametrize("focus_squared", [3.0, -3.0])
def test_chebyshev_applies_the_scaled_chebyshev_polynomial(focus_squared):
    values = np.linspace(0.5, 3.5, 5)
    game = jg.vector_field(lambda z: values * z)
    got = run(jg.Chebyshev(2, focus_squared), game, np.ones(5), 12)
    c = np.sqrt(complex(focus_squared))
    for t, z in enumerate(got, start=1):
        T = chebyshev.Chebyshev.basis(t)
        np.testing.assert_allclose(z, (T((2 - values) / c) / T(2 / c)).real, atol=1e-13)


@pytest.mark.parametrize("c2", [3.0, -3.0, 0.0])
def test_chebyshev_tends_to_the_constants_of_corollary_1(c2):
    eta = 2 * (2 - np.sqrt(4 - c2)) / c2 if c2 else 1 / 2
    method = jg.Chebyshev(2, c2)
    for limit in (method.limit(), jax.jit(jg.Chebyshev.limit)(method)):
        assert limit.step_size == pytest.approx(eta, abs=1e-15)
        assert limit.momentum == pytest.approx(2 * eta - 1, abs=1e-15)
    # In a constant field the steps settle at η / (1 - β).
    z = run(method, jg.vector_field(jnp.ones_like), 0.0, 60)[:, 0]
    assert z[-2] - z[-1] == pytest.approx(eta / (2 - 2 * eta))


@pytest.mark.parametrize(
    "build", [jg.Hamiltonian, lambda eta, beta: jg.RealSpectrumMomentum(eta, 0.3, beta)]
)
def test_accelerated_rate_on_a_bilinear_game(build):
    a, b = 0.1, 1.0
    method = build(4 / (a + b) ** 2, ((b - a) / (b + a)) ** 2)
    radius = jg.spectral_radius(method, jg.regions.Bilinear(a, b))
    assert radius == pytest.approx((b - a) / (b + a), abs=1e-7)


@pytest.mark.parametrize(
    "method",
    [
        jg.ProximalPoint(0.7),
        jg.Consensus(0.2, 0.5, 0.1),
        jg.Symplectic(0.2, 0.5, -0.1),
        jg.PastExtragradient(0.2),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_spectral_radius_is_that_of_the_differentiated_step(method):
    game = jg.vector_field(lambda z: field(z, jnp) + 0.5)
    state = method.init(np.zeros(4))
    leaves, structure = jax.tree.flatten(state)
    count = sum(leaf.ndim for leaf in leaves)

    def step(stacked):
        state = structure.unflatten([*stacked, *leaves[count:]])
        return jnp.stack(jax.tree.leaves(method.step(game, state))[:count])

    matrix = jax.jit(jax.jacfwd(step))(np.zeros((count, 4))).reshape(4 * count, -1)
    radius = jg.spectral_radius(method, jg.linearize(game, np.zeros(4)))
    assert radius == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-9)


def test_symplectic_leaves_a_maximum_that_attracts_consensus():
    hill = jg.vector_field(lambda z: -z)
    assert abs(run(jg.Consensus(0.2, 2), hill, 1.0, 50)[-1, 0]) < 1e-4
    assert run(jg.Symplectic(0.2, 2), hill, 1.0, 50)[-1, 0] == pytest.approx(1.2**50)


def test_the_look_ahead_points_of_past_extragradient_are_optimistic():
    z = run(jg.PastExtragradient(0.2), GAME, split(START), 8)
    w = 2 * z - np.vstack([START, z[:-1]])
    fields = np.array([field(point) for point in w])
    predicted = w[1:-1] - 0.2 * (2 * fields[1:-1] - fields[:-2])
    np.testing.assert_allclose(w[2:], predicted, atol=1e-14)


def test_anchoring_keeps_its_bound_where_extragradient_breaks_it():
    sigma, steps = np.geomspace(1e-4, 1, 8), 20_000
    game, z0 = jg.problems.bilinear(sigma), (np.eye(8)[3], np.zeros(8))
    bound = 260 / (np.arange(1, steps + 1) + 1) ** 2

    def squared_residuals(method):
        return ((run(method, game, z0, steps) * np.tile(sigma, 2)) ** 2).sum(axis=1)

    assert (squared_residuals(jg.AnchoredExtragradient(1 / 8)) <= bound).all()
    assert (squared_residuals(jg.Extragradient(1 / 8)) > 10 * bound).any()


def test_adaptive_extragradient_never_moves_away_at_any_scale():
    game = jg.minimax(lambda x, y, size: size * (x * y + x**4 / 4))

    def path(size):
        return iterates(jg.AdaptiveExtragradient(), game, (5.0, -3.0), 500, size)

    paths = jax.jit(jax.vmap(path))(np.array([1e-25, 1e-6, 1, 1e6, 1e25]))
    distances = np.linalg.norm(paths, axis=-1)
    assert (np.diff(distances) <= 0).all()
    assert (distances[:, -1] < 1e-12).all()


def test_adaptive_extragradient_backs_out_of_a_nan_but_shows_one_at_the_point():
    game = jg.vector_field(jnp.log)
    method = jg.AdaptiveExtragradient(100)
    assert run(method, game, np.array(3.0), 150)[-1, 0] == pytest.approx(1, abs=1e-12)
    assert np.isnan(run(method, game, np.array(-3.0), 150)).all()


def test_adaptive_extragradient_rests_at_a_solution_on_the_boundary():
    game = jg.vector_field(
        lambda z: z + 1, projection=optax.projections.projection_non_negative
    )
    with jax.enable_x64(False):
        assert not run(jg.AdaptiveExtragradient(), game, np.ones(2), 400)[20:].any()
