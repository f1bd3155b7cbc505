"""`sweep_trajectories` against its rivals: `python -m benchmarks.trajectories`.

The settings are slow ones, so that no run on any side ends before its last step. The
NumPy loops run on a sample of the settings, and their time is scaled to all of them.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np

import jaxgames as jg

from .harness import Timing, heading, measure, show_ratio, show_time

STEPS = 500


def dense_matrix(size: int) -> np.ndarray:
    """A strongly monotone Jacobian of norm about 1."""
    noise = np.random.default_rng(0).normal(size=(size, size)) / (2 * size**0.5)
    return 0.1 * np.eye(size) + 0.3 * noise @ noise.T + (noise - noise.T) / 2


def swept(
    method: Any, game: Any, z0: Any, etas: Any, betas: Any, steps: int = STEPS
) -> Timing:
    timing = measure(
        lambda: jg.sweep_trajectories(
            method, game, z0, steps, tol=0, step_size=etas, momentum=betas
        ),
        repeats=3,
    )
    assert (timing.result["steps"] == steps).all()
    show_time("jg.sweep_trajectories", timing)
    return timing


def numpy_loop(field: Callable[[Any], Any], z0: Any, ours: Timing, stride: int) -> None:
    """Time heavy ball on every `stride`-th setting, one after another."""
    ds = ours.result
    settings = list(itertools.product(ds["step_size"].values, ds["momentum"].values))

    def run(eta: float, beta: float) -> float:
        z, velocity, g = z0, 0 * z0, field(z0)
        for _ in range(STEPS):
            velocity = beta * velocity - eta * g
            z = z + velocity
            g = field(z)
            if not 0 < g @ g < 1e30:
                break
        return math.sqrt(g @ g)

    loop = measure(lambda: [run(*setting) for setting in settings[::stride]], repeats=2)
    np.testing.assert_allclose(
        ds["residual"].values.ravel()[::stride], loop.result, 1e-6
    )
    loop = Timing(None, loop.best * stride, loop.best * stride)
    show_time(f"NumPy loop (1 setting in {stride}, scaled)", loop)
    target = 8 if z0.size > 2 else 100
    show_ratio("speed against the NumPy loop", loop.best / ours.best, at_least=target)


def dense() -> None:
    heading(f"Momentum on a dense 200 x 200 game, 1,024 settings by {STEPS} steps")
    J, z0 = dense_matrix(200), np.ones(200)
    etas, betas = np.linspace(0.01, 0.1, 32), np.linspace(-0.5, 0.1, 32)
    ours = swept(jg.Momentum, jg.problems.linear(J), z0, etas, betas)

    @jax.jit
    def products(matrix: Any, points: Any) -> Any:
        return jax.lax.fori_loop(0, STEPS, lambda _, Z: Z @ matrix, points)

    rotation, points = jnp.asarray(np.linalg.qr(J)[0]), jnp.ones((1024, 200))
    bare = measure(lambda: products(rotation, points), repeats=3)
    show_time("the matrix products alone", bare)
    show_ratio("speed against the bare products", bare.best / ours.best, at_least=0.8)
    numpy_loop(lambda z: J @ z, z0, ours, stride=16)


@numba.njit(parallel=True)
def numba_runs(etas: Any, betas: Any, with_rate: bool) -> Any:
    """The last residual of each setting, and its rate by the library's weights."""
    out = np.empty((2, len(etas), len(betas)))
    k = np.maximum(np.arange(1, STEPS + 1), 2)
    gains = 5 / (k + 3), 6 / (k + 4), 7 / (k + 5)
    for i in numba.prange(len(etas)):
        for j in range(len(betas)):
            x, y, vx, vy, gx, gy = 1.0, 1.0, 0.0, 0.0, 2.0, 0.0
            squared, level, first, second, third = 4.0, 0.0, 0.0, 0.0, 0.0
            for step in range(STEPS):
                vx, vy = betas[j] * vx - etas[i] * gx, betas[j] * vy - etas[i] * gy
                x, y = x + vx, y + vy
                gx, gy = y + x * x * x, y * y * y - x
                previous, squared = squared, gx * gx + gy * gy
                if not 0 < squared < 1e30:
                    break
                if with_rate:
                    old, level = level, math.log(squared + previous)
                    first += gains[0][step] * ((level - old if step else 0) - first)
                    second += gains[1][step] * (first - second)
                    third += gains[2][step] * (second - third)
            out[0, i, j], out[1, i, j] = math.sqrt(squared), math.exp(third / 2)
    return out


def planar() -> None:
    heading(f"Momentum on xy + (x⁴ - y⁴) / 4, 65,536 settings by {STEPS} steps")
    game = jg.minimax(lambda x, y: x * y + (x**4 - y**4) / 4)
    etas, betas = np.linspace(0.01, 0.1, 256), np.linspace(-0.5, 0.1, 256)
    ours = swept(jg.Momentum, game, (1, 1), etas, betas)

    def field(z: Any) -> Any:
        x, y = z
        return np.array([y + x**3, y**3 - x])

    numpy_loop(field, np.ones(2), ours, stride=512)
    same = measure(lambda: numba_runs(etas, betas, True), repeats=3)
    bare = measure(lambda: numba_runs(etas, betas, False), repeats=3)
    for name, values in zip(("residual", "rate"), same.result, strict=True):
        np.testing.assert_allclose(ours.result[name], values, 1e-6)
    show_time("parallel Numba", same)
    show_ratio("time against parallel Numba", ours.best / same.best, at_most=2)
    show_time("parallel Numba that measures no rate", bare)
    show_ratio("time against that", ours.best / bare.best)


def alternating() -> None:
    steps = 4000  # Enough for the measured rates to be the radii to three digits.
    heading(f"Alternating momentum, dense 100 x 100, 128 settings by {steps:,} steps")
    J, half = dense_matrix(100), 50
    game = jg.problems.linear(J, players=(half, half))
    etas, betas = np.linspace(0.01, 0.1, 16), np.linspace(-0.5, 0.1, 8)

    def method(step_size: Any, momentum: Any) -> Any:
        return jg.Momentum(step_size, momentum, alternating=True)

    ours = swept(method, game, game.start, etas, betas, steps)
    local = jg.linearize(game, game.start)
    settings = np.array(list(itertools.product(etas, betas))).T
    jacobians = jax.vmap(lambda *s: jg.augmented_jacobian(method(*s), local))(*settings)
    jacobians = np.asarray(jacobians)
    radii = measure(lambda: abs(np.linalg.eigvals(jacobians)).max(axis=1), repeats=1)
    np.testing.assert_allclose(ours.result["rate"].values.ravel(), radii.result, 1e-3)
    show_time("np.linalg.eigvals of the augmented Jacobians", radii)
    show_ratio("speed against eigvals", radii.best / ours.best, at_least=1)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    dense()
    planar()
    alternating()


if __name__ == "__main__":
    main()
