"""Malitsky's golden ratio algorithm."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .equation import Equation, Remembered, Update
from .field import Field
from .parts import Count, StepSize, optional_step_sizes, refuse_analysis
from .point import Point

_GOLDEN = (1 + 5**0.5) / 2
# The adaptive form needs a smaller ratio, which lets its step size grow.
_ADAPTIVE = 1.5
_GROWTH = 1 / _ADAPTIVE + 1 / _ADAPTIVE**2
# The first move, as a share of the start's size, and the most that a step size is times
# the one before it where the field shows no steepness.
_FIRST_MOVE, _FIRST_JUMP = 1e-3, 1e3


class GoldenRatio(Equation):
    """The golden ratio algorithm: `m = z - (z - m⁻) / φ`, `z⁺ = prox(m - η F(z))`.

    With `φ = (1 + √5) / 2` and `η ≤ φ / (2 L)` it converges on monotone `L`-Lipschitz
    fields. With no step size, `φ = 1.5` and
    `η = min(10 η⁻ / 9, φ² |z - z⁻|² / (4 η⁻⁻ |F(z) - F(z⁻)|²))`, which needs the field
    to be Lipschitz only locally; a short first move sets the scale. That form has no
    spectral radius, and noise drives its `η` to zero. One evaluation a step.

    Malitsky, *Golden Ratio Algorithms for Variational Inequalities*.

    Args:
        step_size: η. A number, a schedule, or a tuple over the players; `None` for the
            adaptive form.

    Examples:
        >>> game = jg.minimax(lambda x, y: 1000 * x * y)
        >>> bool(jg.solve(game, jg.GoldenRatio(), (1.0, 1.0)).converged)
        True
    """

    step_size: StepSize | None = eqx.field(
        default=None, converter=optional_step_sizes("step_size")
    )

    @property
    def evaluations_per_step(self) -> int:
        return 1

    def start(self, z: Point) -> dict[str, Remembered]:
        if self.step_size is not None:
            return {"mean": z}
        steps = jnp.ones(2, z.dtype)
        return {"mean": z, "previous": z, "previous_field": z.zeros(), "steps": steps}

    def update(self, F: Field, z: Point, mean: Point, **past: Any) -> Update:
        field = F(z)
        if self.step_size is not None:
            mean = z - (z - mean) / _GOLDEN
            return F.descend(mean, F.current(self.step_size), field), mean
        steps = _adapted(F.count, *jax.lax.stop_gradient((z, field, *past.values())))
        mean = (z - (z - mean) / _ADAPTIVE).where(F.count > 1, z)
        return F.descend(mean, steps[0], field), mean, z, field, steps

    def limit(self) -> Self:
        """The method itself; the adaptive form raises, having no linear recurrence."""
        if self.step_size is None:
            refuse_analysis(self, "without a step_size it adapts one to the iterates")
        return self


def _adapted(
    count: Count, z: Point, field: Point, before: Point, last: Point, steps: Array
) -> Array:
    """The step size for this step and that of the last, from the last two."""
    change = (field - last).norm()
    flatness = jnp.where(change > 0, (z - before).norm() / change, jnp.inf)
    size = jnp.where(z.norm() > 0, z.norm(), 1)
    first = jnp.where(change > 0, _FIRST_MOVE * size / change, 1)
    # The first move only measures the field, and the paper's iteration starts after it.
    measured = jnp.where(change > 0, _ADAPTIVE / 2 * flatness, _FIRST_JUMP * steps[0])
    old = jnp.where(count == 1, jnp.stack([measured, _ADAPTIVE * measured]), steps)
    safe = _ADAPTIVE**2 / 4 * flatness * (flatness / old[1])
    # The bound on growth keeps a run that rests at a solution from overflowing.
    grown = jnp.minimum(_GROWTH * old[0], jnp.finfo(steps.dtype).max ** 0.5)
    return jnp.stack([jnp.where(count == 0, first, jnp.minimum(grown, safe)), old[0]])
