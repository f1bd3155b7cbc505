"""Games and reference computations that the theory tests share."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxgames as jg

SIZE = 3


def _smooth(x, y, A, B, C, bend):
    def log_cosh(v):
        return jnp.sum(jnp.logaddexp(v, -v))

    quadratic = x @ A @ x / 2 + x @ B @ y - y @ C @ y / 2
    return quadratic + bend * (log_cosh(x) - log_cosh(y))


# Its solution is the origin. With `bend > 0` it is not linear.
SMOOTH_GAME = jg.minimax(_smooth)


def smooth_games(count=24, *, seed=0):
    """Arguments of `SMOOTH_GAME` and starts, from bilinear to strongly monotone.

    Returns them stacked, with the constants `mu`, `sigma_min` and `L` of each.
    """
    rng = np.random.default_rng(seed)
    rows = []
    for i in range(count):
        mu, spread = [(0, 0), (0, 0.3), (0.05, 1), (0.5, 0.2), (2, 0), (0.01, 3)][i % 6]
        A, C = (
            mu * np.eye(SIZE) + spread * M @ M.T / SIZE
            for M in rng.normal(size=(2, SIZE, SIZE))
        )
        B = rng.normal(size=(SIZE, SIZE))
        singular = np.linalg.svd(np.block([[A, B], [-B.T, C]]), compute_uv=False)
        bend = singular[-1] / 2 * (i // 6 % 2)
        start = tuple(rng.normal(size=(2, SIZE)))
        constants = float(mu), max(mu, singular[-1] - bend), singular[0] + bend
        rows.append(((A, B, C, bend), start, constants))
    return jax.tree.map(lambda *values: np.stack(values), *rows)


def norms(points):
    """The norm of each point of a trajectory."""
    leaves = jax.tree.leaves(points)
    return jnp.sqrt(sum(jnp.sum(x.reshape(len(x), -1) ** 2, axis=1) for x in leaves))


stacked_radius = jax.jit(jax.vmap(jg.spectral_radius))


def radii(build, region):
    """The derived radius of `build(region)` for each of a stack of regions."""
    return stacked_radius(build(region), region)


def log_uniform(rng, low, high, size=12):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def faber_rate(points, degree=60):
    """The optimal rate on a set, estimated from its orthogonal polynomials.

    The least `‖p‖` on the points with `p(0) = 1` is `1 / √Σ |q_k(0)|²` over orthonormal
    `q_k`, which Arnoldi's process builds. Its decay with the degree is the rate.
    """
    points = np.concatenate([points, np.conj(points), [0]])
    basis = [np.ones(points.size, complex) / np.sqrt(points.size - 1)]
    for _ in range(degree):
        q = points * basis[-1]
        for other in basis + basis:
            q = q - np.vdot(other[:-1], q[:-1]) * other
        basis.append(q / np.linalg.norm(q[:-1]))
    least = np.cumsum(np.abs(np.array(basis)[:, -1]) ** 2) ** -0.5
    return (least[degree] / least[degree - 10]) ** (1 / 10)


def momentum_radius(step_size, momentum, eigenvalues):
    """Heavy ball's radius at each eigenvalue, from the quadratic formula."""
    trace = 1 + momentum - step_size * np.asarray(eigenvalues, complex)
    root = np.sqrt(trace**2 - 4 * momentum)
    return np.maximum(abs(trace + root), abs(trace - root)) / 2
