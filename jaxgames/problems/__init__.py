"""Ready-made games, each with a usual `start` and, where one is known, a `solution`.

Real-valued parameters may be traced, so a builder can be the target of a sweep.
"""

from ._bivariate import he
from ._braess import braess
from ._cournot import cournot
from ._families import in_between, random_bilinear, shugart, zhang_wang
from ._kuhn import kuhn_poker
from ._linear import linear
from ._matrix_game import matrix_game
from ._problem import Problem
from ._quadratic import bilinear, quadratic
from ._river_basin import river_basin
from ._spectra import with_spectrum

__all__ = [
    "Problem",
    "bilinear",
    "braess",
    "cournot",
    "he",
    "in_between",
    "kuhn_poker",
    "linear",
    "matrix_game",
    "quadratic",
    "random_bilinear",
    "river_basin",
    "shugart",
    "with_spectrum",
    "zhang_wang",
]
