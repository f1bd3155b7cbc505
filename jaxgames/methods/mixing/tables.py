"""Vectors and tables of vectors, held as lists of leaves.

A table stacks each leaf along a new first axis. No leaf is reshaped or joined to
another, so a sharded leaf stays where it is. Arithmetic is in float32 at least.
"""

import functools
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._trees import HIGHEST, add, scale

Vector: TypeAlias = list[Array]
Table: TypeAlias = list[Array]

# A new point that removes less than this share of the residual counts as stagnation.
STAGNATION = 0.2

_LARGE_LEAF = 2**16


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
    return functools.reduce(add, (scale(factor, wide(x)) for factor, x in terms))


def zero_table(vector: Vector, rows: int) -> Table:
    """A table of zeros, each row sharded like `vector`."""
    return [jnp.broadcast_to(jnp.zeros_like(x), (rows, *x.shape)) for x in vector]


def with_row(table: Table, index: Array, vector: Vector) -> Table:
    """`table` with one row replaced."""
    return [
        jax.lax.dynamic_update_index_in_dim(rows, x, index, 0)
        for rows, x in zip(table, like(vector, table), strict=True)
    ]


def inner(vector: Vector, other: Vector, dtype: Any) -> Array:
    """The inner product with `other` of a vector, or of each row of a table."""

    def one(x: Array, y: Array) -> Array:
        # With explicit sharding, JAX asks where a sum over devices should end up.
        sharding = jax.typeof(x).sharding
        whole = sharding.update(spec=jax.P()) if any(sharding.spec) else None
        total = jnp.tensordot(
            x, y.conj(), y.ndim, precision=HIGHEST, out_sharding=whole
        )
        return total.real.astype(dtype)

    first, *rest = map(one, wide(vector), other)
    return sum(rest, first)


def weighted_rows(
    weights: Float[Array, " rows"], table: Table, filled: Array | None = None
) -> Vector:
    """The sum of the rows, each times its weight, which is zero from `filled` on."""

    def one(rows: Array) -> Array:
        (zero,) = wide([jnp.zeros_like(rows[0])])
        own = weights.astype(zero.dtype)
        if filled is None or zero.size < _LARGE_LEAF:
            return jnp.tensordot(own, rows.astype(own.dtype), 1, precision=HIGHEST)

        # For a large leaf the cost is memory traffic, so the empty rows are skipped.
        limit = filled

        def add_row(i: Array, total: Array) -> Array:
            return jax.lax.cond(
                i < limit,
                lambda: total + own[i] * rows[i].astype(own.dtype),
                lambda: total,
            )

        first, rest = jnp.int32(1), jnp.int32(len(rows))
        return jax.lax.fori_loop(
            first, rest, add_row, own[0] * rows[0].astype(own.dtype)
        )

    return [one(rows) for rows in table]
