"""Regions that are plain sets of eigenvalues."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact

from .._checks import Scalar, as_array, real
from ._arcs import Arc, segment, upper_ellipse
from ._classes import MuAndL
from ._region import Region


class Interval(MuAndL):
    """Real eigenvalues in `[mu, L]`, as in minimisation."""

    def _arcs(self) -> list[Arc]:
        return [segment((self.mu, 0.0), (self.L, 0.0), "real")]


class Cross(MuAndL):
    """The interval `[mu, L]` and the segment `(mu + L) / 2 ± i [0, height]`."""

    height: Scalar = eqx.field(converter=real("height"))

    def _rules(self) -> dict[str, Any]:
        return super()._rules() | {"height >= 0": self.height >= 0}

    def _arcs(self) -> list[Arc]:
        middle = (self.mu + self.L) / 2
        return [
            segment((self.mu, 0.0), (self.L, 0.0), "real"),
            segment((middle, 0.0), (middle, self.height), "upright"),
        ]

    def _inflated(self, margin: Any) -> Self:
        # The upright arm must stay where it is, so both ends move equally.
        shift = self.mu * margin / (1 + margin)
        return type(self)(self.mu - shift, self.L + shift, self.height * (1 + margin))


def _stretched(center: Any, axis: Any, margin: Any) -> tuple[Any, Any]:
    """The centre and semi-axis after each end moves outwards by a relative margin."""
    low, high = center - axis, center + axis
    low, high = low - abs(low) * margin / (1 + margin), high + abs(high) * margin
    return (low + high) / 2, (high - low) / 2


class Disc(Region):
    """The eigenvalues within `radius` of the real number `center`."""

    center: Scalar = eqx.field(converter=real("center"))
    radius: Scalar = eqx.field(converter=real("radius"))

    def _rules(self) -> dict[str, Any]:
        return {"radius >= 0": self.radius >= 0}

    def _arcs(self) -> list[Arc]:
        return upper_ellipse(self.center, self.radius, self.radius, "circle")

    def _inflated(self, margin: Any) -> Self:
        return type(self)(*_stretched(self.center, self.radius, margin))


class Ellipse(Region):
    """A filled ellipse around the real number `center`, given by its semi-axes."""

    center: Scalar = eqx.field(converter=real("center"))
    real_axis: Scalar = eqx.field(converter=real("real_axis"))
    imag_axis: Scalar = eqx.field(converter=real("imag_axis"))

    def _rules(self) -> dict[str, Any]:
        return {
            "real_axis >= 0": self.real_axis >= 0,
            "imag_axis >= 0": self.imag_axis >= 0,
        }

    def _arcs(self) -> list[Arc]:
        return upper_ellipse(self.center, self.real_axis, self.imag_axis, "ellipse")

    def _inflated(self, margin: Any) -> Self:
        center, real_axis = _stretched(self.center, self.real_axis, margin)
        return type(self)(center, real_axis, self.imag_axis * (1 + margin))


def _complex_list(name: str) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        array = as_array(name, value, allow_complex=True)
        if array.ndim > 1 or array.size == 0:
            raise ValueError(
                f"{name} must be a non-empty list of real or complex numbers, "
                f"such as [1, 2 + 3j]; got shape {array.shape}."
            )
        return array.reshape(-1)

    return convert


def spread(values: Inexact[Array, " n"], margin: Any) -> Complex[Array, " m"]:
    """Each value, then with its real and imaginary parts scaled up and down."""
    x, y = values.real, values.imag
    up, down = 1 + margin, 1 / (1 + margin)
    factors = [(1, 1), (up, up), (up, down), (down, up), (down, down)]
    if not isinstance(x * margin, jax.Array):
        return np.concatenate([a * x + 1j * b * y for a, b in factors])  # type: ignore[return-value]
    return jnp.concatenate([jax.lax.complex(a * x, b * y) for a, b in factors])


class Polygon(Region):
    """A filled polygon, given by its complex `vertices` in order."""

    vertices: Inexact[Array, " n"] = eqx.field(converter=_complex_list("vertices"))

    def _arcs(self) -> list[Arc]:
        points = [(vertex.real, vertex.imag) for vertex in self.vertices]
        return list(map(segment, points, points[1:] + points[:1]))

    def _inflated(self, margin: Any) -> Self:
        # One path round all the scaled copies: its edges hold their outer boundary.
        copies = spread(self.vertices, margin).reshape(5, -1)
        return type(self)(jnp.concatenate([copies, copies[:, :1]], axis=1).reshape(-1))


class Eigenvalues(Region):
    """Exactly the given real or complex `values`. A zero among them is kept."""

    values: Inexact[Array, " n"] = eqx.field(converter=_complex_list("values"))

    def _arcs(self) -> list[Arc]:
        points = [(value.real, value.imag) for value in self.values]
        return list(map(segment, points, points))

    def _inflated(self, margin: Any) -> Self:
        return type(self)(spread(self.values, margin))

    def boundary(self, samples: int = 128) -> Complex[Array, "pieces 1"]:
        """The values and their conjugates, each a piece of one point."""
        values = jax.lax.complex(jnp.real(self.values), jnp.imag(self.values))
        return jnp.concatenate([values, values.conj()])[:, None]
