"""Guarantees that hold from any start, on nonlinear games."""

import math
from typing import Any

from .._checks import Scalar, as_array
from ..regions import Bilinear, ConvexConcave, Region, StronglyMonotone
from ._bound import Bound, counts
from ._inputs import alike, expect, namespace, parameters, positive, require


def monotone_constants(function: str, region: Any, sigma_min: Any) -> list[Any]:
    """The monotonicity, least singular value and Lipschitz constant of a class."""
    expect(
        function,
        region,
        StronglyMonotone,
        ConvexConcave,
        Bilinear,
        remedy="The theorem needs a class of games; eigenvalues do not suffice.",
    )
    if isinstance(region, Bilinear):
        own, L = parameters(region, "sigma_min", "sigma_max")
        mu = 0 * own
    else:
        mu, L = parameters(region, "mu", "L")
        own = mu
    given = own if sigma_min is None else as_array("sigma_min", sigma_min)
    mu, own, given, L = alike(mu, own, given, L)
    sigma = namespace(mu).maximum(own, given)
    sigma = require(
        (given >= 0) & (sigma > 0) & (sigma <= L),
        sigma,
        lambda: (
            f"{function} needs 0 < sigma_min <= {L} on {region!r}, got {given}. "
            "Pass sigma_min, a lower bound on the Jacobian's singular values."
        ),
    )
    return [mu, sigma, L]


def _scaled(function: str, region: Any, step_size: Any, sigma_min: Any) -> list[Any]:
    """`η μ` and `η σ_min`, for a step size of at most `1 / (4 L)`."""
    mu, sigma, L = monotone_constants(function, region, sigma_min)
    given = 1 / (4 * L) if step_size is None else as_array("step_size", step_size)
    mu, sigma, L, given = alike(mu, sigma, L, given)
    eta = step_size_up_to(function, given, 1 / (4 * L))
    return [eta * mu, eta * sigma]


def step_size_up_to(function: str, step_size: Any, largest: Any) -> Any:
    """A step size that a theorem covers, allowing for the rounding of its limit."""
    slack = 1 + 8 * float(namespace(largest).finfo(largest.dtype).eps)
    return require(
        (step_size > 0) & (step_size <= largest * slack),
        step_size,
        lambda: (
            f"{function} holds for 0 < step_size <= {largest}, got {step_size}. "
            "jaxgames.spectral_radius gives the local rate at any step size."
        ),
    )


def _distance_bound(squared_rate: Any, squared_constant: Any) -> Bound:
    squared_rate, squared_constant = alike(squared_rate, squared_constant)
    xp = namespace(squared_rate)
    return Bound(xp.sqrt(squared_rate), xp.sqrt(squared_constant), "distance")


def extragradient_bound(
    region: Region, step_size: Scalar | None = None, *, sigma_min: Scalar | None = None
) -> Bound:
    """The distance bound of `Extragradient(η)`: `rate² = 1 - η μ - 7 (η σ_min)² / 16`.

    Assumes an unconstrained, continuously differentiable field that is `μ`-strongly
    monotone for some `μ ≥ 0` and `L`-Lipschitz, whose Jacobian's singular values are
    everywhere at least `σ_min > 0`, and `η ≤ 1 / (4 L)`. Li, Theorem 6.

    Args:
        region: `StronglyMonotone`, `ConvexConcave`, or `Bilinear`, for which `μ = 0`.
        step_size: η; by default `1 / (4 L)`.
        sigma_min: A lower bound on the singular values, if one better than the
            region's own is known. Strong monotonicity alone gives `μ`.

    Examples:
        >>> bound = jg.theory.extragradient_bound(jg.regions.StronglyMonotone(1, 10))
        >>> print(f"{bound.rate:.4f}", bound.count(1e-6))
        0.9873 1080.0
    """
    mu, sigma = _scaled("extragradient_bound", region, step_size, sigma_min)
    return _distance_bound(1 - mu - 7 * sigma**2 / 16, 1.0)


def optimistic_bound(
    region: Region, step_size: Scalar | None = None, *, sigma_min: Scalar | None = None
) -> Bound:
    """The distance bound of `Optimistic(η)`: `rate² = 1 - η μ - (η σ_min)² / 8`.

    The constant is `√2 rate`. Assumptions and arguments are those of
    `extragradient_bound`. Li, Theorem 7.

    Examples:
        >>> bound = jg.theory.optimistic_bound(jg.regions.Bilinear(1, 1))
        >>> print(f"{bound.rate:.4f} {bound.constant:.4f}")
        0.9961 1.4087
    """
    mu, sigma = _scaled("optimistic_bound", region, step_size, sigma_min)
    squared_rate = 1 - mu - sigma**2 / 8
    return _distance_bound(squared_rate, 2 * squared_rate)


