"""Reading and printing a rate: the contraction of the distance per step."""

import math
from typing import Any

import numpy as np

ROUNDING = 1e-12
"""A float64 radius must be this far below 1 to count as convergent."""


def steps_per_digit(rate: Any) -> np.ndarray:
    """The steps in which a rate below 1 gains a factor of ten; NaN for any other."""
    rate = np.asarray(rate, float)
    return -1 / np.log10(np.where(rate < 1, np.maximum(rate, 1e-16), np.nan))


def rate_text(rate: float) -> str:
    """A rate with three significant digits of its distance from 1."""
    gap = abs(1 - rate)
    if not 0 < gap < 0.9:
        return f"{rate:.3g}"
    return f"{rate:.{min(2 - math.floor(math.log10(gap)), 14)}f}"


def count_text(count: float) -> str:
    """A number of steps, rounded."""
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
