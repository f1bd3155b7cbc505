"""Guarantees for restarted Anderson mixing on linear games, where it is GMRES."""

from .._checks import Scalar, as_array, integer
from ..regions import Bilinear, ConvexConcave, StronglyMonotone
from ._bound import Bound
from ._inputs import alike, expect, namespace, parameters, positive, require

_memory = integer("memory", minimum=1)


def anderson_bilinear_bound(region: Bilinear, memory: int) -> Bound:
    """The distance bound of `Anderson(GDA(η), memory)` on a bilinear game.

    A cycle contracts by `1 / T_k((κ² + 1) / (κ² - 1))`, for any `η > 0`. Here
    `κ = σ_max / σ_min`, and `T_k` is the Chebyshev polynomial of degree
    `k = ⌊memory / 2⌋`: the eigenvalues `±iσ` call for a polynomial in `λ²`. Assumes
    exact arithmetic and that the game has a solution.

    He et al., Theorem 4.1, which prints the degree `memory`.

    Examples:
        >>> bound = jg.theory.anderson_bilinear_bound(jg.regions.Bilinear(1, 10), 10)
        >>> print(f"{bound.rate:.3f} per {bound.per}")
        0.646 per cycle
    """
    expect("anderson_bilinear_bound", region, Bilinear)
    low, high = parameters(region, "sigma_min", "sigma_max")
    decay = ((high - low) / (high + low)) ** (_memory(memory) // 2)
    rate = 2 * decay / (1 + decay**2) + 0 * low  # NaN survives a power of zero.
    return Bound(rate, namespace(rate).ones_like(rate)[()], "distance", "cycle")


def alternating_anderson_bound(
    region: Bilinear, step_size: Scalar, memory: int
) -> Bound:
    """The distance bound of `Anderson(GDA(η, alternating=True), memory)`.

    On a bilinear game with `s = η σ_max < 2`, a cycle shrinks the displacement of a
    GDA step by `√((2 + s) / (2 - s)) (r / c)^memory`. Here `r / c`, the radius over
    the centre of the best disc around the eigenvalues, is `√(1 - (η σ_min)² / 4)`.
    The constant converts displacement to distance. The rate is below 1 only for a
    well-conditioned game or a long memory, though the method converges far beyond.

    He et al., Theorem 4.2. It is printed for the squared distance, with no constant,
    which does not hold. Assumes exact arithmetic and `sigma_min > 0`.

    Examples:
        >>> region = jg.regions.Bilinear(0.8, 1)
        >>> print(f"{jg.theory.alternating_anderson_bound(region, 1.0, 20).rate:.3f}")
        0.303
    """
    expect("alternating_anderson_bound", region, Bilinear)
    low, high, eta = alike(
        *parameters(region, "sigma_min", "sigma_max"), as_array("step_size", step_size)
    )
    eta = require(
        (eta > 0) & (eta * high < 2),
        eta,
        lambda: (
            f"alternating_anderson_bound holds for 0 < step_size < 2 / sigma_max = "
            f"{2 / high}, got {step_size}."
        ),
    )
    xp = namespace(eta)
    least, most = eta * positive("sigma_min", low), eta * high
    skew = xp.sqrt((2 + most) / (2 - most))
    rate = skew * xp.sqrt(1 - least**2 / 4) ** _memory(memory)
    # The displacement is a linear map of the error; this is its condition number.
    first, last = (xp.sqrt(1 + s**2 / 4) + s / 2 for s in (least, most))
    return Bound(rate, (most * last) / (least / first), "distance", "cycle")


def anderson_monotone_bound(
    region: StronglyMonotone | ConvexConcave, memory: int
) -> Bound:
    """The residual bound of `Anderson(GDA(η), memory)` on a quadratic game.

    A cycle contracts by `(1 - μ² / L²)^(memory / 2)`, for any `η > 0`. Assumes a
    linear field with `J + J' ⪰ 2 μ` and `‖J‖ ≤ L`, and exact arithmetic; `J` need not
    be normal. He et al., Theorem C.7, which is Elman's bound for GMRES.

    Examples:
        >>> region = jg.regions.StronglyMonotone(3, 5)
        >>> print(f"{jg.theory.anderson_monotone_bound(region, 2).rate:.2f}")
        0.64
    """
    expect("anderson_monotone_bound", region, StronglyMonotone, ConvexConcave)
    mu, L = parameters(region, "mu", "L")
    rate = ((L - mu) / L * ((L + mu) / L)) ** (_memory(memory) / 2)
    return Bound(rate, namespace(rate).ones_like(rate)[()], "residual", "cycle")
