"""The modes of a two-player game that splits into games of two scalars."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..recurrence import Family, Reading
from .linearization import Linearization, planes_of
from .mode_step import Plane, mode_step
from .precision import cast
from .search import Listed, Modes, Place, size_of


class Split(Modes):
    """Lists of modes of different families. A place names a list, then one in each."""

    parts: tuple[Listed, ...]

    def mode(self, place: Place) -> Plane:
        planes = [x.mode((i,)) for x, i in zip(self.parts, place[1:], strict=True)]
        return Plane(*jnp.array(planes, self.step.dtype)[place[0]])

    def worst(self) -> tuple[Float[Array, ""], Place]:
        radii, places = zip(*(part.worst() for part in self.parts), strict=True)
        radii = jnp.stack(radii)
        return radii.max(), (radii.argmax(), *(place[0] for place in places))

    def radius(self) -> Float[Array, ""]:
        return functools.reduce(jnp.maximum, (part.radius() for part in self.parts))

    def smooth_radius(self, place: Place) -> Float[Array, ""]:
        pairs = zip(self.parts, place[1:], strict=True)
        return jnp.stack([part.smooth_radius((i,)) for part, i in pairs])[place[0]]

    def radius_and_error(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        radii, errors = jnp.array([part.radius_and_error() for part in self.parts]).T
        return radii.max(), (errors - (radii.max() - radii)).max()


def split_modes(reading: Reading, local: Linearization, dtype: Any) -> Modes | None:
    """A step with the parts of a game, if the game splits and the step respects that.

    A direction that the other player does not meet is no plane with `b = 0`, which
    would lend that player a direction too.
    """
    planes = planes_of(local)
    if planes is None or reading.steady.recurrence is None:
        return None
    coupled, first, second = cast(planes, dtype)
    lists: dict[Family, tuple[Any, ...]] = {
        "plane": tuple(coupled.T),
        "first": (first, None, None),
        "second": (None, None, second),
    }
    parts = [
        Listed(mode_step(reading, family, dtype, size_of(rows)), lists[family])
        for family, rows in zip(lists, (coupled, first, second), strict=True)
        if np.shape(rows)[0]
    ]
    return Split(parts[0].step, tuple(parts)) if parts[1:] else next(iter(parts), None)
