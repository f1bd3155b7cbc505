"""Differences between recent points, for Anderson mixing on a moving problem."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._trees import HIGHEST, matmul

Vector: TypeAlias = Float[Array, " n"]

# Penalties on a weight: by the size of its own column, which is above the rounding
# error of a float32 Gram matrix, and by the error, which bounds the weights.
_RIDGE, _TRUST = 1e-5, 1e-8


class Secants(NamedTuple):
    """Differences of the point `x`, of `v = F(x) + n`, and of the normal `n`.

    A proximal step from `c` wants a zero of the error `reach * v + x - c`. The
    differences hold neither `reach` nor `c`, so they serve one such step after another.

    Attributes:
        table: The three kinds of differences, in a ring of rows.
        products: The inner products between the rows of the first two kinds.
        written: The rows written since the table was emptied.
    """

    table: Float[Array, "3 memory n"]
    products: Float[Array, "2 memory 2 memory"]
    written: Int[Array, ""]

    @classmethod
    def empty(cls, memory: int, like: Vector) -> "Secants":
        """A table with room for `memory` differences of vectors like this one."""
        return cls(
            jnp.zeros((3, memory, like.size), like.dtype),
            jnp.zeros((2, memory, 2, memory), like.dtype),
            jnp.zeros((), jnp.int32),
        )

    def emptied(self, condition: Bool[Array, ""]) -> "Secants":
        """Without its rows, if the condition holds."""
        return self._replace(written=jnp.where(condition, 0, self.written))

    def including(
        self, row: Float[Array, "3 n"], condition: Bool[Array, ""]
    ) -> "Secants":
        """With this row in place of the oldest, if the condition holds."""
        slot = self.written % self.table.shape[1]
        row = jnp.where(condition, row, self.table[:, slot])
        table = self.table.at[:, slot].set(row)
        new = jnp.einsum("amn,bn->amb", table, row[:2], precision=HIGHEST)[:2]
        products = self.products.at[..., slot].set(new)
        products = products.at[:, slot].set(new.transpose(2, 0, 1))
        return Secants(table, products, self.written + condition.astype(jnp.int32))

    def move(
        self, error: Vector, reach: Array, step_size: Array, mixing: Array
    ) -> Vector:
        """The change of `x + step_size * n` that the differences say ends the error.

        What they leave unexplained is followed with the weight `mixing`.
        """
        (xx, xv), (vx, vv) = self.products.transpose(0, 2, 1, 3)
        gram = xx + reach * (xv + vx) + reach**2 * vv
        along_x, along_v, _ = matmul(self.table, error)
        filled = np.arange(len(gram), dtype=np.int32) < self.written
        penalty = _RIDGE * gram.diagonal() + _TRUST * jnp.sum(error**2)
        used = filled & (penalty > 0)
        system = jnp.where(used[:, None] & used[None, :], gram, 0)
        weights = jnp.linalg.solve(
            system + jnp.diag(jnp.where(used, penalty, 1)),
            jnp.where(used, along_x + reach * along_v, 0),
        )
        kinds = jnp.stack([1 - mixing, -mixing * reach, step_size])
        rows = self.table.reshape(-1, error.size)
        explained = jnp.matmul(
            jnp.outer(kinds, weights).ravel(), rows, precision=HIGHEST
        )
        return -mixing * error - explained
