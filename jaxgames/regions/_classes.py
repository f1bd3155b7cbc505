"""Regions that stand for a class of games."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp

from .._checks import Scalar, real
from ._arcs import Arc, Point, segment, soft_root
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
    top = (mu, soft_root(L - mu, L) * jnp.sqrt(L + mu))
    corner = (L, L * (top[1] / (L + mu)))
    return [
        segment((mu, 0.0), top, "upright"),
        Arc(top, corner, (L, 0.0), jnp.sqrt((L + mu) / (2 * L)), "circle"),
    ]


class StronglyMonotone(MuAndL):
    """`mu`-strongly monotone, `L`-Lipschitz fields: `Re λ ≥ mu` and `|λ| ≤ L`."""

    def _arcs(self) -> list[Arc]:
        return _circular_segment(self.mu, self.L)


def _circular(center: Any, start: Point, end: Point, half_cosine: Any) -> Arc:
    """A short arc about a real centre, given the cosine of half its angle."""
    x, y = ((a + b) / 2 for a, b in zip(start, end, strict=True))
    stretch = 1 / half_cosine**2
    corner = (center + (x - center) * stretch, y * stretch)
    return Arc(start, corner, end, half_cosine, "circle")


class Cocoercive(MuAndL):
    """`mu`-strongly monotone, `1/L`-cocoercive fields: `Re λ ≥ max(mu, |λ|² / L)`.

    Between any two points `<ΔF, Δz> ≥ ‖ΔF‖² / L`, which limits how much the field
    rotates. The gradient of an `L`-smooth convex function is an example.
    """

    def _arcs(self) -> list[Arc]:
        mu, L, r = self.mu, self.L, self.L / 2
        # The arc may be half a circle, so it is drawn in two equal parts.
        cosine, sine = jnp.sqrt(mu / L), soft_root((L - mu) / L, 1)
        top, middle = (mu, L * cosine * sine), (r + r * cosine, r * sine)
        weight = jnp.sqrt((1 + cosine) / 2)
        return [
            segment((mu, 0.0), top, "upright"),
            _circular(r, top, middle, weight),
            _circular(r, middle, (L, 0.0), weight),
        ]


class WeakMinty(Region):
    """`L`-Lipschitz fields with a zero `z*` and `<F(z), z - z*> ≥ -rho ‖F(z)‖²`.

    They need not be monotone: `|λ| ≤ L` and `Re λ ≥ -rho |λ|²`. That includes 0, so a
    spectral radius is 1 at best, and above 1 if some linear game diverges. `rho L`
    must be below 1, where the class takes in `F(z) = -L z`.
    """

    rho: Scalar = eqx.field(converter=real("rho"))
    L: Scalar = eqx.field(converter=real("L"))

    def _rules(self) -> dict[str, Any]:
        rho, L = self.rho, self.L
        return {"rho >= 0": rho >= 0, "L > 0": L > 0, "rho * L < 1": rho * L < 1}

    def _arcs(self) -> list[Arc]:
        L, sine = self.L, self.rho * self.L
        cosine = jnp.sqrt((1 - sine) * (1 + sine))
        tip = (-L * sine, L * cosine)
        return [
            Arc((0.0, 0.0), (0.0, L / (2 * cosine)), tip, cosine, "circle"),
            _circular(0.0, tip, (0.0, L), jnp.sqrt((1 + cosine) / 2)),
            _circular(0.0, (0.0, L), (L, 0.0), 0.5**0.5),
        ]

    def _inflated(self, margin: Any) -> Self:
        return type(self)(self.rho * (1 + margin), self.L * (1 + margin))


def _optional(name: str) -> Callable[[Any], Any]:
    return lambda value: None if value is None else real(name)(value)


def _own_constant(name: str) -> Any:
    return eqx.field(default=None, converter=_optional(name), kw_only=True)


class PlayerConstants(NamedTuple):
    """The bounds on the blocks of a convex-concave function's Hessian."""

    mu_x: Scalar
    mu_y: Scalar
    L_x: Scalar
    L_y: Scalar
    L_xy: Scalar


