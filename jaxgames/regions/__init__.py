"""Sets of eigenvalues, and classes of games, over which a worst case is taken.

Games are real, so every set stands together with its mirror image in the real axis.
"""

from ._arcs import Arc as Arc
from ._arcs import soft_root as soft_root
from ._classes import Bilinear, Cocoercive, ConvexConcave, StronglyMonotone, WeakMinty
from ._classes import is_narrowed as is_narrowed
from ._classes import player_constants as player_constants
from ._region import Region
from ._region import arcs_of as arcs_of
from ._region import inflated as inflated
from ._region import is_valid as is_valid
from ._region import rules_of as rules_of
from ._shapes import Cross, Disc, Eigenvalues, Ellipse, Interval, Polygon
from ._shapes import spread as spread

# The other names above serve the library's own packages.
__all__ = [
    "Bilinear",
    "Cocoercive",
    "ConvexConcave",
    "Cross",
    "Disc",
    "Eigenvalues",
    "Ellipse",
    "Interval",
    "Polygon",
    "Region",
    "StronglyMonotone",
    "WeakMinty",
]
