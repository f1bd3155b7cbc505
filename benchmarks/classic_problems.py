"""Twelve classic equilibrium problems, each with a check that is not its residual."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import linprog

import jaxgames as jg


class Classic(NamedTuple):
    """A variational inequality in one vector.

    Attributes:
        field: Its field.
        project: The projection on its set.
        start: Its usual start.
        error: A distance to published values or a duality gap; below 1e-3 is right.
        reference: The evaluations that the method's NumPy prototype took to 1e-6.
        by_linprog: Solves it as a linear program, if it is one.
    """

    field: Callable[[Any], Any]
    project: Callable[[Any], Any]
    start: np.ndarray
    error: Callable[[np.ndarray], float]
    reference: int
    by_linprog: Callable[[], Any] | None = None


def orthant(z: Any) -> Any:
    return jnp.maximum(z, 0)


def simplex(z: Any, total: float = 1.0) -> Any:
    falling = jnp.sort(z)[::-1]
    levels = (jnp.cumsum(falling) - total) / jnp.arange(1, z.size + 1)
    return orthant(z - levels.max())


def distance_to(*known: Sequence[float]) -> Callable[[np.ndarray], float]:
    return lambda z: min(abs(z - x).max() / max(1, *np.abs(x)) for x in known)


def kojima_shindo() -> Classic:
    """A complementarity problem that is not monotone, and has two solutions."""
    squares = np.array([[3.0, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])
    linear = np.array([[0.0, 0, 1, 3], [1, 0, 10, 2], [0, 0, 2, 9], [0, 0, 2, 3]])

    def field(z: Any) -> Any:
        products = jnp.stack([z[0] ** 2, z[0] * z[1], z[1] ** 2])
        return squares @ products + linear @ z - np.array([6.0, 2, 9, 3])

    error = distance_to([1.5**0.5, 0, 0, 0.5], [1, 0, 3, 0])
    return Classic(field, orthant, np.ones(4), error, 53)


def cournot() -> Classic:
    """The five firms of Murphy, Sherali and Soyster. At no supply there is no price."""
    costs, powers = np.linspace(10, 2, 5), 1 / np.linspace(1.2, 0.8, 5)

    def field(supply: Any) -> Any:
        total = supply.sum()
        revenue = (5000 / total) ** (1 / 1.1) * (1 - supply / total / 1.1)
        return costs + (supply / 5) ** powers - revenue

    error = distance_to([36.9325, 41.8181, 43.7066, 42.6592, 39.1790])
    return Classic(field, orthant, np.full(5, 10.0), error, 25)


def hphard(n: int = 100) -> Classic:
    """Harker and Pang's random monotone matrix, on a simplex."""
    rng = np.random.default_rng(0)
    factor, upper = rng.uniform(-5, 5, (2, n, n))
    upper, diagonal = np.triu(upper, 1), rng.uniform(0, 0.3, n)
    matrix = factor @ factor.T + upper - upper.T + np.diag(diagonal)
    offset = rng.uniform(-500, 0, n)

    def field(z: Any) -> Any:
        return matrix @ z + offset

    def error(z: np.ndarray) -> float:
        costs = field(z)
        return abs(1 - n * costs.min() / (costs @ z)) + abs(z.sum() / n - 1)

    return Classic(field, lambda z: simplex(z, n), np.ones(n), error, 102)


def sun(n: int = 1000) -> Classic:
    """Sun's tridiagonal quadratic complementarity problem."""

    def equations(x: Any, xp: Any) -> Any:
        before, after = xp.append(0, x[:-1]), xp.append(x[1:], 0)
        return before * (before + x + 1) + x * (x + after + 4) - 2 * after - 1

    def error(z: np.ndarray) -> float:
        return abs(np.minimum(z, equations(z, np))).max()

    return Classic(lambda z: equations(z, jnp), orthant, np.zeros(n), error, 27)


def river_basin() -> Classic:
    game = jg.problems.river_basin()
    error = distance_to([21.146, 16.027, 2.724, 0.574, 0])
    return Classic(
        lambda z: jnp.hstack(game.field((*z[:3], z[3:]))),
        orthant,
        np.zeros(5),
        error,
        57,
    )


def braess() -> Classic:
    game = jg.problems.braess()
    return Classic(game.field, game.project, game.start, distance_to([2, 2, 2]), 16)


