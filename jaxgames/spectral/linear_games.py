"""The linear games on which a step is run to read off its recurrence."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._trees import HIGHEST, scale
from ..games import Game
from .algebra import minus, plus, times


class MatrixGame(Game):
    """`F(z) = J z`, where each player is one array of the given shape."""

    matrix: Float[Array, "d d"]
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @property
    def players(self) -> int:
        return len(self.shapes)

    def split(self, vector: Float[Array, " d"]) -> tuple[Array, ...]:
        """A flat vector as a point."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        parts = jnp.split(vector, ends[:-1])
        return tuple(map(jnp.reshape, parts, self.shapes))

    def field(self, z: PyTree, *args: Any) -> PyTree:
        return self.split(jnp.matmul(self.matrix, join(z), precision=HIGHEST))

    def resolvent(
        self, z: PyTree, step_size: Any, *args: Any
    ) -> tuple[PyTree, Bool[Array, ""]]:
        ones = jnp.ones_like(self.matrix[0])
        steps = join(scale(step_size, self.split(ones)))
        system = jnp.diag(ones) + steps[:, None] * self.matrix
        return self.split(jnp.linalg.solve(system, join(z))), jnp.asarray(True)


def join(parts: Any) -> Float[Array, " d"]:
    """A sequence of arrays as one flat vector."""
    return jnp.concatenate([jnp.ravel(part) for part in parts])


class PlaneGame(Game):
    """Two scalar players with `J = [[a, b], [-b, c]]`, in scalar arithmetic.

    With `a = c` it multiplies `x + iy` by the eigenvalue `a - ib`. Scalars leave the
    innermost axis to the batch, which is what makes sweeps fast.
    """

    a: Any
    b: Any
    c: Any

    @property
    def players(self) -> int:
        return 2

    def field(self, z: PyTree, *args: Any) -> PyTree:
        x, y = z
        return (
            plus(times(self.a, x), times(self.b, y)),
            minus(times(self.c, y), times(self.b, x)),
        )

    def resolvent(
        self, z: PyTree, step_size: Any, *args: Any
    ) -> tuple[PyTree, Bool[Array, ""]]:
        x, y = z
        s, t = step_size if isinstance(step_size, tuple) else (step_size, step_size)
        p, q = 1 + s * self.a, 1 + t * self.c
        inverse = 1 / (p * q + s * t * self.b * self.b)
        w = (q * x - s * self.b * y) * inverse, (p * y + t * self.b * x) * inverse
        return w, jnp.asarray(True)
