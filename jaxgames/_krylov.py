"""Arnoldi's and Lanczos's iterations, accurate on long float32 vectors.

A dot product on a CPU may add its terms in one long row, and lose four digits on a
million of them. So Arnoldi's matrix takes in the second pass of Gram-Schmidt, and
Lanczos's sums are reductions, which XLA adds in blocks. matfree does neither.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def arnoldi(
    operator: Callable[[Array], Array], start: Float[Array, " d"], depth: int
) -> tuple[Float[Array, "k d"], Float[Array, "k k"], Float[Array, " d"]]:
    """An orthonormal basis in rows, the operator in it, and the last product's rest.

    What follows an exhausted Krylov space is noise, or not finite.
    """

    def extend(carry: tuple[Array, Array], row: Array) -> Any:
        rows, vector = carry
        size = jnp.linalg.norm(vector)
        unit = vector / size
        rows = rows.at[row].set(unit)
        vector, column = operator(unit), 0
        for _ in range(2):
            inside = rows @ vector
            vector, column = vector - inside @ rows, column + inside
        return (rows, vector), (column, size)

    first = jnp.zeros((depth, len(start)), start.dtype), start
    (rows, rest), (columns, sizes) = jax.lax.scan(extend, first, jnp.arange(depth))
    return rows, columns.T + jnp.diag(sizes[1:], -1), rest


def lanczos(
    operator: Callable[[Array], Array], start: Float[Array, " d"], depth: int
) -> tuple[Float[Array, "k k"], Float[Array, " d"]]:
    """The same for a symmetric operator, but with no basis kept or reorthogonalised."""

    def extend(carry: tuple[Array, Array], _: None) -> Any:
        previous, vector = carry
        size = jnp.linalg.norm(vector)
        unit = vector / size
        vector = operator(unit) - size * previous
        along = jnp.sum(unit * vector)
        return (unit, vector - along * unit), (along, size)

    first = jnp.zeros_like(start), start
    (_, rest), (diagonal, sizes) = jax.lax.scan(extend, first, length=depth)
    below = jnp.diag(sizes[1:], -1)
    return jnp.diag(diagonal) + below + below.T, rest