def kuhn_poker() -> Classic:
    """In sequence form, with a multiplier for each of the 14 flow constraints.

    After the empty sequence a card has four: check, bet, and then fold or call.
    """
    payoff, flows = np.zeros((13, 13)), np.zeros((2, 7, 13))
    for a, b in itertools.permutations(range(3), 2):
        win = 1 if a > b else -1
        table = [[win, 0, 0, 0], [0, 0, 1, 2 * win], [0, -1, 0, 0], [0, 2 * win, 0, 0]]
        payoff[1 + 4 * a : 5 + 4 * a, 1 + 4 * b : 5 + 4 * b] = np.divide(table, 6)
    flows[:, 0, 0] = 1
    flows[:, 1:, 1:] = np.kron(np.eye(3), np.kron(np.eye(2), [1, 1]))
    flows[:, 1::2, 0] = flows[1, 2::2, 0] = flows[0, [2, 4, 6], [1, 5, 9]] = -1
    (first, second), root = flows, np.eye(7)[0]

    def field(z: Any) -> Any:
        y, p, x, q = jnp.split(z, [13, 20, 33])
        parts = x @ payoff + q @ second, root - first @ x, p @ first - payoff @ y
        return jnp.concatenate([*parts, root - second @ y])

    def error(z: np.ndarray) -> float:
        y, x = z[:13], z[20:33]
        most = -linprog(-payoff @ y, A_eq=first, b_eq=root).fun
        least = linprog(x @ payoff, A_eq=second, b_eq=root).fun
        broken = np.r_[first @ x - root, second @ y - root]
        return abs(np.r_[most + 1 / 18, least + 1 / 18, broken]).max()

    def by_linprog() -> Any:
        found = linprog(
            np.r_[np.zeros(13), root],
            A_ub=np.c_[payoff, -first.T],
            b_ub=np.zeros(13),
            A_eq=np.c_[second, np.zeros((7, 7))],
            b_eq=root,
            bounds=[(0, None)] * 13 + [(None, None)] * 7,
        )
        return np.r_[found.x, -found.ineqlin.marginals, -found.eqlin.marginals]

    lowest = np.tile(np.repeat([0, -np.inf], [13, 7]), 2)
    return Classic(
        field, lambda z: jnp.maximum(z, lowest), np.zeros(40), error, 700, by_linprog
    )


def matrix_game(n: int = 500) -> Classic:
    payoff = np.random.default_rng(0).uniform(-1, 1, (n, n))
    return Classic(
        lambda z: jnp.append(payoff @ z[n:], -z[:n] @ payoff),
        lambda z: jax.vmap(simplex)(z.reshape(2, n)).ravel(),
        np.full(2 * n, 1 / n),
        lambda z: abs(max(z[:n] @ payoff) - min(payoff @ z[n:])),
        11_459,
        lambda: np.concatenate(jg.problems.matrix_game(payoff).solution),
    )


def total_variation(side: int = 24, weight: float = 0.1) -> Classic:
    """Rudin, Osher and Fatemi's denoising of a disc and a corner, in saddle form."""
    down, across = np.mgrid[:side, :side] / side
    image = 1.0 * ((down - 0.4) ** 2 + (across - 0.4) ** 2 < 0.07)
    image += 0.5 * ((down > 0.6) & (across > 0.5))
    image += np.random.default_rng(0).normal(0, 0.1, image.shape)
    step = np.diff(np.eye(side), axis=0, append=np.eye(side)[-1:])

    def field(z: Any) -> Any:
        u, p, q = z.reshape(3, side, side)
        return jnp.ravel(
            jnp.stack([u - image + step.T @ p + q @ step, -step @ u, -u @ step.T])
        )

    def project(z: Any) -> Any:
        duals = z[side**2 :].reshape(2, -1)
        excess = jnp.sqrt(jnp.maximum((duals**2).sum(axis=0) / weight**2, 1))
        return jnp.append(z[: side**2], duals / excess)

    def error(z: np.ndarray) -> float:
        u, p, q = z.reshape(3, side, side)
        variation = np.hypot(step @ u, u @ step.T).sum()
        primal = np.sum((u - image) ** 2) / 2 + weight * variation
        dual = np.sum(image**2 - (image - step.T @ p - q @ step) ** 2) / 2
        return abs(primal - dual) / primal

    return Classic(field, project, np.append(image, np.zeros(2 * side**2)), error, 2560)


def _turned(z: Any) -> Any:
    return jnp.stack([z[1], -z[0]])


def forsaken() -> Classic:
    """Hsieh, Mertikopoulos and Cevher's game, whose solution a limit cycle shields."""
    return Classic(
        lambda z: _turned(z) + z * (0.5 - 2 * z**2 + z**4) - np.array([0.45, 0]),
        lambda z: jnp.clip(z, -1.5, 1.5),
        np.full(2, 0.5),
        distance_to([0.0780267, 0.411934]),
        38,
    )


def polar_game() -> Classic:
    """The game of Pethick et al., with limit cycles at the radii 1/2 and 1."""
    return Classic(
        lambda z: (z @ z - 1) * (z @ z - 0.25) * z - _turned(z),
        lambda z: jnp.clip(z, -1.1, 1.1),
        np.array([-1, -0.8]),
        distance_to([0, 0]),
        20,
    )


def dirac_gan() -> Classic:
    """The GAN of Mescheder, Geiger and Nowozin, whose field fades far away."""
    return Classic(
        lambda z: jax.nn.sigmoid(-z[0] * z[1]) * _turned(z),
        lambda z: z,
        np.ones(2),
        distance_to([0, 0]),
        20,
    )


BUILDERS = (
    *(kojima_shindo, cournot, hphard, sun, river_basin, braess, kuhn_poker),
    *(matrix_game, total_variation, forsaken, polar_game, dirac_gan),
)
