import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxgames as jg
from jaxgames import problems, regions

rng = np.random.default_rng(0)
A, B, C = rng.normal(size=(2, 2)), rng.normal(size=(2, 3)), rng.normal(size=(3, 3))
b, c, J = rng.normal(size=2), rng.normal(size=3), rng.normal(size=(5, 5))

BUILDERS = {
    "bilinear": lambda t: problems.bilinear(A, t * b, b),
    "quadratic": lambda t: problems.quadratic(t, B, C, b, c),
    "linear": lambda t: problems.linear(t * J, J[0]),
    "linear players": lambda t: problems.linear(t * J, J[0], players=(2, 3)),
    "shugart": problems.shugart,
    "in_between": problems.in_between,
    "random_bilinear": lambda t: problems.random_bilinear(2, 3, sigma_min=t),
    "region": lambda t: problems.with_spectrum(regions.Cross(t, 2, 1), samples=2),
    "non-normal": lambda t: problems.with_spectrum([1 + 2j], condition=1 + t),
    "cournot": lambda t: problems.cournot([1, 2, 9], slope=t, nonnegative=False),
}
QUICK = {"quadratic", "linear players", "shugart", "non-normal", "cournot"}
OTHERS = {
    "zhang_wang": lambda _: problems.zhang_wang(3),
    "he": lambda _: problems.he(9),
    "matrix_game": lambda t: problems.matrix_game(t * B),
    "constrained cournot": lambda t: problems.cournot([1, 2, 9], slope=t),
}


def flat(tree):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(tree)])


def field_at(game, z):
    return flat(eqx.filter_jit(lambda game, z: game.field(z))(game, z))


def jacobian(game):
    z, unravel = ravel_pytree(game.start)
    return np.asarray(
        jax.jit(jax.jacfwd(lambda z: ravel_pytree(game.field(unravel(z)))[0]))(z)
    )


@pytest.mark.parametrize(
    "name",
    [
        name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
        for name in BUILDERS
    ],
)
def test_traced_parameters_give_the_concrete_game_and_its_solution(name):
    def summary(t):
        game = BUILDERS[name](t)
        return game.field(game.start), game.field(game.solution)

    at_start, at_solution = jax.jit(jax.vmap(summary))(np.array([0.5]))
    game = BUILDERS[name](0.5)
    np.testing.assert_allclose(flat(at_start), field_at(game, game.start), atol=1e-13)
    np.testing.assert_allclose(flat(at_solution), 0, atol=1e-12)
    np.testing.assert_allclose(field_at(game, game.solution), 0, atol=1e-12)


@pytest.mark.parametrize("name", BUILDERS | OTHERS)
@pytest.mark.parametrize("x64", [True, False])
def test_numpy_keeps_its_digits_and_the_field_follows_the_point(name, x64):
    with jax.enable_x64(x64):
        game = (BUILDERS | OTHERS)[name](0.5)
        z = jax.tree.map(lambda x: np.asarray(x, np.float32), game.start)
        moved = jax.eval_shape(lambda z: game.project(game.field(z)), z)
    for leaf in jax.tree.leaves(game):
        assert isinstance(leaf, np.ndarray)
        assert leaf.dtype == np.float64
    assert {leaf.dtype for leaf in jax.tree.leaves(moved)} == {np.dtype("float32")}


def test_quadratic_is_the_gradient_of_its_formula():
    def f(x, y):
        return x @ A @ x / 2 + x @ B @ y - y @ C @ y / 2 + b @ x + c @ y

    game, z = problems.quadratic(A, B, C, b, c), (b + 1, c - 1)
    expected = field_at(jg.minimax(f), z)
    np.testing.assert_allclose(field_at(game, z), expected, atol=1e-13)
    parts = jax.jit(lambda z: [game.player_field(i, z) for i in range(2)])(z)
    np.testing.assert_allclose(flat(parts), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("game", "products"),
    [
        (problems.bilinear(B), 1),
        (problems.quadratic(A, B, C), 2),
        (problems.linear(J, players=(2, 3)), 1),
        (problems.zhang_wang(), 0),
    ],
)
def test_no_needless_matrix_products(game, products):
    def count(function):
        return str(jax.make_jaxpr(function)(game.start)).count("dot_general")

    assert count(lambda z: game.player_field(1, z)) == products
    assert count(game.field) == 2 * products


def test_singular_bilinear_game_has_the_least_norm_solution_or_none():
    matrix = problems.random_bilinear(4, 3, rank=2, sigma_min=0.5).B
    np.testing.assert_allclose(np.linalg.svdvals(matrix), [1, 0.5, 0], atol=1e-14)
    x, y = problems.bilinear(matrix, matrix @ c).solution
    np.testing.assert_allclose(x, 0, atol=1e-14)
    np.testing.assert_allclose(y, -np.linalg.pinv(matrix) @ matrix @ c, atol=1e-13)
    assert problems.bilinear(matrix, np.ones(4)).solution is None
    traced = jax.jit(lambda b: problems.bilinear(matrix, b).solution)(np.ones(4))
    assert np.isnan(flat(traced)).all()


def test_default_random_bilinear_has_evenly_spaced_singular_values():
    values = np.linalg.svdvals(problems.random_bilinear().B)
    np.testing.assert_allclose(values, np.linspace(1, 0.1, 100), atol=1e-13)


