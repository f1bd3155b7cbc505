"""Quadratic games that papers test on."""

from typing import Any

import numpy as np

from .._checks import Scalar, integer
from ._problem import check_entries, namespace, product, random_frame, require, scalar
from ._quadratic import Quadratic, bilinear, quadratic

_GOLDEN_FRACTION = (5**0.5 - 1) / 2


def _in_order(low: Any, high: Any) -> Any:
    return (low >= 0) & (low <= high)


def shugart(mu: Scalar = 0.01, L: Scalar = 1.0) -> Quadratic:
    """`f = μx²/2 + sqrt(L² - μ²) xy - μy²/2`, the most rotating game of its class.

    It is `L`-smooth and `mu`-strongly convex-concave, with scalar players. `mu=0`
    gives `f = xy`, the left of Figure 1 in Shugart, Wang and Altschuler, *Negative
    Momentum for Convex-Concave Optimization*; the default is its right.

    Examples:
        >>> game = jg.problems.shugart(mu=0)
        >>> [float(part) for part in game.field((1.0, 2.0))]
        [2.0, -1.0]
    """
    mu, L = scalar("mu", mu), scalar("L", L)
    require("0 <= mu <= L", _in_order, mu=mu, L=L)
    xp = namespace(mu, L)
    coupling = xp.where(_in_order(mu, L), xp.sqrt(L - mu) * xp.sqrt(L + mu), np.nan)
    return quadratic(mu, coupling, mu)


def in_between(epsilon: Scalar = 0.01) -> Quadratic:
    """`f = ε (x² - y²) / 2 + xy`, between a bilinear and a strongly monotone game.

    Its eigenvalues are `ε ± i`, so extragradient is far faster on it than strong
    monotonicity suggests. Example 3 of *Unified Spectral Analysis and Accelerated
    Convergence in Multi-Player Differentiable Games*.

    Examples:
        >>> game = jg.problems.in_between(0.5)
        >>> [float(part) for part in game.field((1.0, 0.0))]
        [0.5, -1.0]
    """
    epsilon = scalar("epsilon", epsilon)
    return quadratic(epsilon, 1.0, epsilon)


def zhang_wang(size: int = 100) -> Quadratic:
    """The quadratic game with `A = C = diag(1/i)` and a diagonal `B` in [0, 1].

    Zhang and Wang, *On the Suboptimality of Negative Momentum for Minimax
    Optimization*, Section 6. They draw `B` at random; here it holds the fractional
    parts of the golden ratio's multiples, which spread evenly and need no seed.

    Args:
        size: The dimension of each player, and the condition number of `A`; up to 10⁷.

    Examples:
        >>> [part.shape for part in jg.problems.zhang_wang().start]
        [(100,), (100,)]
    """
    i = np.arange(1.0, integer("size", minimum=1, maximum=10**7)(size) + 1)
    return quadratic(1 / i, _GOLDEN_FRACTION * i % 1, 1 / i)


def random_bilinear(
    rows: int = 100,
    columns: int | None = None,
    *,
    sigma_min: Scalar = 0.1,
    sigma_max: Scalar = 1.0,
    rank: int | None = None,
    seed: int = 0,
) -> Quadratic:
    """A dense game `x'By` with evenly spaced singular values and random directions.

    The matrix is the game's `B`. If it is rectangular or singular, `solution` (the
    origin) is one of many, and a method keeps the start's part along the kernel.

    Args:
        rows: The dimension of `x`.
        columns: The dimension of `y`; `rows` by default. Their product may be 10⁸.
        sigma_min: The smallest nonzero singular value.
        sigma_max: The largest, and the only one if the rank is 1.
        rank: The number of nonzero singular values; full by default.
        seed: Fixes the singular vectors.

    Examples:
        >>> game = jg.problems.random_bilinear(3, 5, rank=2)
        >>> np.linalg.svd(game.B, compute_uv=False).round(6).tolist()
        [1.0, 0.1, 0.0]
    """
    rows = integer("rows", minimum=1)(rows)
    columns = rows if columns is None else integer("columns", minimum=1)(columns)
    check_entries(rows, columns, f"rows={rows}, columns={columns}")
    full = min(rows, columns)
    rank = full if rank is None else integer("rank", minimum=1)(rank)
    if rank > full:
        raise ValueError(f"rank must be at most {full} for this shape, got {rank}.")
    low, high = scalar("sigma_min", sigma_min), scalar("sigma_max", sigma_max)
    require("0 <= sigma_min <= sigma_max", _in_order, sigma_min=low, sigma_max=high)
    xp = namespace(low, high)
    values = xp.where(_in_order(low, high), xp.linspace(high, low, rank), np.nan)
    rng = np.random.default_rng(integer("seed", minimum=0)(seed))
    left, right = (
        xp.asarray(random_frame(rng, n, rank), values.dtype) for n in (rows, columns)
    )
    return bilinear(product(left * values[None, :], right.T))
