"""Vectors and tables of vectors, held as lists of leaves.

A table stacks each leaf along a new first axis. No leaf is reshaped or joined to
another, so a sharded leaf stays where it is. Arithmetic is in float32 at least.
"""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._trees import HIGHEST, scale

Vector: TypeAlias = list[Array]
Table: TypeAlias = list[Array]

# A new point that removes less than this share of the residual counts as stagnation.
STAGNATION = 0.2


def wide(vector: Vector) -> Vector:
    """`vector` with half-precision leaves in float32."""
    return [x.astype(jnp.float32) if x.dtype.itemsize < 4 else x for x in vector]


def like(vector: Vector, model: Vector) -> Vector:
    """`vector` in the dtypes of `model`."""
    return [x.astype(y.dtype) for x, y in zip(vector, model, strict=True)]


def epsilon(vector: Vector) -> float:
    """The rounding unit of the coarsest leaf."""
    return max(float(jnp.finfo(x.dtype).eps) for x in vector)


def combine(*terms: tuple[Any, Vector]) -> Vector:
    """The sum of `factor * vector` over the pairs given."""
    scaled = [scale(factor, wide(vector)) for factor, vector in terms]
    return [sum(rest, first) for first, *rest in zip(*scaled, strict=True)]


def zero_table(vector: Vector, rows: int) -> Table:
    """A table of zeros, each row sharded like `vector`."""
    return [jnp.broadcast_to(jnp.zeros_like(x), (rows, *x.shape)) for x in vector]


def with_row(table: Table, index: Array, vector: Vector) -> Table:
    """`table` with one row replaced."""
    return [
        jax.lax.dynamic_update_index_in_dim(rows, x, index, 0)
        for rows, x in zip(table, like(vector, table), strict=True)
    ]


def row_products(table: Table, vector: Vector, dtype: Any) -> Float[Array, " rows"]:
    """The inner product of each row with `vector`."""
    first, *rest = (
        jnp.tensordot(rows, x.conj(), x.ndim, precision=HIGHEST).real.astype(dtype)
        for rows, x in zip(wide(table), vector, strict=True)
    )
    return sum(rest, first)


def weighted_rows(weights: Float[Array, " rows"], table: Table) -> Vector:
    """The sum of the rows, each times its weight."""
    return [
        jnp.tensordot(weights.astype(rows.dtype), rows, 1, precision=HIGHEST)
        for rows in wide(table)
    ]