@pytest.mark.parametrize(
    ("game", "upper"),
    [
        (problems.shugart(0.6), [0.6 + 0.8j]),
        (problems.in_between(0.1), [0.1 + 1j]),
        (problems.zhang_wang(2), [1 + 0.6180339887498949j, 0.5 + 0.2360679774997898j]),
        (problems.with_spectrum([1 + 2j, 3]), [1 + 2j, 3]),
        (problems.with_spectrum([1 + 2j, 3 - 1j], condition=50), [1 + 2j, 3 + 1j]),
        (problems.with_spectrum(regions.Bilinear(1, 2), samples=2), [1j, 2j]),
    ],
)
def test_papers_games_and_prescribed_spectra(game, upper):
    expected = np.poly([*upper, *np.conj(upper)])
    np.testing.assert_allclose(np.poly(jacobian(game)), expected, atol=1e-10)


def test_condition_is_that_of_the_eigenvectors():
    normal, skewed = (
        problems.with_spectrum([1 + 2j, 3 + 1j], condition=k).matrix for k in (1, 100)
    )
    np.testing.assert_allclose(normal @ normal.T, normal.T @ normal, atol=1e-13)
    assert 10 < np.linalg.cond(np.linalg.eig(skewed).eigenvectors) < 200


def test_traced_parameters_without_meaning_give_nan():
    def fields(t):
        games = (
            problems.shugart(t),
            problems.random_bilinear(2, sigma_min=t),
            problems.with_spectrum(regions.Interval(t, 1), samples=2),
        )
        return [game.field(game.start) for game in games]

    assert np.isnan(flat(jax.jit(fields)(2.0))).all()


def is_strict_local_minimax(game, z):
    (xx, xy), (_, yy) = jax.jit(jax.hessian(lambda z: game.f(*z)))(np.array(z)).tolist()
    return yy < 0 and xx - xy**2 / yy > 0


@pytest.mark.parametrize("figure", range(9, 15))
def test_he_solutions_are_the_strict_local_minimax_points(figure):
    game = problems.he(figure)
    for z in game.stationary_points:
        np.testing.assert_allclose(field_at(game, z), 0, atol=1e-13)
        assert is_strict_local_minimax(game, z) == (z == game.solution)


def test_erratum_a_stationary_point_of_he_figure_14_is_no_local_minimax():
    game = problems.he(14)
    assert not field_at(game, (np.zeros(()), np.zeros(()))).any()
    assert game.f(0.0, 1e-3) > game.f(0.0, 0.0) < game.f(0.0, -1e-3)
    np.testing.assert_allclose(game.solution, [-2 - 2**0.5, 2 + 2**0.5])


@pytest.mark.parametrize("scale", [1e-9, 1.0])
def test_matrix_game_solution_has_no_duality_gap(scale):
    payoff = scale * np.random.default_rng(1).normal(size=(5, 8))
    game = problems.matrix_game(payoff)
    x, y = game.solution
    assert (x @ payoff).max() - (payoff @ y).min() < 1e-12 * scale
    value, gap, projected = jax.jit(
        lambda z: (game.value(z), game.duality_gap(game.start), game.project(z))
    )((x, y))
    np.testing.assert_allclose(value, x @ payoff @ y)
    np.testing.assert_allclose(gap, payoff.mean(0).max() - payoff.mean(1).min())
    np.testing.assert_allclose(flat(projected), flat((x, y)), atol=1e-14)


@pytest.mark.parametrize("costs", [[1, 2, 3], [9, 1, 2], [11, 12, 13]])
def test_each_cournot_firm_plays_its_best_response(costs):
    game = problems.cournot(costs, intercept=10, slope=2)
    q = np.array(game.solution)
    best = np.maximum((10 - np.array(costs) - 2 * (q.sum() - q)) / 4, 0)
    np.testing.assert_allclose(q, best, atol=1e-14)


def test_cournot_field_is_each_firms_own_gradient():
    def loss(i):
        return lambda *q: -q[i] * (10 - 2 * sum(q) - (1, 4)[i])

    game, z = problems.cournot([1, 4], slope=2), (np.array(0.5), np.array(-3.0))
    np.testing.assert_allclose(
        field_at(game, z), field_at(jg.nash([loss(0), loss(1)]), z)
    )
    assert flat(game.project(z)).tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problems.bilinear(B, b=c), "do not fit"),
        (lambda: problems.bilinear(np.ones((2, 2, 2))), "A must be a matrix"),
        (lambda: problems.bilinear([[1, np.nan]]), "A must be finite"),
        (lambda: problems.quadratic(B, B, C), "A must be square"),
        (lambda: problems.quadratic(A, 1.0, C), "do not fit"),
        (lambda: problems.bilinear(B).field((c, b)), r"shape \(\(2,\), \(3,\)\)"),
        (lambda: problems.bilinear(B).field(jnp.ones(5)), "2 players"),
        (lambda: problems.linear(B), "must be square"),
        (lambda: problems.linear(J, b), "offset must be a vector of 5"),
        (lambda: problems.linear(J, players=(2, 2)), "adds up to 4"),
        (lambda: problems.linear(J, players=2), "each player's size"),
        (lambda: problems.linear(J).player_field(0, J[0]), "no players"),
        (lambda: problems.shugart(2), "mu <= L; got mu=2"),
        (lambda: problems.in_between([1, 2]), "single number"),
        (lambda: problems.random_bilinear(2, rank=3), "at most 2"),
        (lambda: problems.with_spectrum([]), "non-empty"),
        (lambda: problems.with_spectrum([1], condition=0.5), "condition >= 1"),
        (lambda: problems.he(15), "figure must be one of"),
        (lambda: problems.cournot([1], slope=0), "slope > 0"),
        (lambda: problems.matrix_game([1, 2]), "must be a matrix"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
