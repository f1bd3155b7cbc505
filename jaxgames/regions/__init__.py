"""Sets of eigenvalues, and classes of games, over which a worst case is taken.

Games are real, so every set stands together with its mirror image in the real axis.
"""

from ._classes import Bilinear, ConvexConcave, StronglyMonotone
from ._region import Region
from ._shapes import Cross, Disc, Eigenvalues, Ellipse, Interval, Polygon

__all__ = [
    "Bilinear",
    "ConvexConcave",
    "Cross",
    "Disc",
    "Eigenvalues",
    "Ellipse",
    "Interval",
    "Polygon",
    "Region",
    "StronglyMonotone",
]
