"""Anderson mixing over a sliding window, by a Gram matrix that renews a row a step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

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


class Window(NamedTuple):
    """The last point and residual, and rings of the differences before them.

    Each pair of differences is scaled to give the Gram matrix a unit diagonal.
    """

    point: Vector
    residual: Vector
    changes: Table
    moves: Table
    gram: Float[Array, "memory memory"]
    seen: Int[Array, ""]


def empty(x: Vector, memory: int) -> Window:
    """A window that has seen no point."""
    return Window(
        point=zeros_like(x),
        residual=zeros_like(x),
        changes=zero_table(x, memory),
        moves=zero_table(x, memory),
        gram=jnp.eye(memory, dtype=working_dtype(x)),
        seen=jnp.zeros((), jnp.int32),
    )


def mix(
    window: Window, x: Vector, f: Vector, regularization: Scalar | None
) -> tuple[Vector, Window]:
    """The move from `x`, whose residual is `f`, and the window with `x` in it."""
    memory, dtype = len(window.gram), window.gram.dtype
    row, eps = window.seen % memory, epsilon(window.point)

    change, move = subtract(f, wide(window.residual)), subtract(x, wide(window.point))
    f_squared = inner(f, f, dtype)
    squared = inner(change, change, dtype)
    if regularization is not None:
        squared += jnp.asarray(regularization).astype(dtype) * f_squared
    usable = (window.seen > 0) & (squared > (4 * eps) ** 2 * f_squared)
    usable &= jnp.isfinite(squared)
    inverse = 1 / jnp.sqrt(jnp.where(usable, squared, 1))
    change = where(usable, combine((inverse, change)), zeros_like(change))
    move = where(usable, combine((inverse, move)), zeros_like(move))

    changes = with_row(window.changes, row, change)
    moves = with_row(window.moves, row, move)
    products = inner(changes, change, dtype).at[row].set(1)
    gram = window.gram.at[row].set(products).at[:, row].set(products)

    # A ridge the size of the Gram matrix's rounding error lets the rows be dependent.
    floor = 4 * memory * eps * jnp.eye(memory, dtype=dtype)
    weights = jnp.linalg.solve(gram + floor, inner(changes, f, dtype))
    residual = subtract(f, weighted_rows(weights, changes))
    mixed = subtract(residual, weighted_rows(weights, moves))

    # After stagnation the mixed step leads back to x, so take the plain one.
    moving = inner(mixed, mixed, dtype) > STAGNATION**2 * inner(
        residual, residual, dtype
    )
    point, residual = like(x, window.point), like(f, window.residual)
    window = Window(point, residual, changes, moves, gram, window.seen + 1)
    return where(moving, mixed, f), window
