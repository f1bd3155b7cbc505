"""Spectral radii through the public `sweep`, against LAPACK, NumPy and Numba.

LAPACK would need minutes for a whole grid, so it gets every 8th or 16th row and
column, and its time is scaled by the number of cells.
"""

import numba
import numpy as np

import jaxgames as jg

from .harness import Timing, heading, measure, show_ratio, show_time

STEP_SIZES, MOMENTA = np.geomspace(1e-3, 0.3, 512), np.linspace(-0.99, 0.99, 512)


def by_eigvals(eta: np.ndarray, beta: np.ndarray, values: np.ndarray) -> np.ndarray:
    eta, beta = eta[:, None, None], beta[:, None]
    trace = 1 + beta - eta * values
    matrices = np.zeros((*trace.shape, 2, 2), complex)
    matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 1, 0] = trace, -beta, 1
    return abs(np.linalg.eigvals(matrices)).max(axis=(2, 3))


def by_formula(eta: np.ndarray, beta: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows = []
    for step_size in eta:  # Row by row, the temporaries stay in cache.
        trace = 1 + beta[:, None] - step_size * values
        root = np.sqrt(trace * trace - 4 * beta[:, None])
        rows.append(np.maximum(abs(trace + root), abs(trace - root)).max(axis=1) / 2)
    return np.array(rows)


@numba.njit(parallel=True)
def by_numba(eta: np.ndarray, beta: np.ndarray, values: np.ndarray) -> np.ndarray:
    radii = np.zeros((len(eta), len(beta)))
    for i in numba.prange(len(eta)):
        for j in range(len(beta)):
            for value in values:
                trace = 1 + beta[j] - eta[i] * value
                root = np.sqrt(trace * trace - 4 * beta[j])
                radii[i, j] = max(radii[i, j], abs(trace + root), abs(trace - root))
    return radii / 2


@numba.njit(parallel=True, fastmath=True)
def by_simd(eta: np.ndarray, beta: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Real arithmetic, the grid innermost, and one square root an eigenvalue."""
    radii = np.empty((len(eta), len(beta)))
    for i in numba.prange(len(eta)):
        best = np.zeros(len(beta))
        for value in values:
            shift, y = 1 - eta[i] * value.real, eta[i] * value.imag
            for j in range(len(beta)):
                x = shift + beta[j]
                re, im = x * x - y * y - 4 * beta[j], 2 * x * y
                best[j] = max(best[j], x * x + y * y + np.sqrt(re * re + im * im))
        for j in range(len(beta)):
            s = best[j] / 4
            radii[i, j] = np.sqrt(s + np.sqrt(max(s * s - beta[j] * beta[j], 0.0)))
    return radii


def alternating_step(J: np.ndarray, eta: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The matrices of alternating momentum on `(z, z⁻)`, for two equal players."""
    size = J.shape[-1]
    eye, lower = np.eye(size), np.zeros_like(J)
    lower[..., size // 2 :, : size // 2] = J[..., size // 2 :, : size // 2]
    eta, beta = eta[..., None, None], beta[..., None, None]
    fresh = eye - eta * lower  # The inverse of I + η lower, whose square term is zero.
    now, before = fresh @ ((1 + beta) * eye - eta * (J - lower)), -beta * fresh
    now, before, eye = np.broadcast_arrays(now, before, eye)
    return np.block([[now, before], [eye, 0 * eye]])


def largest(matrices: np.ndarray) -> np.ndarray:
    return abs(np.linalg.eigvals(matrices)).max(axis=-1)


def sweep(
    target: object, eta: np.ndarray, beta: np.ndarray, **fixed: bool
) -> np.ndarray:
    ds = jg.sweep(jg.Momentum, target, step_size=eta, momentum=beta, **fixed)
    return ds["spectral_radius"].values


def compare(
    label: str, ours: Timing, other: Timing, stride: int = 1, atol: float = 1e-9
) -> float:
    """Check and print the other side; return how many times longer it takes."""
    np.testing.assert_allclose(ours.result[::stride, ::stride], other.result, 0, atol)
    best = other.best * stride**2
    show_time(label, Timing(None, other.first - other.best + best, best))
    return best / ours.best


def heavy_ball() -> None:
    heading("Momentum: 512 x 512 cells x 64 eigenvalues, float64")
    rng = np.random.default_rng(0)
    values = rng.uniform(0.1, 5, 64) + 1j * rng.uniform(-8, 8, 64)
    grid, region = (STEP_SIZES, MOMENTA), jg.regions.Eigenvalues(values)
    ours = measure(lambda: sweep(region, *grid), 20)
    show_time("jaxgames.sweep", ours)
    other = jg.regions.Eigenvalues(2 * values)
    again = measure(lambda: sweep(other, STEP_SIZES / 3, MOMENTA / 2))
    show_time("jaxgames.sweep, new values", again)

    lapack = measure(lambda: by_eigvals(STEP_SIZES[::8], MOMENTA[::8], values), 2)
    formula = measure(lambda: by_formula(*grid, values), 2)
    plain = measure(lambda: by_numba(*grid, values), 3)
    simd = measure(lambda: by_simd(*grid, values), 20)
    ratios = [
        compare("np.linalg.eigvals", ours, lapack, 8),
        compare("NumPy, quadratic formula", ours, formula),
        compare("Numba, complex numbers", ours, plain),
        compare("Numba, vectorised by hand", ours, simd, atol=1e-7),
    ]
    show_ratio("faster than eigvals", ratios[0], at_least=500)
    show_ratio("faster than NumPy's formula", ratios[1], at_least=20)
    show_ratio("faster than complex Numba", ratios[2], at_least=10)
    show_ratio("slower than hand-vectorised Numba", 1 / ratios[3], at_most=2)


def bilinear() -> None:
    region, count = jg.regions.Bilinear(1, 10), 100  # The modes that LAPACK gets.
    heading(f"Alternating momentum on Bilinear: 512 x 512 cells x {count} modes")
    ours = measure(lambda: sweep(region, STEP_SIZES, MOMENTA, alternating=True), 3)
    show_time("jaxgames.sweep", ours)
    J = np.geomspace(1, 10, count)[:, None, None] * np.array([[0, 1], [-1, 0]])
    matrices = alternating_step(J, STEP_SIZES[::16, None, None], MOMENTA[::16, None])
    lapack = measure(lambda: largest(matrices).max(axis=-1), 2)
    ratio = compare("np.linalg.eigvals", ours, lapack, 16, atol=1e-6)
    show_ratio("faster than eigvals", ratio, at_least=50)


def dense() -> None:
    heading("Alternating momentum on a dense 100 x 100 Jacobian: 128 settings")
    noise = np.random.default_rng(0).normal(0, 0.1, (100, 100))
    J = noise - noise.T + 0.1 * noise @ noise.T
    eta, beta = np.geomspace(0.01, 0.5, 16), np.linspace(-0.8, 0.3, 8)
    local = jg.Linearization(J, players=(50, 50))
    ours = measure(lambda: sweep(local, eta, beta, alternating=True), 3)
    show_time("jaxgames.sweep", ours)
    matrices = alternating_step(J, eta[:, None], beta)
    ratio = compare("np.linalg.eigvals", ours, measure(lambda: largest(matrices), 2))
    show_ratio("faster than eigvals", ratio, at_least=1)


if __name__ == "__main__":
    heavy_ball()
    bilinear()
    dense()
