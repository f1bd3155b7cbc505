"""Games with prescribed eigenvalues."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._checks import Scalar, as_array, integer, is_traced
from ..regions import Eigenvalues, Region, is_valid
from ._linear import linear
from ._problem import (
    Problem,
    check_entries,
    namespace,
    product,
    random_frame,
    require,
    scalar,
)
from ._quadratic import quadratic


def _outline(region: Region, samples: int) -> Any:
    """Points on the region's boundary, without their mirror images."""
    if isinstance(region, Eigenvalues):
        return region.values
    if is_traced(region):
        points = jnp.where(is_valid(region), region.boundary(samples), np.nan)
    else:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            points = np.asarray(region.boundary(samples))
    return points[: len(points) // 2].reshape(-1)


def with_spectrum(
    spectrum: Any,
    *,
    samples: int = 32,
    condition: Scalar | None = None,
    seed: int = 0,
) -> Problem:
    """A two-player linear game with the given eigenvalues and their conjugates.

    Each value `a + ib` adds one coordinate to each player, and the term
    `a x²/2 + b xy - a y²/2`. So a real value is a double eigenvalue.

    Args:
        spectrum: A list of real or complex numbers, or a region, whose boundary is
            then sampled, corners included.
        samples: The number of points on each piece of a region's boundary; up to 10⁶.
        condition: If given, the Jacobian is dense, and its eigenvectors have this
            condition number: 1 keeps it normal, and more gives longer transients.
        seed: Fixes those eigenvectors.

    Examples:
        >>> game = jg.problems.with_spectrum([1 + 2j, 3], condition=10)
        >>> np.sort(np.linalg.eigvals(game.matrix).real).round(6).tolist()
        [1.0, 1.0, 3.0, 3.0]
    """
    if isinstance(spectrum, Region):
        samples = integer("samples", minimum=2, maximum=10**6)(samples)
        values = _outline(spectrum, samples)
    else:
        values = Eigenvalues(as_array("spectrum", spectrum, allow_complex=True)).values
    if condition is None:
        return quadratic(values.real, values.imag, values.real)
    condition = scalar("condition", condition)
    require("condition >= 1", lambda value: value >= 1, condition=condition)
    xp, size = namespace(values, condition), len(values)
    check_entries(2 * size, 2 * size, f"condition, with {size:,} eigenvalues,")
    a, b = xp.diag(values.real), xp.diag(values.imag)
    rng = np.random.default_rng(integer("seed", minimum=0)(seed))
    outer, inner = (
        xp.asarray(random_frame(rng, 2 * size, 2 * size), a.dtype) for _ in range(2)
    )
    stretch = xp.geomspace(1, xp.asarray(condition, a.dtype), 2 * size, dtype=a.dtype)
    matrix = product(product(inner, xp.block([[a, b], [-b, a]])), inner.T)
    matrix = stretch[:, None] * matrix / stretch[None, :]
    return linear(product(product(outer, matrix), outer.T), players=(size, size))
