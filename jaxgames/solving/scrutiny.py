"""The default test of convergence, which a small residual alone does not pass.

A run that meets its threshold is converged only provisionally, until a probe finds it
near a solution. If it is not, the threshold falls and the run goes on. A run that has
stopped improving is probed too, and passes if rounding explains its residual.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._flat import precision_of
from .._trees import where
from .nearness import NEAR, round_off
from .stepping import Stepper
from .stopping import Progress, Referee, Status, has_status

# Windows of steps end at multiples of this, and each adds half to the steps so far.
WINDOW_UNIT = 32

# A window has stalled unless its least squared residual is below this share of the
# least before it.
_IMPROVEMENT = 0.8


class Scrutiny(NamedTuple):
    """What the test knows of one run. Residuals are squares on the referee's ruler.

    Attributes:
        threshold: The residual at which to probe.
        record: The least residual before this window.
        window_end: The step at which this window ends.
        stalled: Whether the last window brought no improvement.
        passed: Whether the last probe found a solution.
        flat: Whether it found the point far from any.
        evaluations: What the probes have cost.
    """

    threshold: Float[Array, ""]
    record: Float[Array, ""]
    window_end: Int[Array, ""]
    stalled: Bool[Array, ""]
    passed: Bool[Array, ""]
    flat: Bool[Array, ""]
    evaluations: Int[Array, ""]

    @classmethod
    def at_start(cls, referee: Referee) -> "Scrutiny":
        """The test before the first step."""
        no, zero = jnp.zeros((), bool), jnp.zeros((), jnp.int32)
        end = zero + 2 * WINDOW_UNIT
        return cls(referee.tolerance, referee.initial, end, no, no, no, zero)

    def applied_to(self, referee: Referee) -> Referee:
        """The referee who stops a run at the threshold."""
        return referee._replace(tolerance=self.threshold)

    def is_due(self, progress: Progress) -> Bool[Array, ""]:
        """Whether the run has met its threshold, and awaits a probe."""
        return has_status(progress.status, Status.CONVERGED) & ~self.passed

    def after_window(
        self, referee: Referee, progress: Progress, ended: Bool[Array, ""] | bool
    ) -> tuple["Scrutiny", Progress]:
        """The test and the verdict once a window is over, if it has `ended`."""
        stalled = progress.lowest > _IMPROVEMENT * self.record
        floor = jnp.where(stalled, 4 * progress.lowest, 0)
        growth = self.window_end // (2 * WINDOW_UNIT) * WINDOW_UNIT
        room = jnp.iinfo(jnp.int32).max - self.window_end
        later = self._replace(
            threshold=jnp.maximum(referee.tolerance, floor),
            record=jnp.minimum(self.record, progress.lowest),
            window_end=self.window_end + jnp.minimum(growth, room),
            stalled=stalled,
        )
        fresh = progress._replace(lowest=jnp.full_like(floor, jnp.inf))
        fresh = later.applied_to(referee).with_tolerance(fresh)
        return where(ended, (later, fresh), (self, progress))

    def after_probe(
        self,
        stepper: Stepper,
        referee: Referee,
        progress: Progress,
        point: PyTree,
        field: PyTree,
        drawn: Int[Array, ""] | None,
    ) -> tuple["Scrutiny", Progress]:
        """The test and the verdict once `point` has been probed, if that was due."""
        distance, spent = stepper.distance(point, field, drawn)
        distance, squared = distance.astype(self.record.dtype), progress.squared
        near = (squared <= referee.tolerance) & ~(distance > NEAR)
        # Where there is no solution, a run can drift out until rounding explains any
        # residual. Its point has then grown, and its residual has hardly fallen.
        fell = squared <= precision_of(point) ** (2 / 3) * referee.initial
        stayed = referee.points.squared(point) <= 4 * jnp.maximum(
            referee.initial_size, 1
        )
        rounded = self.stalled & (distance <= round_off(point)) & (fell | stayed)
        passed = near | rounded
        needed = squared * jnp.fmin(jnp.maximum(NEAR / 3 / distance, 1e-6), 0.5) ** 2
        later = self._replace(
            threshold=jnp.where(
                squared > 0, jnp.minimum(needed, referee.tolerance), -1
            ),
            passed=passed,
            flat=distance > 30 * NEAR,
            evaluations=self.evaluations + spent,
        )
        verdict = progress.with_status(~passed, Status.OUT_OF_STEPS)
        return where(self.is_due(progress), (later, verdict), (self, progress))

    def final(self, referee: Referee, progress: Progress) -> Progress:
        """The verdict on a run that has ended."""
        small = progress.squared <= referee.tolerance
        return progress.with_status(progress.running & small & self.flat, Status.FLAT)
