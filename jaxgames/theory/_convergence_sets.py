"""The eigenvalues on which given hyperparameters reach a rate."""

from typing import Any

from jaxtyping import Array, Complex, Int

from .._checks import Scalar, as_array
from ..methods import Extragradient
from ..regions import Ellipse
from ._inputs import alike, complex_of, namespace, positive, require


def momentum_ellipse(
    step_size: Scalar, momentum: Scalar, rate: Scalar = 1.0
) -> Ellipse:
    """The eigenvalues on which `Momentum(η, β)` has a radius of at most `rate`.

    The ellipse has centre `(1 + β) / η` and semi-axes `(ρ ± β / ρ) / η`. With the
    default `rate` its interior is where the method converges.

    Assumes `|β| ≤ ρ²`, since no eigenvalue has a radius below `√|β|`. Li, Lemma 28;
    Zhang and Wang, Lemma 6, which prints `β ≤ ρ`.

    Examples:
        >>> jg.theory.momentum_ellipse(0.5, -0.5)
        Ellipse(center=1, real_axis=1, imag_axis=3)
    """
    eta, beta, rho = alike(
        positive("step_size", as_array("step_size", step_size)),
        as_array("momentum", momentum),
        positive("rate", as_array("rate", rate)),
    )
    xp = namespace(eta)
    slack = 1 + 8 * float(xp.finfo(rho.dtype).eps)
    beta = require(
        xp.abs(beta) <= rho**2 * slack,
        beta,
        lambda: (
            f"No eigenvalue has rate {rate} at momentum {momentum}: rate must be at "
            f"least sqrt(|momentum|) = {xp.sqrt(xp.abs(beta))}."
        ),
    )
    axes = (xp.maximum(rho + sign * beta / rho, 0) / eta for sign in (1, -1))
    return Ellipse((1 + beta) / eta, *axes)


def _hyperparameters(function: str, method: Any) -> list[Any]:
    """The step size, extrapolation and momentum, which must be positive numbers."""
    if not isinstance(method, Extragradient) or method.extrapolation_steps != 1:
        raise TypeError(
            f"{function} takes an Extragradient with one extrapolation step, "
            f"got {method!r}."
        )
    tied = method.extrapolation is None
    values = {
        "step_size": method.step_size,
        "extrapolation": method.step_size if tied else method.extrapolation,
        "momentum": method.momentum,
    }
    for name, value in values.items():
        if callable(value) or isinstance(value, tuple):
            raise TypeError(
                f"{function} needs one constant {name} for all players, got {method!r}."
            )
    return alike(*(positive(name, value) for name, value in values.items()))


def link_function(method: Extragradient, eigenvalues: Any) -> Complex[Array, "..."]:
    """`σ(λ) = (1 + m - h λ (1 - γ λ)) / (2 √m)` for `Extragradient(h, γ, m)`.

    With `damped_start=True` the residual polynomial after `t` steps is
    `m^(t/2) (2m T_t(σ) + (1 - m) U_t(σ)) / (1 + m)`, in the Chebyshev polynomials of
    both kinds. So the rate is `√m` exactly where `σ` lies in `[-1, 1]`.

    Assumes `h, γ, m > 0`. Kim et al.

    Examples:
        >>> method = jg.theory.optimal_extragradient(jg.regions.Cross(1, 9, 12))
        >>> jg.theory.link_function(method, [1, 9, 5 + 12j]).real.round(12).tolist()
        [1.0, 1.0, -1.0]
    """
    points = as_array("eigenvalues", eigenvalues, allow_complex=True)
    h, gamma, m, x, y = alike(
        *_hyperparameters("link_function", method), points.real, points.imag
    )
    scale = 2 * namespace(m).sqrt(m)
    real = (1 + m - h * (x - gamma * (x - y) * (x + y))) / scale
    return complex_of(real, h * y * (2 * gamma * x - 1) / scale)


def robust_region(method: Extragradient) -> Complex[Array, "2 3"]:
    """The eigenvalues on which extragradient with momentum `m` has its best rate, `√m`.

    They are where `link_function` lies in `[-1, 1]`: two paths that mirror each other
    through `1 / (2γ)`. Each row holds one path's vertices: the point with `σ = 1`, a
    bend, and the point with `σ = -1`. Straight lines between them draw the region,
    whose shape `extragradient_mode` names.

    Assumes a positive step size, extrapolation and momentum. Kim et al.

    Examples:
        >>> method = jg.theory.optimal_extragradient(jg.regions.Cross(1, 9, 12))
        >>> jg.theory.robust_region(method).round(9).tolist()
        [[(9+0j), (5+0j), (5+12j)], [(1+0j), (5+0j), (5-12j)]]
    """
    h, gamma, m = _hyperparameters("robust_region", method)
    xp = namespace(m)
    first, last = _discriminants(h, gamma, m)
    squares = xp.stack([first, xp.clip(0 * m, last, first), last])
    x, y = (xp.sqrt(xp.maximum(sign * squares, 0)) for sign in (1, -1))
    paths = xp.stack([complex_of(1 + x, y), complex_of(1 - x, 0 - y)])
    return paths / xp.broadcast_to(2 * gamma, paths.shape).astype(paths.dtype)


def extragradient_mode(method: Extragradient) -> Int[Array, ""]:
    """The shape of the `robust_region` of `Extragradient(h, γ, m)`.

    | Mode | `h / (4γ)` | Shape |
    | --- | --- | --- |
    | 1 | at least `(1 + √m)²` | two intervals of the real axis |
    | 2 | between | a cross |
    | 3 | below `(1 - √m)²` | two vertical segments |

    Assumes `h, γ, m > 0`; traced values that are not give 0. Kim et al.

    Examples:
        >>> int(jg.theory.extragradient_mode(jg.Extragradient(0.1, 0.05, 0.25)))
        2
    """
    first, last = _discriminants(*_hyperparameters("extragradient_mode", method))
    xp = namespace(first)
    return xp.select([last >= 0, first >= 0, first < 0], [1, 2, 3], 0)[()]


def _discriminants(h: Any, gamma: Any, m: Any) -> list[Any]:
    """`(2γλ - 1)²` where the link function is 1, and where it is -1."""
    root = namespace(m).sqrt(m)
    return [1 - 4 * gamma / h * (1 + sign * root) ** 2 for sign in (-1, 1)]
