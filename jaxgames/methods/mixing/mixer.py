"""The rule that `Anderson` and the optax transformation share."""

from typing import Any, TypeAlias

import equinox as eqx
import numpy as np

from ..._checks import DENSE_LIMIT, Scalar, flag, integer, is_traced, real
from . import restarted, window
from .tables import Vector, combine, wide

History: TypeAlias = restarted.Cycle | window.Window

# The tables of a run have memory² entries.
checked_memory = integer("memory", minimum=1, maximum=DENSE_LIMIT)


def checked_regularization(value: Any) -> Any:
    """A ridge, or `None`, which leaves its arithmetic out of the step."""
    return None if value is None else real("regularization", minimum=0)(value)


class Mixer(eqx.Module):
    """The settings of Anderson mixing; see `Anderson` for their meaning."""

    memory: int = eqx.field(static=True, converter=checked_memory)
    restart: bool = eqx.field(static=True, converter=flag("restart"))
    damping: Scalar = eqx.field(converter=real("damping", minimum=0))
    regularization: Scalar | None = eqx.field(converter=checked_regularization)

    def __check_init__(self) -> None:
        if not is_traced(self.damping) and np.any(np.asarray(self.damping) > 1):
            raise ValueError(
                f"damping must be at most 1, got {self.damping}. It is the share of "
                "the plain step: 0 for full mixing, 1 for none."
            )

    def init(self, x: Vector) -> History:
        """An empty history for vectors like `x`."""
        if self.restart:
            return restarted.empty(x, self.memory, self.regularization)
        return window.empty(x, self.memory)

    def step(self, history: History, x: Vector, f: Vector) -> tuple[Vector, History]:
        """The move to make from `x` in place of `f`, in float32 at least."""
        x, f = wide(x), wide(f)
        if isinstance(history, restarted.Cycle):
            move, history = restarted.mix(
                history, x, f, self.memory, self.regularization
            )
        else:
            move, history = window.mix(history, x, f, self.regularization)
        return combine((1 - self.damping, move), (self.damping, f)), history
