"""The recommended method against a search over real runs of the same methods."""

import functools
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgames as jg

SIZE, TOLERANCE, MOST_STEPS = 5, 1e-10, 1000
STEPS, SECOND = np.geomspace(0.02, 4, 30), np.geomspace(0.05, 20, 12)
MOMENTA = np.linspace(-0.9, 0.9, 19)
GRIDS = {
    jg.GDA: [STEPS],
    jg.Momentum: [STEPS, MOMENTA],
    jg.Hamiltonian: [STEPS, MOMENTA],
    jg.RealSpectrumMomentum: [STEPS, [1.0], MOMENTA],
} | dict.fromkeys(
    [
        jg.Optimistic,
        jg.Extragradient,
        jg.PastExtragradient,
        jg.Consensus,
        jg.Symplectic,
    ],
    (STEPS, SECOND, MOMENTA),
)
for each in (jg.GDA, jg.Momentum, jg.Optimistic):
    GRIDS[functools.partial(each, alternating=True)] = GRIDS[each]


def field(z, matrix, cubic):
    flat = jnp.concatenate(z)
    flat = matrix @ flat + cubic * flat**3
    return flat[:SIZE], flat[SIZE:]


GAME = jg.vector_field(field)
KINDS = ["bilinear", "cross", "non-normal", "strongly convex", "nonlinear"]


def jacobian(kind, rng):
    """A Jacobian of norm 1."""

    def rotated(matrix):
        rotation = np.linalg.qr(rng.normal(size=matrix.shape))[0]
        return rotation @ matrix @ rotation.T

    A, B, C = (
        rotated(np.diag(np.geomspace(x, 1, SIZE))) for x in rng.uniform(0.02, 0.2, 3)
    )
    if kind == "bilinear":
        J = np.block([[0 * A, B], [-B, 0 * C]])
    elif kind == "cross":
        J = np.diag([0.5] * 6 + [0.03, 0.3, 0.7, 0.97])
        J[[0, 2, 4], [1, 3, 5]] = rng.uniform(0.2, 1, 3)
        J = rotated(J - np.triu(J, 1).T)
    elif kind == "non-normal":
        J = np.block([[0.3 * A, B], [-rng.uniform(0.2, 0.6) * B @ C, 0.1 * C]])
    else:
        J = np.block([[0.3 * A, B], [-B, 0.3 * C]])
    return J / np.linalg.norm(J, 2)


@eqx.filter_jit
def evaluations(method, z0, args):
    run = jg.solve(GAME, method, z0, tol=TOLERANCE, max_steps=MOST_STEPS, args=args)
    return jnp.where(run.converged, run.evaluations.astype(float), jnp.inf)


@eqx.filter_jit
def fewest(build, grid, z0, args):
    return jax.vmap(lambda row: evaluations(build(*row), z0, args))(grid).min()


@pytest.mark.slow
def test_the_recommendation_is_nearly_the_best_on_twenty_games():
    grids = {m: np.array([*itertools.product(*axes)]) for m, axes in GRIDS.items()}
    ratios = []
    for seed in range(20):
        rng, kind = np.random.default_rng(seed), KINDS[seed % 5]
        args = (jacobian(kind, rng), np.array(float(kind == "nonlinear")))
        z0 = tuple(0.05 * rng.normal(size=(2, SIZE)))
        best = jg.recommend(GAME, (np.zeros(SIZE),) * 2, args)[0]
        searched = min(float(fewest(m, grid, z0, args)) for m, grid in grids.items())
        ratios.append(float(evaluations(best.method, z0, args)) / searched)
        print(f"{kind:<16}{searched:>6.0f}{ratios[-1]:>6.2f}  {best.method}")
    assert np.sum(np.array(ratios) <= 1.25) >= 18, ratios
