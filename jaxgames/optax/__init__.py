"""Optax transformations for games, on the same update rules as the methods."""

from ._adapter import from_method
from ._anderson import anderson
from ._chebyshev import chebyshev
from ._consensus import consensus
from ._diagnosis import Diagnosis, diagnose
from ._evaluation import eval_params
from ._extragradient import extragradient
from ._method import from_optax as from_optax
from ._momentum import momentum, optimistic
from ._players import alternate, players
from ._project import project

__all__ = [
    "Diagnosis",
    "alternate",
    "anderson",
    "chebyshev",
    "consensus",
    "diagnose",
    "eval_params",
    "extragradient",
    "from_method",
    "momentum",
    "optimistic",
    "players",
    "project",
]
