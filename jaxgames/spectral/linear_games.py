"""The linear game on which a step is differentiated."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._trees import HIGHEST, scale
from ..games import Game
from .linearization import Linearization, zero_point


class MatrixGame(Game):
    """`F(z) = J z`, on points like those of the game that was linearised."""

    local: Linearization

    @property
    def players(self) -> int | None:
        return (self.local.players and len(self.local.players)) or None

    def split(self, vector: Float[Array, " d"]) -> PyTree:
        """A flat vector as a point."""
        leaves, structure = jax.tree.flatten(zero_point(self.local))
        ends = np.cumsum([math.prod(x.shape) for x in leaves])
        pairs = zip(jnp.split(vector, ends[:-1]), leaves, strict=True)
        return structure.unflatten(part.reshape(x.shape) for part, x in pairs)

    def field(self, z: PyTree, *args: Any) -> PyTree:
        return self.split(jnp.matmul(self.local.matrix, join(z), precision=HIGHEST))

    def resolvent(
        self, z: PyTree, step_size: Any, *args: Any
    ) -> tuple[PyTree, Bool[Array, ""]]:
        ones = jnp.ones_like(join(z))
        steps = join(scale(step_size, self.split(ones)))
        system = jnp.diag(ones) + steps[:, None] * self.local.matrix
        return self.split(jnp.linalg.solve(system, join(z))), jnp.asarray(True)


def join(point: PyTree) -> Float[Array, " d"]:
    """A point as one flat vector."""
    return jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(point)])
