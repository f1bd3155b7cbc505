"""Regions that stand for a class of games."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp

from .._checks import Scalar, real
from ._arcs import Arc, segment
from ._region import Region, ordered


class MuAndL(Region):
    """A region that reaches from `mu` to `L` along the real axis."""

    mu: Scalar = eqx.field(converter=real("mu"))
    L: Scalar = eqx.field(converter=real("L"))

    def _rules(self) -> dict[str, Any]:
        return ordered(self, "mu", "L")

    def _inflated(self, margin: Any) -> Self:
        return type(self)(self.mu / (1 + margin), self.L * (1 + margin))


def _circular_segment(mu: Any, L: Any) -> list[Arc]:
    height = jnp.sqrt(L - mu) * jnp.sqrt(L + mu)
    corner = (L, L * (height / (L + mu)))
    return [
        segment((mu, 0.0), (mu, height)),
        Arc((mu, height), corner, (L, 0.0), jnp.sqrt((L + mu) / (2 * L))),
    ]


class StronglyMonotone(MuAndL):
    """`mu`-strongly monotone, `L`-Lipschitz fields: `Re λ ≥ mu` and `|λ| ≤ L`."""

    def _arcs(self) -> list[Arc]:
        return _circular_segment(self.mu, self.L)


class ConvexConcave(MuAndL):
    """`L`-smooth functions, `mu`-strongly convex in `x` and concave in `y`.

    The spectral radius is the worst over `f = a x²/2 + b x y - c y²/2` with
    `a, c ≥ mu` and `‖∇²f‖ ≤ L`, which bounds the rate on the whole class from below.
    `certify` bounds it from above. Alternating methods can be analysed here.
    """

    def _arcs(self) -> list[Arc]:
        return _circular_segment(self.mu, self.L)


class Bilinear(Region):
    """The games `x'Ay` whose nonzero singular values lie in `[sigma_min, sigma_max]`.

    Their eigenvalues are `±iσ`. Alternating methods can be analysed here.
    """

    sigma_min: Scalar = eqx.field(converter=real("sigma_min"))
    sigma_max: Scalar = eqx.field(converter=real("sigma_max"))

    def _rules(self) -> dict[str, Any]:
        return ordered(self, "sigma_min", "sigma_max")

    def _arcs(self) -> list[Arc]:
        return [segment((0.0, self.sigma_min), (0.0, self.sigma_max))]

    def _inflated(self, margin: Any) -> Self:
        return type(self)(self.sigma_min / (1 + margin), self.sigma_max * (1 + margin))
