"""Six functions of two numbers on which gradient methods cycle or diverge."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import integer
from ._problem import ByPlayer


class _Entry(NamedTuple):
    f: Callable[[Any, Any], Any]
    stationary_points: tuple[tuple[float, float], ...]
    has_minimax: bool  # Whether the first stationary point is a strict local minimax.


def _bump(x: Any, y: Any) -> Any:
    return (x - 0.5) * (y - 0.5) + jnp.exp(-((x - 0.25) ** 2) - (y - 0.75) ** 2) / 3


def _bump_saddle() -> tuple[float, float]:
    """The stationary point `(1/4 + t, 3/4 - t)`, by a contraction."""
    t = 0.0
    for _ in range(20):
        t = 0.25 / (1 + 2 / 3 * math.exp(-2 * t * t))
    return 0.25 + t, 0.75 - t


def _ridge(x: Any, y: Any) -> Any:
    polynomial = 4 * x**2 - (y - 3 * x + 0.05 * x**3) ** 2 - 0.1 * y**4
    return polynomial * jnp.exp(-0.01 * (x**2 + y**2))


_ROOT_2 = math.sqrt(2)
_FIGURES = {
    9: _Entry(_bump, (_bump_saddle(),), True),
    10: _Entry(_ridge, ((0, 0),), True),
    11: _Entry(lambda x, y: -3 * x**2 - y**2 + 4 * x * y, ((0, 0),), True),
    12: _Entry(
        lambda x, y: x**3 / 3 + y**2 + 2 * x * y - 6 * x - 3 * y + 4,
        ((3, -1.5), (-1, 2.5)),
        False,
    ),
    13: _Entry(
        lambda x, y: x**3 - y**3 - 2 * x * y + 6, ((0, 0), (-2 / 3, 2 / 3)), False
    ),
    14: _Entry(
        lambda x, y: 2 * x**2 + y**2 + 4 * x * y + 4 / 3 * y**3 - y**4 / 4,
        ((-2 - _ROOT_2, 2 + _ROOT_2), (0, 0), (-2 + _ROOT_2, 2 - _ROOT_2)),
        True,
    ),
}


class Bivariate(ByPlayer):
    """The minimax problem of one of He et al.'s figures."""

    figure: int = eqx.field(static=True)

    @property
    def players(self) -> int:
        return 2

    def f(self, x: Any, y: Any) -> Any:
        """The function, elementwise."""
        return _FIGURES[self.figure].f(x, y)

    def _part(self, player: int, z: Any) -> Array:
        gradient = jax.grad(self.f, argnums=player)(*z)
        return -gradient if player == 1 else gradient

    def _saving(self, player: int, z: Any, part: Any, *args: Any) -> Array:
        if player == 1:
            return self.f(z[0], part) - self.f(*z)
        return self.f(*z) - self.f(part, z[1])

    @property
    def start(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(3.0), np.array(3.0)

    @property
    def stationary_points(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """All zeros of the field, but for Figure 10 only the origin."""
        points = _FIGURES[self.figure].stationary_points
        return [(np.array(x, float), np.array(y, float)) for x, y in points]

    @property
    def solution(self) -> tuple[np.ndarray, np.ndarray] | None:
        """A strict local minimax point, or `None` if the function has none."""
        return self.stationary_points[0] if _FIGURES[self.figure].has_minimax else None


def he(figure: int) -> Bivariate:
    """A function `f(x, y)` of two numbers, by the number of its figure.

    He, Zhao, Xi, Ho and Saad, *Solve Minimax Optimization by Anderson
    Acceleration*, Appendix D.2. The game starts at (3, 3) and also has `f(x, y)` and
    `stationary_points`. Its `solution` is a strict local minimax. Anderson mixing
    finds a stationary point, which, contrary to the paper, need not be one.

    | Figure | `f(x, y)` | `solution` |
    | --- | --- | --- |
    | 9 | `(x - ½)(y - ½) + exp(-(x - ¼)² - (y - ¾)²) / 3` | (0.403, 0.597) |
    | 10 | `(4x² - (y - 3x + x³/20)² - y⁴/10) exp(-(x² + y²) / 100)` | (0, 0) |
    | 11 | `-3x² - y² + 4xy` | (0, 0) |
    | 12 | `x³/3 + y² + 2xy - 6x - 3y + 4` | `None` |
    | 13 | `x³ - y³ - 2xy + 6` | `None` |
    | 14 | `2x² + y² + 4xy + 4y³/3 - y⁴/4` | (-2 - √2, 2 + √2) |

    Examples:
        >>> [round(float(part), 3) for part in jg.problems.he(14).solution]
        [-3.414, 3.414]
    """
    figure = integer("figure", minimum=min(_FIGURES))(figure)
    if figure not in _FIGURES:
        raise ValueError(f"figure must be one of {list(_FIGURES)}, got {figure}.")
    return Bivariate(figure)