class ConvexConcave(MuAndL):
    """`L`-smooth functions, `mu`-strongly convex in `x` and concave in `y`.

    The spectral radius is the worst over the functions `a x²/2 + b x y - c y²/2` of
    the class, which bounds the rate on all of it from below. `certify` bounds it from
    above. Alternating methods and a step size for each player can be analysed here.

    Each keyword narrows the class. To be bound by the keywords alone, give `mu = 0`
    and `L = max(L_x, L_y) + L_xy`.

    Args:
        mu: The strong convexity of both players.
        L: The Lipschitz constant of the whole gradient.
        mu_x: The strong convexity in `x`, if it is more than `mu`.
        mu_y: The strong concavity in `y`, likewise.
        L_x: The smoothness in `x`, if it is less than `L`.
        L_y: The smoothness in `y`, likewise.
        L_xy: The Lipschitz constant of each player's gradient in the other's variables.

    Examples:
        >>> jg.regions.ConvexConcave(0.1, 11, mu_y=5, L_x=1, L_xy=1)
        ConvexConcave(mu=0.1, L=11, mu_y=5, L_x=1, L_xy=1)
    """

    mu_x: Scalar | None = _own_constant("mu_x")
    mu_y: Scalar | None = _own_constant("mu_y")
    L_x: Scalar | None = _own_constant("L_x")
    L_y: Scalar | None = _own_constant("L_y")
    L_xy: Scalar | None = _own_constant("L_xy")

    def _rules(self) -> dict[str, Any]:
        rules = super()._rules()
        if is_narrowed(self):
            mu, L, own = self.mu, self.L, player_constants(self)
            for x, low, high in (("x", own.mu_x, own.L_x), ("y", own.mu_y, own.L_y)):
                holds = (mu <= low) & (low <= high) & (high <= L)
                rules[f"mu <= mu_{x} <= L_{x} <= L"] = holds
            rules["0 <= L_xy <= L"] = (own.L_xy >= 0) & (own.L_xy <= L)
        return rules

    def _arcs(self) -> list[Arc]:
        return _circular_segment(self.mu, self.L)

    def _inflated(self, margin: Any) -> Self:
        wider = {
            name: value / (1 + margin) if name[0] == "m" else value * (1 + margin)
            for name in ("mu", "L", *PlayerConstants._fields)
            if (value := getattr(self, name)) is not None
        }
        return type(self)(**wider)


def player_constants(region: ConvexConcave) -> PlayerConstants:
    """The bounds on each block, with `mu` or `L` for those that were not given."""
    given = (getattr(region, name) for name in PlayerConstants._fields)
    shared = (region.mu, region.mu, region.L, region.L, region.L)
    pairs = zip(given, shared, strict=True)
    return PlayerConstants(*(both if own is None else own for own, both in pairs))


def is_narrowed(region: object) -> bool:
    """Whether a class has constants for each player. Its arcs then only enclose it."""
    return isinstance(region, ConvexConcave) and any(
        getattr(region, name) is not None for name in PlayerConstants._fields
    )


class Bilinear(Region):
    """The games `x'Ay` whose nonzero singular values lie in `[sigma_min, sigma_max]`.

    Their eigenvalues are `±iσ`. Alternating methods can be analysed here.
    """

    sigma_min: Scalar = eqx.field(converter=real("sigma_min"))
    sigma_max: Scalar = eqx.field(converter=real("sigma_max"))

    def _rules(self) -> dict[str, Any]:
        return ordered(self, "sigma_min", "sigma_max")

    def _arcs(self) -> list[Arc]:
        return [segment((0.0, self.sigma_min), (0.0, self.sigma_max), "upright")]

    def _inflated(self, margin: Any) -> Self:
        return type(self)(self.sigma_min / (1 + margin), self.sigma_max * (1 + margin))
