"""The base class of ready-made games, and the arithmetic they share."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._checks import as_array, is_traced
from .._trees import HIGHEST, with_players
from ..games.game import Game, checked_point

_MOST_ENTRIES = 10**8


class Problem(Game):
    """A ready-made game, with a usual starting point and perhaps a known solution."""

    @property
    @abc.abstractmethod
    def start(self) -> PyTree:
        """A point to start from, which also shows the shapes of a point."""

    @property
    @abc.abstractmethod
    def solution(self) -> PyTree | None:
        """A solution, or `None` if there is none or none is known."""


class ByPlayer(Problem):
    """A problem whose field is written one player at a time, on arrays."""

    @abc.abstractmethod
    def _part(self, player: int, z: Any) -> Array:
        """One player's part of the field at a checked point."""

    def field(self, z: PyTree, *args: Any) -> PyTree:
        z = checked_arrays(self, z)
        return with_players(z, [self._part(i, z) for i in range(len(z))])

    def player_field(self, player: int, z: PyTree, *args: Any) -> PyTree:
        return self._part(player, checked_arrays(self, z))


def checked_arrays(problem: Problem, z: PyTree) -> Any:
    """`z` as floating-point arrays, which have the shapes of the problem's start."""
    z = checked_point(problem, z)
    parts = z if problem.players is None else tuple(z)
    got, wanted = jax.tree.map(jnp.shape, (parts, problem.start))
    if got != wanted:
        raise ValueError(
            f"A point of this game is made of arrays of shape {wanted}, like "
            f"game.start; got {got}."
        )
    return z


def namespace(*values: Any) -> Any:
    """NumPy, which keeps float64 in 32-bit mode, unless a value is a JAX array."""
    is_jax = any(isinstance(x, jax.Array) for x in jax.tree.leaves(values))
    return jnp if is_jax else np


def scalar(name: str, value: Any) -> Any:
    """`value` as one real number."""
    array = as_array(name, value)
    if array.ndim != 0:
        raise ValueError(
            f"{name} must be a single number, got shape {array.shape}. Use jax.vmap "
            "or a sweep for many values."
        )
    return array


def require(rule: str, holds: Any, **values: Any) -> None:
    """Refuse concrete parameters for which `holds(*values)` is false."""
    if not is_traced(values) and not np.all(holds(*map(np.asarray, values.values()))):
        shown = ", ".join(f"{name}={value}" for name, value in values.items())
        raise ValueError(f"This game needs {rule}; got {shown}.")


def check_entries(rows: int, columns: int, cause: str) -> None:
    """Refuse to build a dense matrix that would take many gigabytes, or hours."""
    if rows * columns > _MOST_ENTRIES:
        raise ValueError(
            f"{cause} makes a matrix of {rows:,} × {columns:,}, above the limit of "
            f"{_MOST_ENTRIES:,} entries for a ready-made game."
        )


def cast(value: Any, like: Array) -> Array:
    """`value` in the dtype of `like`."""
    return jnp.asarray(value).astype(like.dtype)


def times(operator: Any, vector: Array, *, transpose: bool = False) -> Array:
    """The product with a matrix, a diagonal or a number, in the vector's dtype."""
    operator = cast(operator, vector)
    if operator.ndim < 2:
        return operator * vector
    # With the vector first, a batch of products comes out in the layout of the points.
    summed = ((0,), (0 if transpose else 1,))
    return jax.lax.dot_general(vector, operator, (summed, ((), ())), precision=HIGHEST)


def product(left: Any, right: Any) -> Any:
    """A matrix product at full precision, in NumPy if both factors are."""
    with jax.default_matmul_precision("highest"):
        return left @ right


def on_simplex(vector: Array) -> Array:
    """The nearest probability vector."""
    import optax

    with jax.numpy_dtype_promotion("standard"):
        return cast(optax.projections.projection_simplex(vector), jnp.asarray(vector))


def quadratic_gain(hessian: Any, slope: Array, terms: Array) -> Array:
    """How far a quadratic falls from a point with this slope; perhaps for ever.

    The Hessian is a symmetric matrix, its diagonal or a number. `terms` is the size of
    what was summed to get the slope, and so tells its rounding error.
    """
    curvatures, slope = cast(hessian, slope), jnp.ravel(slope)
    noise = 8 * slope.size**0.5 * jnp.finfo(slope.dtype).eps
    zero = 0
    if curvatures.ndim == 2:
        curvatures, axes = jnp.linalg.eigh(curvatures)
        slope, zero = times(axes, slope, transpose=True), noise * abs(curvatures).max()
    bent = curvatures > zero
    endless = (curvatures < -zero) | (~bent & (abs(slope) > noise * terms))
    gains = jnp.where(bent, slope**2 / 2, 0 * slope) / jnp.where(bent, curvatures, 1)
    return jnp.where(endless, jnp.inf, gains).sum()


def least_norm(matrix: Any, offset: Any) -> Any:
    """The shortest `z` with `matrix @ z + offset = 0`.

    If there is no such `z` it is `None`, or NaN when traced.
    """
    xp = namespace(matrix, offset)
    if xp is jnp:
        matrix = jnp.asarray(matrix)
        offset = cast(offset, matrix)
    z = -xp.linalg.lstsq(matrix, offset)[0]
    missed = xp.linalg.norm(product(matrix, z) + offset)
    size = xp.linalg.norm(matrix) * xp.linalg.norm(z) + xp.linalg.norm(offset)
    solves = missed <= 100 * xp.finfo(matrix.dtype).eps * size
    if is_traced(solves):
        return jnp.where(solves, z, jnp.nan)
    return z if solves else None


def random_frame(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """A uniformly drawn matrix with orthonormal columns."""
    q, r = np.linalg.qr(rng.standard_normal((rows, columns)))
    return q * np.sign(np.diag(r))[None, :]
