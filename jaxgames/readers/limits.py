"""The size above which an array is refused unread."""

import math
from collections.abc import Sequence

from .._checks import DENSE_LIMIT


def check_size(shape: Sequence[int], described: str | None = None) -> None:
    """Refuse a shape, from a file's header, that is too large to hold densely."""
    is_matrix = sum(n > 2 for n in shape) > 1
    if math.prod(shape) > DENSE_LIMIT**2 or (is_matrix and max(shape) > DENSE_LIMIT):
        described = described or "is " + " × ".join(f"{n:,}" for n in shape)
        raise ValueError(
            f"the array {described}, above the limit of {DENSE_LIMIT:,} rows and "
            "columns. Give its eigenvalues instead; jaxgames.estimate_spectrum "
            "finds the outer ones without a matrix."
        )
