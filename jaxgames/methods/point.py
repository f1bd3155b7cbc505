"""Points and directions with arithmetic."""

import operator
from collections.abc import Callable, Iterator
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact, PyTree

from .._trees import dot, norm, replace_player, scale, where
from .parts import working_dtype

Coordinates: TypeAlias = PyTree[Inexact[Array, "..."]]
Factor: TypeAlias = ArrayLike | tuple[ArrayLike, ...]
"""A number, or a tuple with one for each player."""


def _complex(x: Array) -> Array:
    return x.astype(np.result_type(x.dtype, np.complex64))


@jax.tree_util.register_pytree_node_class
class Point:
    """A pytree of arrays that behaves as one vector.

    It adds, subtracts, and is scaled by a real or complex number or by a tuple with a
    number for each player. Between two points `*` and `/` act on each coordinate, and
    `@` is the inner product. `z[i]` is the part of player `i`.
    """

    __array_ufunc__ = None  # So that NumPy leaves `number * point` to this class.

    def __init__(self, tree: Coordinates) -> None:
        self.tree = tree

    def tree_flatten(self) -> tuple[tuple[Coordinates], None]:
        return (self.tree,), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Coordinates]) -> "Point":
        return cls(*children)

    def __repr__(self) -> str:
        return f"Point({self.tree!r})"

    def map(self, function: Callable[..., Array], *others: "Point") -> "Point":
        """`function` of each array, and of the matching arrays of other points."""
        return Point(jax.tree.map(function, self.tree, *(x.tree for x in others)))

    def _paired(self, combine: Callable[..., Array], other: "Point") -> "Point":
        def leaf(a: Array, b: Array) -> Array:
            if jnp.iscomplexobj(a) != jnp.iscomplexobj(b):
                a, b = _complex(a), _complex(b)
            return combine(a, b)

        return self.map(leaf, other) if isinstance(other, Point) else NotImplemented

    def __add__(self, other: "Point") -> "Point":
        return self._paired(operator.add, other)

    def __radd__(self, other: int) -> "Point":
        is_start_of_sum = isinstance(other, int) and other == 0
        return self if is_start_of_sum else NotImplemented

    def __sub__(self, other: "Point") -> "Point":
        return self._paired(operator.sub, other)

    def __neg__(self) -> "Point":
        return self.map(jnp.negative)

    def __mul__(self, other: "Point | Factor") -> "Point":
        if isinstance(other, Point):
            return self._paired(operator.mul, other)
        if callable(other):
            raise TypeError(
                "A point cannot be multiplied by a schedule. Use F.current(schedule)."
            )
        widen = any(map(jnp.iscomplexobj, jax.tree.leaves(other)))
        return Point(scale(other, (self.map(_complex) if widen else self).tree))

    __rmul__ = __mul__

    def __truediv__(self, other: "Point | Factor") -> "Point":
        if isinstance(other, Point):
            return self._paired(operator.truediv, other)
        with jax.numpy_dtype_promotion("standard"):
            return self * jax.tree.map(lambda x: 1 / x, other)

    def __matmul__(self, other: "Point") -> Float[Array, ""]:
        return dot(self.tree, other.tree)

    def __len__(self) -> int:
        if not isinstance(self.tree, tuple | list):
            raise ValueError(
                "This method needs players. Build the game with minimax or nash, or "
                "give a vector_field a tuple as its point."
            )
        return len(self.tree)

    def __getitem__(self, player: int) -> "Point":
        return Point(self.tree[range(len(self))[player]])

    def __iter__(self) -> Iterator["Point"]:
        return (self[player] for player in range(len(self)))

    def with_part(self, player: int, part: "Point") -> "Point":
        """This point with one player's part replaced."""
        return Point(replace_player(self.tree, range(len(self))[player], part.tree))

    def where(self, condition: ArrayLike, otherwise: "Point") -> "Point":
        """This point if the scalar `condition` holds, and else the other."""
        return Point(where(condition, self.tree, otherwise.tree))

    def zeros(self) -> "Point":
        """The zero direction."""
        return self.map(jnp.zeros_like)

    def norm(self) -> Float[Array, ""]:
        """The Euclidean norm."""
        return norm(self.tree)

    def conj(self) -> "Point":
        """The complex conjugate."""
        return self.map(jnp.conj)

    @property
    def real(self) -> "Point":
        """The real part."""
        return self.map(jnp.real)

    @property
    def imag(self) -> "Point":
        """The imaginary part."""
        return self.map(jnp.imag)

    @property
    def dtype(self) -> np.dtype:
        """The real dtype for a method's own scalars, float32 at least."""
        return working_dtype(self.tree)
