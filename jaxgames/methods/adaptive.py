"""Extragradient that finds its own step size."""

from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._checks import Scalar
from .equation import Equation, Remembered, Update
from .field import Field
from .parts import positive, refuse_analysis
from .point import Point

# Bounds on the step size times the local Lipschitz constant. The aim is the best
# value for a pure rotation; any limit below 1 keeps the guarantee.
_AIM = 0.5**0.5
_LIMIT = 0.95


class AdaptiveExtragradient(Equation):
    """Extragradient that needs no step size: `w = z - η F(z)`, `z⁺ = z - η F(w)`.

    Each step measures `r = η |F(w) - F(z)| / |w - z|`, and rescales `η` to bring `r`
    to `1 / √2`. If `r > 0.95` the point stays where it is. So on a monotone, locally
    Lipschitz field the distance to a solution never grows, whatever the field's scale.
    Noise reads as steepness and drives `η` to zero: use it on deterministic games.
    Two evaluations a step.

    The test on `r` is from Khobotov, *Modification of the Extra-Gradient Method for
    Solving Variational Inequalities and Certain Optimization Problems*.

    Args:
        initial_step_size: The first η tried. A factor of ten too large costs one step,
            and a factor of ten too small about three.

    Examples:
        >>> game = jg.minimax(lambda x, y: 1000 * x * y)
        >>> bool(jg.solve(game, jg.AdaptiveExtragradient(), (1.0, 1.0)).converged)
        True
    """

    initial_step_size: Scalar = eqx.field(
        default=1.0, converter=positive("initial_step_size")
    )

    @property
    def evaluations_per_step(self) -> int:
        return 2

    def start(self, z: Point) -> dict[str, Remembered]:
        return {"step_size": jnp.asarray(self.initial_step_size, z.dtype)}

    def update(self, F: Field, z: Point, step_size: Float[Array, ""]) -> Update:
        here = F(z)
        w = F.descend(z, step_size, here)
        there = F(w)
        accept, factor = _judge(*jax.lax.stop_gradient((step_size, z, w, here, there)))
        return F.descend(z, step_size, there).where(accept, z), factor * step_size

    def limit(self) -> NoReturn:
        """Raise: the method has no linear recurrence."""
        refuse_analysis(self, "its step size depends on the iterates")


def _judge(
    step_size: Array, z: Point, ahead: Point, field: Point, field_ahead: Point
) -> tuple[Bool[Array, ""], Float[Array, ""]]:
    """Whether to take the step, and the factor for the next step size."""
    distance = (ahead - z).norm()
    change = step_size * (field_ahead - field).norm()
    # A trial that leaves the field's domain is too long. A field that is not finite at
    # z itself is the game's fault, and must show in the point.
    broken = jnp.isnan((0.0 * field).norm())
    accept = broken | (jnp.isfinite(change) & (change <= _LIMIT * distance))
    factor = jnp.clip(jnp.nan_to_num(_AIM * distance / change), 0.1, 2.0)
    # No movement means a solution, unless the step was lost in rounding.
    push = step_size * field.norm()
    lost = (push > 0) & (push < 0.01 * z.norm())
    idle = jnp.where(lost, 2.0, jnp.ones_like(factor))
    return accept, jnp.where(distance == 0, idle, factor)
