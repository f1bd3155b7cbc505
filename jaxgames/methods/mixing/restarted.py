"""Restarted Anderson mixing, by a QR factorisation that gains a column a step.

The rows of `basis` are the orthonormal factor `Q` of the residuals' differences, and
`moves` holds the points' differences times `R⁻¹`: moving by a row of `moves` changes
the residual by that row of `basis`. So each step corrects the mixed point along one
new row, and solves no system.

A ridge is one more leaf of the residual, with an entry for each column.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from ..._checks import Scalar
from ..._trees import subtract, where, zeros_like
from ..parts import working_dtype
from .tables import (
    STAGNATION,
    Table,
    Vector,
    combine,
    epsilon,
    inner,
    like,
    weighted_rows,
    wide,
    with_row,
    zero_table,
)


class Cycle(NamedTuple):
    """The best mix of this cycle's `size` points, its residual, and the factors."""

    mixed: Vector
    residual: Vector
    basis: Table
    moves: Table
    size: Int[Array, ""]


def empty(x: Vector, memory: int, regularization: Scalar | None) -> Cycle:
    """A cycle that has seen no point."""
    ridge = [jnp.zeros(memory, working_dtype(x))]
    extended = x if regularization is None else x + ridge
    rows = max(memory - 1, 1)  # The last column ends the cycle, and is not kept.
    return Cycle(
        mixed=zeros_like(x),
        residual=zeros_like(extended),
        basis=zero_table(extended, rows),
        moves=zero_table(x, rows),
        size=jnp.zeros((), jnp.int32),
    )


def mix(
    cycle: Cycle, x: Vector, f: Vector, memory: int, regularization: Scalar | None
) -> tuple[Vector, Cycle]:
    """The move from `x`, whose residual is `f`, and the cycle with `x` in it."""
    old, column, dtype = wide(cycle.residual), cycle.size - 1, working_dtype(x)
    if regularization is not None:
        weight = jnp.asarray(regularization).astype(dtype)
        ridge = _root(weight * inner(f, f, dtype))
        is_own = jnp.arange(memory, dtype=column.dtype) == column
        old = [*old[:-1], jnp.where(is_own, -ridge, old[-1])]
        f = [*f, jnp.zeros_like(old[-1])]

    # Gram-Schmidt on the new difference, and the same combination of the moves.
    change, offset = subtract(f, old), subtract(x, wide(cycle.mixed))
    rows = jnp.arange(len(cycle.basis[0]), dtype=column.dtype)
    shared = jnp.where(rows < column, inner(cycle.basis, change, dtype), 0)
    new = subtract(change, weighted_rows(shared, cycle.basis, column))
    move = subtract(offset, weighted_rows(shared, cycle.moves, column))
    new_squared, old_squared = inner(new, new, dtype), inner(old, old, dtype)

    # A difference that is rounding, or a mix of earlier ones, starts a new cycle at x.
    eps = epsilon(cycle.mixed)
    noise = eps * jnp.sum(shared**2) + (4 * eps) ** 2 * old_squared
    extend = (column >= 0) & (new_squared > noise) & jnp.isfinite(new_squared)
    inverse = 1 / jnp.sqrt(jnp.where(extend, new_squared, 1))
    gain = inverse * inner(new, old, dtype)
    new = where(extend, combine((inverse, new)), zeros_like(new))
    move = where(extend, combine((inverse, move)), zeros_like(move))
    to_mixed = where(extend, combine((-1, offset), (-gain, move)), zeros_like(x))
    residual = where(extend, combine((1, old), (-gain, new)), f)

    # The textbook step from the mixed point is its residual. After stagnation that
    # would repeat the last trial, whereas the new row of the basis extends the same
    # Krylov space. The last step of a cycle stays on the mixed point.
    stagnant = extend & (gain**2 < STAGNATION**2 * old_squared)
    last = extend & (cycle.size == memory)
    onward = where(stagnant, combine((_root(old_squared), new)), residual)[: len(x)]
    row = jnp.clip(column, 0, len(rows) - 1)
    return combine((1, to_mixed), (~last, onward)), Cycle(
        mixed=like(combine((1, x), (1, to_mixed)), cycle.mixed),
        residual=like(residual, cycle.residual),
        basis=with_row(cycle.basis, row, new),
        moves=with_row(cycle.moves, row, move),
        size=jnp.where(last, 0, jnp.where(extend, cycle.size + 1, 1)),
    )


def _root(square: Array) -> Array:
    """A square root whose derivative at zero is finite."""
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
