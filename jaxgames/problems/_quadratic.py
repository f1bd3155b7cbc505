"""Bilinear and quadratic minimax problems."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import as_array
from ._problem import ByPlayer, cast, least_norm, namespace, quadratic_gain, times


class Quadratic(ByPlayer):
    """`x'Ax/2 + x'By - y'Cy/2 + b'x + c'y`. A term that is `None` costs nothing."""

    B: Any
    A: Any = None
    C: Any = None
    b: Any = None
    c: Any = None

    def __check_init__(self) -> None:
        self._shapes()

    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of `x` and `y`, on which all coefficients must agree."""
        given = {k: v.shape for k, v in vars(self).items() if v is not None}
        x = {n for name in "Ab" for n in given.get(name, ())} | {*self.B.shape[:1]}
        y = {n for name in "Cc" for n in given.get(name, ())} | {*self.B.shape[-1:]}
        if self.B.ndim < 2:
            x = y = x | y
        if len(x) > 1 or len(y) > 1:
            raise ValueError(
                "The coefficients do not fit together: the coupling matrix needs a "
                "row for each entry of x and a column for each entry of y. Got the "
                f"shapes {given}."
            )
        return tuple(x), tuple(y)

    @property
    def players(self) -> int:
        return 2

    @property
    def start(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.ones, self._shapes()))

    def _part(self, player: int, z: Any) -> Array:
        own, other = z[player], z[1 - player]
        curvature, slope = ((self.A, self.b), (self.C, self.c))[player]
        part = cast(times(self.B, other, transpose=player == 1), own)
        if slope is not None:
            part = part + cast(slope, own)
        part = -part if player == 1 else part
        return part if curvature is None else part + times(curvature, own)

    def _exact_gains(self, z: Any) -> Array:
        slopes, gains = self.field(z), []
        for player, curvature in enumerate((self.A, self.C)):
            terms = times(abs(self.B), abs(z[1 - player]), transpose=player == 1).max()
            if curvature is not None:
                terms += times(abs(curvature), abs(z[player])).max()
            hessian = 0 if curvature is None else curvature
            gains.append(quadratic_gain(hessian, slopes[player], terms))
        return jnp.stack(gains)

    @property
    def solution(self) -> tuple[Any, Any] | None:
        """The stationary point of least norm, or `None` if there is none."""
        shapes = self._shapes()
        if self.b is None and self.c is None:
            return np.zeros(shapes[0]), np.zeros(shapes[1])
        xp = namespace(self)
        m, n = (int(np.prod(shape)) for shape in shapes)
        dtype = self.B.dtype if xp is jnp and isinstance(self.B, jax.Array) else float

        def filled(value: Any, *shape: int) -> Any:
            value = xp.asarray(0.0 if value is None else value).astype(dtype)
            if value.ndim == len(shape):
                return value
            value = xp.broadcast_to(value, shape[:1])
            return xp.diag(value) if len(shape) == 2 else value

        A, B, C = filled(self.A, m, m), filled(self.B, m, n), filled(self.C, n, n)
        offset = xp.concatenate([filled(self.b, m), filled(self.c, n)])
        z = least_norm(xp.block([[A, B], [B.T, -C]]), offset)
        if z is None:
            return None
        return z[:m].reshape(shapes[0]), z[m:].reshape(shapes[1])


def _coefficient(name: str, value: Any, max_rank: int = 2) -> Any:
    array = as_array(name, value)
    if array.ndim > max_rank or array.size == 0:
        kinds = "a matrix, its diagonal" if max_rank == 2 else "a vector"
        raise ValueError(
            f"{name} must be {kinds} or a number, got shape {array.shape}."
        )
    return array


def _slope(name: str, value: Any) -> Any:
    return None if value is None else _coefficient(name, value, max_rank=1)


def _curvature(name: str, value: Any) -> Any:
    array = _coefficient(name, value)
    if array.ndim < 2:
        return array
    if array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be square, got shape {array.shape}.")
    return (array + array.T) / 2


def bilinear(A: Any, b: Any = None, c: Any = None) -> Quadratic:
    """The game `f(x, y) = x'Ay + b'x + c'y`, in which `x` minimises.

    `A` may be rectangular or singular. The game's `solution` is then the one of
    least norm, or `None` if `b` or `c` rules out any.

    Args:
        A: A matrix, a vector (its diagonal), or a number.
        b: A vector or a number; zero by default.
        c: Likewise.

    Examples:
        >>> game = jg.problems.bilinear([[2, 0], [0, 4]], b=[2, 2])
        >>> game.solution[1].round(6).tolist()
        [-1.0, -0.5]
    """
    return Quadratic(_coefficient("A", A), b=_slope("b", b), c=_slope("c", c))


def quadratic(A: Any, B: Any, C: Any, b: Any = None, c: Any = None) -> Quadratic:
    """The game `f(x, y) = x'Ax/2 + x'By - y'Cy/2 + b'x + c'y`.

    Each of `A`, `B` and `C` is a matrix, a vector (its diagonal) or a number (that
    multiple of the identity). If all are numbers, so are the players. Only the
    symmetric parts of `A` and `C` matter, as in the formula.

    Examples:
        >>> game = jg.problems.quadratic(1.0, 2.0, 3.0)
        >>> [float(part) for part in game.field((1.0, 1.0))]
        [3.0, 1.0]
    """
    return Quadratic(
        _coefficient("B", B),
        _curvature("A", A),
        _curvature("C", C),
        _slope("b", b),
        _slope("c", c),
    )
