"""Boundaries made of conic arcs, in real arithmetic.

A rational quadratic Bézier curve draws segments, circles and ellipses with one
formula and no trigonometry, so one kernel searches the boundary of every region.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Point: TypeAlias = tuple[Any, Any]


class Arc(NamedTuple):
    """The curve from `start` to `end` whose tangents there meet at `corner`."""

    start: Point
    corner: Point
    end: Point
    weight: Any

    def at(self, t: Float[Array, "..."]) -> Point:
        """The real and imaginary parts of the point at `t` in [0, 1]."""
        a, b, c = (1 - t) * (1 - t), 2 * self.weight * t * (1 - t), t * t
        total = 1 / (a + b + c)
        x, y = (
            (a * start + b * corner + c * end) * total
            for start, corner, end in zip(*self[:3], strict=True)
        )
        return x, y


def segment(start: Point, end: Point) -> Arc:
    """A straight piece. Its parameter slows at both ends, where rates vary fastest."""
    return Arc(start, start, end, 0.0)


def upper_ellipse(center: Any, real_axis: Any, imag_axis: Any) -> list[Arc]:
    """The upper half of an ellipse centred on the real axis, as two quarters."""
    ends = (center - real_axis, center + real_axis)
    return [Arc((x, 0.0), (x, imag_axis), (center, imag_axis), 0.5**0.5) for x in ends]


def stack(arcs: list[Arc], dtype: Any) -> Arc:
    """One `Arc` whose arrays run over the given arcs."""
    return jax.tree.map(
        lambda *values: jnp.stack([jnp.asarray(v).astype(dtype) for v in values]), *arcs
    )
