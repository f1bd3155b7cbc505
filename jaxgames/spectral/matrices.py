"""The spectral radius of a dense matrix, on any device, and its derivative."""

import functools
from typing import Any, NoReturn

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._trees import HIGHEST

# On CPU, LAPACK beats repeated squaring below this many rows.
_LAPACK_ROWS = 64
_RANK, _SQUARINGS = 9, 4
ROUNDING = 8
"""How many units in the last place a step's coefficients are taken to be off."""


def _high_power(
    matrix: Inexact[Array, "n n"], squarings: int | None = None
) -> tuple[Inexact[Array, "n n"], Array]:
    """A multiple `P` of `matrix ** N`, and the log of what was divided out, over `N`.

    `N` is `2 ** squarings`; by default so large that the log is that of the radius.
    """
    info = jnp.finfo(matrix.dtype)

    def square(carry: Any, weight: Array) -> Any:
        power, log_radius = carry
        size = jnp.max(abs(power))
        power = power / jnp.maximum(size, info.tiny).astype(power.dtype)
        power = jnp.matmul(power, power, precision=HIGHEST)
        return (power, log_radius + weight * jnp.log(size)), None

    weights = jnp.asarray(0.5 ** np.arange(squarings or info.nmant), info.dtype)
    return jax.lax.scan(square, (matrix, jnp.zeros((), info.dtype)), weights)[0]


def radius_by_squaring(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """Gelfand's formula, by normalised repeated squaring: matrix products only."""
    return jnp.exp(_high_power(matrix)[1])


def radius_by_lapack(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """The largest modulus among the eigenvalues; for CPUs."""
    return jnp.max(abs(jnp.linalg.eigvals(matrix)))


@jax.custom_batching.sequential_vmap
def radius_by_deflation(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """Squaring until the power has low rank, and from then on within its range.

    That takes a third of the products. Matrices go one at a time, so that each stays
    in cache and stops when it is ready.
    """
    size, eps = len(matrix), float(jnp.finfo(matrix.dtype).eps)
    sketch = np.random.default_rng(0).normal(size=(size, _RANK)).astype(matrix.dtype)
    product = functools.partial(jnp.matmul, precision=HIGHEST)

    def advance(state: Any) -> Any:
        power, log_radius, weight, _, _ = state
        power, gain = _high_power(power, _SQUARINGS)
        basis, triangle = jnp.linalg.qr(product(power, sketch))
        is_wide = abs(triangle[-1, -1]) > size * eps * abs(triangle[0, 0])
        return power, log_radius + weight * gain, weight / 2**_SQUARINGS, basis, is_wide

    start = (matrix, *np.array([0, 1], matrix.dtype), sketch, np.True_)
    power, log_radius, weight, basis, _ = jax.lax.while_loop(
        lambda state: state[4] & (state[2] > eps), advance, start
    )
    rest = _high_power(product(basis.T, product(power, basis)))[1]
    return jnp.exp(log_radius + weight * rest)


@jax.custom_jvp
def matrix_radius(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """The spectral radius, by the fastest way on the device at hand."""
    on_cpu = radius_by_lapack if len(matrix) < _LAPACK_ROWS else radius_by_deflation
    return jax.lax.platform_dependent(matrix, cpu=on_cpu, default=radius_by_squaring)


@matrix_radius.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    radius = matrix_radius(primals[0])
    return radius, jnp.sum(_gradient(primals[0], radius) * tangents[0])


@jax.custom_jvp
def _gradient(matrix: Array, radius: Array) -> Array:
    """The radius's gradient, from the projector onto one dominant eigenvector.

    A tiny complex shift leaves the eigenvectors alone but breaks the tie between
    conjugate eigenvalues, so a high power is a multiple of that projector.
    """
    shift = jnp.eye(len(matrix), dtype=matrix.dtype) * radius
    shift *= float(jnp.finfo(matrix.dtype).eps) ** 0.7
    power = _high_power(jax.lax.complex(matrix + shift, shift))[0].T
    eigenvalue_times_trace = jnp.sum(power * matrix.astype(power.dtype))
    return jnp.where(radius > 0, radius * jnp.real(power / eigenvalue_times_trace), 0)


@_gradient.defjvp
def _(primals: Any, tangents: Any) -> NoReturn:
    raise NotImplementedError("spectral_radius has first derivatives only.")


def matrix_radius_error(matrix: Float[Array, "n n"], radius: Array) -> Float[Array, ""]:
    """How far the radius moves when the entries change by their rounding error."""
    eps = ROUNDING * float(jnp.finfo(matrix.dtype).eps)
    # The signs of the gradient move the largest eigenvalue most.
    sizes = abs(matrix) + abs(matrix).max() / len(matrix)
    change = eps * sizes * jnp.where(_gradient(matrix, radius) < 0, -1, 1)
    moved = jax.lax.map(matrix_radius, jnp.stack([matrix + change, matrix - change]))
    return jnp.max(abs(moved - radius)) + eps * jnp.maximum(radius, abs(matrix).max())
