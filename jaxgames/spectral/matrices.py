"""The spectral radius of a dense matrix, on any device, and its derivative."""

import functools
import math
from typing import Any, NamedTuple, NoReturn

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._trees import HIGHEST

# On CPU, LAPACK beats repeated squaring below this many rows.
_LAPACK_ROWS = 64
_RANK, _SQUARINGS, _SUSPECT = 9, 4, 1e-3
ROUNDING = 8
"""How many units in the last place a step's coefficients are taken to be off."""


class _Power(NamedTuple):
    """`A ** N` as `exp(N * log_scale) * matrix`, where `weight` is `1 / N`."""

    matrix: Inexact[Array, "n n"]
    log_scale: Array
    weight: Array
    least: Array
    """The least `‖P²‖ / ‖P‖²` on the way; it is small if `A` is far from normal."""


def _first_power(matrix: Inexact[Array, "n n"]) -> _Power:
    size = jnp.max(abs(matrix))
    scale = jnp.maximum(size, jnp.finfo(size.dtype).tiny).astype(matrix.dtype)
    return _Power(matrix / scale, jnp.log(size), *jnp.ones(2, size.dtype))


def _squared(power: _Power, times: int | None = None) -> _Power:
    """Square repeatedly; by default until `log_scale` is the log of the radius.

    In a nearly nilpotent power the eigenvalues would underflow, and the radius would
    come out as 0. The squaring stops before that, which leaves an upper bound.
    """
    info = jnp.finfo(power.matrix.dtype)

    def square(power: _Power, _: None) -> tuple[_Power, None]:
        product = jnp.matmul(power.matrix, power.matrix, precision=HIGHEST)
        size = jnp.max(abs(product))
        least = jnp.minimum(power.least, size)
        safe = least > float(info.tiny) ** 0.5
        size = jnp.where(safe, size, 1)
        weight = jnp.where(safe, power.weight / 2, power.weight)
        matrix = jnp.where(safe, product / size.astype(product.dtype), power.matrix)
        log_scale = power.log_scale + weight * jnp.log(size)
        return _Power(matrix, log_scale, weight, least), None

    return jax.lax.scan(square, power, length=times or info.nmant)[0]


def radius_by_squaring(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """Gelfand's formula, by normalised repeated squaring: matrix products only."""
    power = _squared(_first_power(matrix))
    # The largest entry times the size bounds the radius, whenever the squaring stops.
    return jnp.exp(power.log_scale + power.weight * math.log(len(matrix)))


def radius_by_lapack(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """The largest modulus among the eigenvalues; for CPUs."""
    return jnp.max(abs(jnp.linalg.eigvals(matrix)))


@jax.custom_batching.sequential_vmap
def radius_by_deflation(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """Squaring until the power has low rank, and from then on within its range.

    That takes a third of the products. Matrices go one at a time, so that each stays
    in cache and stops when it is ready. One that is far from normal goes to LAPACK.
    """
    size, eps = len(matrix), float(jnp.finfo(matrix.dtype).eps)
    sketch = np.random.default_rng(0).normal(size=(size, _RANK)).astype(matrix.dtype)
    product = functools.partial(jnp.matmul, precision=HIGHEST)

    def advance(state: Any) -> Any:
        power = _squared(state[0], _SQUARINGS)
        basis, triangle = jnp.linalg.qr(product(power.matrix, sketch))
        is_wide = abs(triangle[-1, -1]) > size * eps * abs(triangle[0, 0])
        return power, basis, is_wide & (power.weight > eps) & (power.least > _SUSPECT)

    start = (_first_power(matrix), sketch, np.True_)
    power, basis, _ = jax.lax.while_loop(lambda state: state[2], advance, start)
    rest = _squared(_first_power(product(basis.T, product(power.matrix, basis))))
    is_sound = jnp.minimum(power.least, rest.least) > _SUSPECT
    return jax.lax.cond(
        is_sound & jnp.isfinite(rest.log_scale),
        lambda: jnp.exp(power.log_scale + power.weight * rest.log_scale),
        lambda: radius_by_lapack(matrix),
    )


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
    power = _squared(_first_power(jax.lax.complex(matrix + shift, shift))).matrix.T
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
