"""Radii at solutions with active constraints, against the projected method itself."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgames as jg

RNG = np.random.default_rng(3)
SKEW = RNG.normal(size=(6, 6))
J = np.diag(RNG.uniform(0.1, 0.4, 6)) + 0.3 * (SKEW - SKEW.T)


def simplex(v):
    levels = (jnp.cumsum(jnp.sort(v)[::-1]) - 1) / jnp.arange(1.0, v.size + 1)
    return jnp.maximum(v - levels.max(), 0)


def ball(v):
    return v / jnp.maximum(jnp.linalg.norm(v), 1)


def shrink_group(v, step_size):
    return v * jnp.maximum(1 - 0.5 * step_size / jnp.linalg.norm(v), 0)


UNIT = np.array([0.6, 0, 0.8, 0, -0.8, 0.6])
# The constraints, a solution, and the field that presses it against them.
SETS = {
    "simplex": (
        {"projections": (simplex, simplex)},
        np.array([0.2, 0.3, 0.5, 0.6, 0, 0.4]),
        np.array([1, 1, 1, -2, -1.5, -2]),
    ),
    "box": (
        {"projections": (lambda v: jnp.clip(v, -1, 1),) * 2},
        np.array([1, 0.3, -0.5, 0.1, -1, 0.2]),
        np.array([-0.7, 0, 0, 0, 0.4, 0]),
    ),
    "ball": ({"projections": (ball, ball)}, UNIT, -0.2 * UNIT),
    "penalty": ({"proximals": (shrink_group,) * 2}, 2 * UNIT, -0.5 * UNIT),
}


@functools.cache
def game_on(name):
    options, solution, push = SETS[name]

    def loss(own):
        def value(x, y):
            error = jnp.concatenate([x, y]) - solution
            others = error.at[own].set(0)
            slope = push[own] + J[own] @ others + J.diagonal()[own] * error[own] / 2
            return slope @ error[own]

        return value

    game = jg.nash([loss(slice(0, 3)), loss(slice(3, 6))], **options)
    z = solution[:3], solution[3:]
    return game, z, jg.linearize(game, z)


def measured(game, method, z, steps=3000):
    """The growth of a small error under the real steps, rescaled as it goes."""

    def advance(state, count):
        return jax.lax.fori_loop(0, count, lambda _, s: method.step(game, s), state)

    @jax.jit
    def rate(z):
        rest = advance(method.init(z), 60)
        nearby = jax.tree.map(lambda x: x + 1e-7 * jnp.sin(1 + jnp.cumsum(x + 2)), z)

        def stretch(state, _):
            state = advance(state, 6)
            error = jnp.concatenate(state.point) - jnp.concatenate(rest.point)
            growth = jnp.linalg.norm(error) / 1e-7

            def scaled(x, at):
                return at + (x - at) / growth if x.dtype.kind == "f" else x

            return jax.tree.map(scaled, state, rest), jnp.log(growth)

        logs = jax.lax.scan(stretch, method.init(nearby), length=steps)[1]
        return jnp.exp(logs[steps // 3 :].mean() / 6)

    return rate(z)


QUICK = [
    ("simplex", jg.Extragradient(0.5, momentum=0.1)),
    ("box", jg.Momentum((0.4, 0.2), -0.3, alternating=True)),
    ("ball", jg.Extragradient(0.5, 0.3)),
    ("box", jg.ForwardBackwardForward(0.5)),
]
OTHERS = [
    jg.GDA(0.1),
    jg.Optimistic((0.3, 0.2), alternating=True),
    jg.PastExtragradient(0.25, 0.2),
    jg.GoldenRatio(0.4),
    jg.Lookahead(jg.GDA(0.2), 3),
    jg.ProximalPoint(0.3),
]
SLOW = [(name, method) for name in ("simplex", "ball") for method in OTHERS]
SLOW += [("penalty", jg.Momentum(0.3, 0.2)), ("ball", jg.ForwardBackwardForward(0.5))]


@pytest.mark.parametrize(
    ("name", "method"),
    [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_the_radius_is_the_rate_of_the_projected_method(name, method):
    game, z, local = game_on(name)
    radius = jg.spectral_radius(method, local)
    np.testing.assert_allclose(radius, measured(game, method, z), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simplex", "box", "ball"])
def test_the_winner_of_recommend_keeps_its_promise(name):
    game, z, _ = game_on(name)
    best = jg.recommend(game, z, methods=[jg.GDA, jg.Extragradient])[0]
    assert best.converges
    np.testing.assert_allclose(measured(game, best.method, z), best.rate, atol=1e-3)


def test_rock_paper_scissors_is_a_rotation_in_the_plane_of_each_simplex():
    game = jg.problems.matrix_game([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    local = jg.linearize(game, game.solution)
    assert local.players == (2, 2)
    np.testing.assert_allclose(local.eigenvalues**2, -3, atol=1e-12)
    with pytest.raises(ValueError, match="Consensus cannot honour"):
        jg.spectral_radius(jg.Consensus(0.1, 0.1), local)
    with pytest.raises(ValueError, match="z is not a solution"):
        jg.linearize(game, (np.eye(3)[0], np.eye(3)[1]))


@pytest.mark.slow
def test_settings_tuned_on_a_face_also_work_from_some_way_off():
    game = jg.problems.matrix_game([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    best = jg.tune(jg.Extragradient, jg.linearize(game, game.solution))
    start = np.array([0.5, 0.3, 0.2]), np.array([0.2, 0.5, 0.3])
    found = jg.solve(game, best.method, start, tol=1e-9)
    assert best.rate < 0.2 and found.converged and found.steps < 60


def test_a_zero_multiplier_is_said_to_be_ambiguous():
    game = jg.vector_field(lambda z, b: z - b, projection=lambda z: jnp.maximum(z, 0))
    for z in ([1.0, 0.0], [1.0, 1e-7]):
        with pytest.warns(RuntimeWarning, match="ambiguous"):
            local = jg.linearize(game, np.array(z), (np.array([1.0, 0.0]),))
        np.testing.assert_array_equal(local.matrix, np.eye(2))


def test_a_vertex_is_reached_at_once_and_leaves_nothing_to_tune():
    game = jg.problems.matrix_game([[1, 0], [3, 2]])
    assert jg.spectral_radius(jg.GDA(0.1), jg.linearize(game, game.solution)) < 1e-12
    with pytest.raises(ValueError, match="no rate to tune"):
        jg.recommend(game, game.solution)


def market(cost):
    game = jg.problems.cournot(jnp.stack([jnp.ones(()), jnp.ones(()), cost]))
    return jg.linearize(game, game.solution)


def test_a_traced_game_finds_its_face_in_each_cell():
    @jax.jit
    @jax.vmap
    def radii(cost):
        local = market(cost)
        return [
            jg.spectral_radius(m, local) for m in (jg.GDA(0.6), jg.Hamiltonian(0.1))
        ]

    # The largest eigenvalue is 4 with three firms in the market, and 3 with two.
    descent, hamiltonian = radii(jnp.array([2.0, 9.0]))
    np.testing.assert_allclose(descent, [1.4, 0.8])
    np.testing.assert_allclose(hamiltonian, [0.9, np.nan])


@pytest.mark.slow
def test_sweeps_work_on_a_face():
    ds = jg.sweep(jg.GDA, market, step_size=[0.1, 0.6], cost=[2.0, 9.0])
    np.testing.assert_allclose(ds.spectral_radius, [[0.9, 0.9], [1.4, 0.8]])
    game, z, local = game_on("ball")
    ds = jg.sweep(jg.GDA, local, step_size=[0.1, 0.5])
    np.testing.assert_allclose(
        ds.spectral_radius[1], measured(game, jg.GDA(0.5), z), 1e-4
    )


@pytest.mark.slow
def test_a_derivative_through_a_bending_face_is_not_made_up():
    def radius(slope, projection):
        field = lambda z: slope * (z - np.array([2.0, 0.0]))  # noqa: E731
        game = jg.vector_field(field, projection=projection)
        return jg.spectral_radius(jg.GDA(0.1), jg.linearize(game, jnp.array([1.0, 0])))

    np.testing.assert_allclose(jax.grad(radius)(1.0, lambda z: jnp.minimum(z, 1)), -0.1)
    assert np.isnan(jax.grad(radius)(1.0, ball))


def test_a_method_that_hides_its_step_size_is_refused_on_a_curved_set_only():
    class Projecting(jg.Equation):
        def update(self, F, z):
            return F.project(z - 0.1 * F(z))

    flat, curved = game_on("box")[2], game_on("ball")[2]
    exact = abs(1 - 0.1 * flat.eigenvalues).max()
    np.testing.assert_allclose(jg.spectral_radius(Projecting(), flat), exact)
    with pytest.raises(ValueError, match="without giving its step size"):
        jg.spectral_radius(Projecting(), curved)


def test_an_inactive_constraint_changes_nothing_even_away_from_a_solution():
    game = jg.problems.cournot([1, 2, 3])
    local = jg.linearize(game, (9.0, 0.01, 9.0))
    np.testing.assert_array_equal(local.matrix, np.eye(3) + 1)


def test_complex_variables_count_as_pairs_of_real_ones():
    game = jg.vector_field(lambda z: (1 + 2j) * z + 0.5 * z.conj())
    local = jg.linearize(game, 0j)
    np.testing.assert_allclose(local.matrix, [[1.5, -2], [2, 0.5]])
    exact = abs(1 - 0.1 * np.linalg.eigvals([[1.5, -2], [2, 0.5]])).max()
    np.testing.assert_allclose(jg.spectral_radius(jg.GDA(0.1), local), exact)
