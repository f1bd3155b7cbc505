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
    return [jnp.repeat(jnp.zeros_like(x)[None], rows, 0) for x in vector]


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

    def is_large(rows: Array) -> bool:
        return rows.size >= _LARGE_LEAF * len(rows)

    def whole() -> Vector:
        return [_all_rows(weights, rows) for rows in table]

    if filled is None or not any(map(is_large, table)):
        return whole()

    def skipping() -> Vector:
        first_rows = functools.partial(_first_rows, filled)
        return [(first_rows if is_large(x) else _all_rows)(weights, x) for x in table]

    # On a CPU a large leaf costs its memory traffic, so the empty rows are skipped. On
    # an accelerator each of those conditionals would wait for the host.
    return jax.lax.platform_dependent(cpu=skipping, default=whole)


def _all_rows(weights: Float[Array, " rows"], rows: Array) -> Array:
    (rows,) = wide([rows])
    return jnp.tensordot(weights.astype(rows.dtype), rows, 1, precision=HIGHEST)


def _first_rows(filled: Array, weights: Float[Array, " rows"], rows: Array) -> Array:
    def term(i: Array | int) -> Array:
        (row,) = wide([rows[i]])
        return weights[i].astype(row.dtype) * row

    def add_row(i: Array, total: Array) -> Array:
        return jax.lax.cond(i < filled, lambda: total + term(i), lambda: total)

    return jax.lax.fori_loop(jnp.int32(1), jnp.int32(len(rows)), add_row, term(0))
