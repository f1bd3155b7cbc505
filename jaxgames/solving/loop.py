"""The loop body that `solve` and `trajectory` share."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._trees import add, scale, subtract, where
from .stepping import Iterate, Stepper
from .stopping import Progress, Referee


class Average(NamedTuple):
    """The mean of the points after the start, the older ones discounted."""

    point: PyTree
    weight: Float[Array, ""]

    def including(self, point: PyTree, decay: Any) -> "Average":
        """The mean with one more point."""
        weight = jnp.asarray(decay, self.weight.dtype) * self.weight + 1
        point = jax.tree.map(lambda x, mean: x.astype(mean.dtype), point, self.point)
        change = scale(1 / weight, subtract(point, self.point))
        return Average(add(self.point, change), weight)


class Run(NamedTuple):
    """A run in progress. `point` and `average` end at the last good point."""

    iterate: Iterate
    point: PyTree
    progress: Progress
    average: Average | None

    @property
    def mean(self) -> PyTree | None:
        """The average in the point's dtypes, if one is kept."""
        if self.average is None:
            return None
        pair = self.average.point, self.point
        return jax.tree.map(lambda mean, x: mean.astype(x.dtype), *pair)


class Rules(NamedTuple):
    """The caller's choices. `decay` is 1 for a uniform average, `None` for none."""

    tol: Any
    max_growth: Any
    decay: Any = None


class Loop(NamedTuple):
    """Everything about a run that stays the same from step to step."""

    stepper: Stepper
    referee: Referee
    decay: Any
    stop_at_tolerance: bool

    def step(self, run: Run) -> Run:
        """A running run, one step later."""
        iterate = self.stepper.next(run.iterate)
        progress = self.referee.after_step(
            run.progress,
            self.referee.residuals.squared(self.stepper.residual(iterate)),
            self.referee.points.squared(iterate.point),
            iterate.failed,
            stop_at_tolerance=self.stop_at_tolerance,
        )
        good = progress.steps > run.progress.steps
        average = run.average
        if average is not None:
            average = where(good, average.including(iterate.point, self.decay), average)
        return Run(iterate, where(good, iterate.point, run.point), progress, average)


def begin(
    stepper: Stepper, rules: Rules, *, stop_at_tolerance: bool
) -> tuple[Loop, Run]:
    """The loop of a run, and its state before the first step."""
    iterate = stepper.first()
    point, residual = iterate.point, stepper.residual(iterate)
    referee = Referee.at_start(point, residual, rules.tol, rules.max_growth)
    progress = referee.opening(stop_at_tolerance=stop_at_tolerance)
    average = None
    if rules.decay is not None:
        # In half precision a mean would stop moving after a few hundred points.
        wide = jax.tree.map(
            lambda x: x if x.dtype.itemsize >= 4 else x.astype(jnp.float32), point
        )
        average = Average(wide, jnp.zeros_like(referee.initial))
    loop = Loop(stepper, referee, rules.decay, stop_at_tolerance)
    return loop, Run(iterate, point, progress, average)
