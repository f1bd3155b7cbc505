"""The ready-made games with constraints."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxgames as jg

GAMES = {
    "river basin": jg.problems.river_basin(),
    "both limits bind": jg.problems.river_basin((100, 80)),
    "clean river": jg.problems.river_basin((5, 5)),
    "braess": jg.problems.braess(),
    "light traffic": jg.problems.braess(demand=1),
    "no shortcut": jg.problems.braess(shortcut=100),
    "kuhn": jg.problems.kuhn_poker(),
}


@pytest.mark.parametrize("name", GAMES)
def test_the_solution_is_one(name):
    @jax.jit
    def checks(game, z):
        moved = game.project(jax.tree.map(lambda x, g: x - g, z, game.field(z)))
        return moved, jg.exploitability(game, z).total

    game = GAMES[name]
    moved, gain = checks(game, game.solution)
    for got, wanted in zip(*map(jax.tree.leaves, (moved, game.solution)), strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-11)
    assert gain < 1e-11 < checks(game, game.start)[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["river basin", "braess", "kuhn"])
def test_the_default_method_solves_it_in_float32(name):
    with jax.enable_x64(False):
        found = jg.solve(GAMES[name], z0=GAMES[name].start)
        assert (
            found.converged and jg.exploitability(GAMES[name], found.point).total < 1e-3
        )


def test_the_shortcut_slows_everyone_down():
    games = GAMES["braess"], GAMES["no shortcut"]
    np.testing.assert_allclose(games[0].solution, [2, 2, 2])
    np.testing.assert_allclose([g.travel_time(g.solution) for g in games], [92, 83])


@pytest.mark.parametrize("penalty", [1e3, 1e8, 1e30])
def test_forbidden_moves_do_not_change_a_matrix_game(penalty):
    x, y = jg.problems.matrix_game([[3, -1], [-1, 1], [penalty, penalty]]).solution
    np.testing.assert_allclose([*x, *y], np.array([1, 2, 0, 1, 2]) / 3, atol=1e-9)
    payoff = np.random.default_rng(0).normal(size=(6, 5))
    wider = np.pad(payoff, ((0, 9), (0, 0)), constant_values=penalty)
    x, y = jg.problems.matrix_game(np.c_[wider, np.full(15, -penalty)]).solution
    value = 1 / -linprog(-np.ones(6), A_ub=payoff.T + 9, b_ub=np.ones(5)).fun - 9
    np.testing.assert_allclose([(x @ wider).max(), (payoff @ y[:5]).min()], value)


def test_a_matrix_game_gives_no_solution_that_fails_its_check(monkeypatch):
    def wrong(*args, **options):
        found = linprog(*args, **options)
        found.x[0] += 1e-3
        return found

    monkeypatch.setattr("scipy.optimize.linprog", wrong)
    with pytest.warns(RuntimeWarning, match="duality gap"):
        assert jg.problems.matrix_game([[3, -1], [-1, 1]]).solution is None


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="two numbers"):
        jg.problems.river_basin(100)
    with pytest.raises(ValueError, match="demand > 0"):
        jg.problems.braess(0)
