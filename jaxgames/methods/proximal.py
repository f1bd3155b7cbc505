"""The proximal point method."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .equation import Equation, Remembered, Update
from .field import Field
from .parts import StepSize, step_sizes
from .point import Point


class ProximalPoint(Equation):
    """The proximal point method: `z⁺ = z - η F(z⁺)`.

    It converges on monotone fields at any step size, and contracts the distance by
    `1 / (1 + η mu)` a step on `mu`-strongly monotone ones. Newton's method solves each
    step to rounding error, without forming the Jacobian above 256 variables. If it
    fails, `state.failed` is set and `solve` reports `Status.INNER_FAILED`. The cost of
    a step depends on the game, so `evaluations_per_step` is NaN.

    Rockafellar, *Monotone Operators and the Proximal Point Algorithm*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players.

    Examples:
        >>> method = jg.ProximalPoint(3.0)
        >>> float(method.step(jg.vector_field(lambda z: z), method.init(1.0)).point)
        0.25
    """

    step_size: StepSize = eqx.field(converter=step_sizes("step_size"))

    @property
    def evaluations_per_step(self) -> float:
        return math.nan

    def start(self, z: Point) -> dict[str, Remembered]:
        return {"failed": jnp.zeros((), bool)}

    def update(self, F: Field, z: Point, failed: Bool[Array, ""]) -> Update:
        w, found = F.resolvent(z, F.current(self.step_size))
        return w, failed | jnp.logical_not(found)