def proximal_point_bound(
    region: Region, step_size: Scalar, *, sigma_min: Scalar | None = None
) -> Bound:
    """The distance bound of `ProximalPoint(η)`: `rate² = 1 / (1 + 2ημ + (η σ_min)²)`.

    Assumptions and arguments are those of `extragradient_bound`, but any `η > 0` is
    covered. Li, Proposition 9.

    Examples:
        >>> jg.theory.proximal_point_bound(jg.regions.StronglyMonotone(1, 10), 3.0)
        Bound(rate=0.25, constant=1, quantity='distance')
    """
    mu, sigma, _ = monotone_constants("proximal_point_bound", region, sigma_min)
    eta = positive("step_size", as_array("step_size", step_size))
    mu, sigma, eta = alike(mu, sigma, eta)
    return _distance_bound(1 / (1 + 2 * eta * mu + (eta * sigma) ** 2), 1.0)


def consensus_steps(mu: Any, sigma: Any, L: Any) -> tuple[Any, Any]:
    """The step sizes along `F` and along `J'F` that `consensus_bound` is about."""
    root = namespace(mu).hypot(mu, math.sqrt(2) * sigma)
    return (mu + root) / L / (4 * L), 0 * sigma + 1 / L / (2 * L)


def consensus_bound(region: Region, *, sigma_min: Scalar | None = None) -> Bound:
    """The residual bound of `safe_consensus`: `rate² = 1 - α μ - β σ_min² / 2`.

    Assumes a continuously differentiable field that is `μ`-strongly monotone for some
    `μ ≥ 0`, whose Jacobian's singular values are everywhere at least `σ_min > 0`, and
    for which `‖F‖² / 2` is `L²`-smooth. On a linear game that `L` is the Lipschitz
    constant; on a nonlinear one it is larger.

    Li, Theorem 8, with the factor that its proof supports; the printed factor can be
    negative.

    Args:
        region: `StronglyMonotone`, `ConvexConcave`, or `Bilinear`, for which `μ = 0`.
        sigma_min: As in `extragradient_bound`.

    Examples:
        >>> print(f"{jg.theory.consensus_bound(jg.regions.Bilinear(1, 1)).rate**2:.2f}")
        0.75
    """
    mu, sigma, L = monotone_constants("consensus_bound", region, sigma_min)
    alpha, beta = consensus_steps(mu, sigma, L)
    xp = namespace(mu)
    rate = xp.sqrt(1 - alpha * mu - beta * sigma * sigma / 2)
    return Bound(rate, xp.ones_like(rate)[()], "residual")


def alternating_momentum_bound(region: ConvexConcave) -> Bound:
    """The distance bound of `safe_alternating_momentum`: `rate² = 1 - μ / (5 L)`.

    The constant is `√6`. Assumes an unconstrained `L`-smooth function that is
    `μ`-strongly convex in `x` and `μ`-strongly concave in `y`. Shugart, Wang and
    Altschuler, Theorem 3.2.

    Examples:
        >>> region = jg.regions.ConvexConcave(0.1, 1)
        >>> print(f"{jg.theory.alternating_momentum_bound(region).rate:.5f}")
        0.98995
    """
    expect("alternating_momentum_bound", region, ConvexConcave)
    mu, L = parameters(region, "mu", "L")
    return _distance_bound(1 - mu / (5 * L), 6.0)


def alternating_momentum_gradient_bound(region: ConvexConcave, steps: Any) -> Any:
    """A bound on the mean of `‖∇f(z_t)‖² / ‖z_0 - z*‖²` over `t < steps`.

    For `safe_alternating_momentum` it is `300 L² / steps`, and `steps` may be an
    array. Assumes an unconstrained, `L`-smooth, convex-concave function with a saddle
    point `z*`; `mu` may be zero. Shugart, Wang and Altschuler, Theorem 3.1.

    Examples:
        >>> region = jg.regions.ConvexConcave(0, 1)
        >>> float(jg.theory.alternating_momentum_gradient_bound(region, 1000))
        0.3
    """
    expect("alternating_momentum_gradient_bound", region, ConvexConcave)
    L, steps = alike(*parameters(region, "L"), counts("steps", steps, minimum=1))
    return 300 * L**2 / steps
