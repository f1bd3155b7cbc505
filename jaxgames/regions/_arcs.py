"""Boundaries made of conic arcs, in real arithmetic.

A rational quadratic Bézier curve draws segments, circles and ellipses with one
formula and no trigonometry.
"""

from typing import Any, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Point: TypeAlias = tuple[Any, Any]
Shape: TypeAlias = Literal["real", "upright", "slanted", "circle", "ellipse"]
"""Part of the real axis; a vertical or any other segment; part of a circle with a real
centre; or a quarter of an ellipse that starts on the real axis."""


class Arc(eqx.Module):
    """The curve from `start` to `end` whose tangents there meet at `corner`."""

    start: Point
    corner: Point
    end: Point
    weight: Any
    shape: Shape = eqx.field(static=True)

    def at(self, t: Float[Array, "..."]) -> Point:
        """The real and imaginary parts of the point at `t` in [0, 1]."""
        a, b, c = (1 - t) * (1 - t), 2 * self.weight * t * (1 - t), t * t
        total = 1 / (a + b + c)
        x, y = (
            (a * start + b * corner + c * end) * total
            for start, corner, end in zip(
                self.start, self.corner, self.end, strict=True
            )
        )
        return x, y


def segment(start: Point, end: Point, shape: Shape = "slanted") -> Arc:
    """A straight piece. Its parameter slows at both ends, where rates vary fastest."""
    return Arc(start, start, end, 0.0, shape)


def upper_ellipse(
    center: Any, real_axis: Any, imag_axis: Any, shape: Shape
) -> list[Arc]:
    """The upper half of an ellipse centred on the real axis, as two quarters."""
    ends, top = (center - real_axis, center + real_axis), (center, imag_axis)
    return [Arc((x, 0.0), (x, imag_axis), top, 0.5**0.5, shape) for x in ends]


def soft_root(x: Any, size: Any) -> Array:
    """The square root of `x`, lifted so that it has a derivative at 0.

    The lift is far below the rounding error of `size`. A radius is even in such a
    height, so its derivative by `x` then comes out finite and right.
    """
    lift = jnp.finfo(jnp.result_type(x, 1.0)).eps ** 3
    return jnp.sqrt(x + lift * jax.lax.stop_gradient(size))


def stack(arcs: list[Arc], dtype: Any) -> Arc:
    """One `Arc` whose arrays run over the given arcs, for drawing them."""
    parts = ((x.start, x.corner, x.end, x.weight) for x in arcs)
    stacked = jax.tree.map(
        lambda *xs: jnp.stack([jnp.asarray(x).astype(dtype) for x in xs]), *parts
    )
    return Arc(*stacked, shape="ellipse")
