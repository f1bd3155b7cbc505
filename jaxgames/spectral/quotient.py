"""A radius in float64 from eigenvectors in float32, where squaring is twice as quick.

The Rayleigh quotient of a left and a right eigenvector is off by the product of their
errors. Their residuals in float64 bound that, and each squaring there quarters it.
"""

import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._trees import matmul
from .powers import Power, first_power, narrowed, places_in, squared

_RANK, _ACCURACY = 8, 1e-12
# Float32 is trusted to order two moduli that differ by this share, if near normal.
_RESOLUTION = 4e-6
# Below this weight that is too coarse for most matrices, so the search gives up.
_FINEST = 2.0**-12


class _Mode(NamedTuple):
    """The dominant eigenvalue's vectors, each as its real and its imaginary part.

    Attributes:
        gap: How far the logarithms of the others, but for its conjugate, lie from its.
        is_clear: Whether it leads the others by more than rounding could explain.
    """

    left: Float[Array, "2 n"]
    right: Float[Array, "n 2"]
    gap: Float[Array, ""]
    is_real: Bool[Array, ""]
    is_clear: Bool[Array, ""]


_Attempt: TypeAlias = tuple[Power, Array, Array, Int[Array, ""]]
"""A power, its radius, the error, and the squarings to come; negative at the end."""


def _dominant_mode(power: Power) -> _Mode:
    """From the few rows that span a higher power, in float32."""
    matrix, least = power.matrix.astype(np.float32), power.least.astype(np.float32)
    start = Power(matrix, jnp.zeros_like(least), jnp.ones_like(least), least)
    rough, basis, order, is_wide = narrowed(start, _RANK, 6, _FINEST)
    rows = jax.lax.linalg.triangular_solve(
        basis[:_RANK], basis, lower=True, unit_diagonal=True
    ).T[:, places_in(order)]
    columns = rough.matrix[:, order[:_RANK]]
    values, lefts, rights = jax.lax.linalg.eig(matmul(rows, columns))
    top = jnp.argmax(abs(values))
    value, x, y = values[top], lefts[:, top].conj(), rights[:, top]
    left = matmul(jnp.stack([x.real, x.imag]), rows)
    right = matmul(rough.matrix, matmul(columns, jnp.stack([y.real, y.imag], 1)))
    # The sketch leaves three digits, and each pass gains half as many.
    for _ in range(3):
        left, right = matmul(left, rough.matrix), matmul(rough.matrix, right)
    is_real = value.imag == 0
    is_own = (jnp.arange(_RANK) == top) | (~is_real & (values == value.conj()))
    ratios = jnp.where(is_own, 0, values / value)
    lead = (1 - abs(ratios).max()) * rough.weight
    # The modes outside the rows are behind by the sketch's tolerance, or more.
    gap = jnp.minimum(abs(jnp.log(ratios)).min(), 4) * rough.weight
    left, right, gap = (z.astype(np.float64) for z in (left, right, gap))
    is_clear = ~is_wide & (lead * rough.least**2 > _RESOLUTION)
    return _Mode(left, right, gap * power.weight, is_real, is_clear)


def _quotient(power: Power, mode: _Mode) -> tuple[Array, Array]:
    """The modulus of the power's eigenvalue, and the relative error in the radius."""
    parts = mode.left, matmul(mode.left, power.matrix)
    parts += mode.right.T, matmul(power.matrix, mode.right).T
    x, xA, y, Ay = (jax.lax.complex(*z) for z in parts)
    overlap = jnp.sum(x * y)
    value = jnp.sum(x * Ay) / overlap
    residuals = jnp.linalg.norm(xA - value * x) * jnp.linalg.norm(Ay - value * y)
    to_conjugate = jnp.where(mode.is_real, 1, abs(value.imag) / abs(value))
    gap = jnp.minimum(mode.gap / power.weight, to_conjugate)
    return abs(value), power.weight * residuals / (abs(overlap * value**2) * gap)


def radius_by_quotient(
    matrix: Float[Array, "n n"],
) -> tuple[Float[Array, ""], Bool[Array, ""], Power]:
    """The radius, whether it is right to 12 digits, and a power to go on from if not.

    It fails where the largest moduli tie or nearly do, and far from normal.
    """
    # Float32 could not tell a short step from the identity, so it starts later.
    stride = jnp.linalg.norm(matrix - np.eye(len(matrix))) / math.sqrt(len(matrix))
    first = jnp.clip(2 + jnp.ceil(-jnp.log2(stride)), 4, 30).astype(np.int32)
    power = squared(first_power(matrix), first)
    mode = _dominant_mode(power)

    def attempt(before: _Attempt) -> _Attempt:
        power = squared(before[0], before[3])
        size, error = _quotient(power, mode)
        more = jnp.ceil(jnp.log2(error / _ACCURACY) / 2)
        helps = (more > 0) & (power.weight / 2**more > mode.gap) & mode.is_clear
        return power, size, error, jnp.where(helps, more, -1).astype(np.int32)

    start = power, *jnp.zeros(2, matrix.dtype), jnp.int32(0)
    power, size, error, _ = jax.lax.while_loop(lambda x: x[3] >= 0, attempt, start)
    return power.radius(size), mode.is_clear & (error <= _ACCURACY), power
