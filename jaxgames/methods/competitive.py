"""Competitive gradient descent."""

import math
from collections.abc import Callable
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._flat import flatten, precision_of
from ..games.resolvent import solve_linear
from .equation import Equation, Remembered, Update
from .field import Field, Jacobian
from .parts import StepSize, refuse_constraints, step_sizes
from .point import Point

_Map: TypeAlias = Callable[[Point], Point]


class CompetitiveGradient(Equation):
    """Competitive gradient descent: `z⁺ = z - (I + η J₀)⁻¹ η F(z)`.

    `J₀` is the Jacobian without each player's own block, so a step goes to the
    equilibrium of a bilinear model of the game. On a bilinear game that is the proximal
    point, which converges at any step size. The system is solved to rounding error,
    without a matrix above 256 variables; if that fails, `solve` reports
    `Status.INNER_FAILED`. The cost depends on the game, so `evaluations_per_step` is
    NaN. It needs players, and takes no constraints.

    Schäfer and Anandkumar, *Competitive Gradient Descent*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.

    Examples:
        >>> method = jg.CompetitiveGradient(1.0)
        >>> state = method.step(jg.minimax(lambda x, y: x * y), method.init((1, 1)))
        >>> [float(part) for part in state.point]
        [0.0, 1.0]
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))

    @property
    def evaluations_per_step(self) -> float:
        return math.nan

    def start(self, z: Point) -> dict[str, Remembered]:
        return {"failed": jnp.zeros((), bool)}

    def update(self, F: Field, z: Point, failed: Bool[Array, ""]) -> Update:
        refuse_constraints(self, F.game)
        eta, (field, J) = F.current(self.step_size), F.linearize(z)
        move, found = _solved(lambda v: v + eta * _between_players(J, v), eta * field)
        return z - move, failed | ~found


def _between_players(J: Jacobian, v: Point) -> Point:
    """`J₀ v`: how the other players' moves change each player's field."""
    product = v
    for i, own in enumerate(v):
        product = product.with_part(i, (J @ v.with_part(i, own.zeros()))[i])
    return product


def _solved(linear: _Map, b: Point) -> tuple[Point, Bool[Array, ""]]:
    """The solution of `linear(x) = b`, and whether it was found."""
    eps = precision_of(b)

    def solve(linear: _Map, b: Point) -> tuple[Point, Array]:
        flat, unflatten = flatten(b)
        on_vectors = lambda x: flatten(linear(unflatten(x)))[0]  # noqa: E731
        x = unflatten(solve_linear(on_vectors, flat, 8 * eps))
        return x, (linear(x) - b).norm() - eps**0.5 * b.norm()

    x, excess = jax.lax.custom_linear_solve(linear, b, solve, solve, has_aux=True)
    # A field that is not finite shows in the point, and is not the solver's fault.
    return x, (excess <= 0) | ~jnp.isfinite(b.norm())
