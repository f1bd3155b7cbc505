"""Optax transformations for games, on the same update rules as the methods."""

from ._adapter import from_method
from ._anderson import anderson
from ._chebyshev import chebyshev
from ._consensus import consensus
from ._evaluation import eval_params
from ._extragradient import extragradient
from ._momentum import momentum, optimistic
from ._players import alternate, players
from ._project import project

__all__ = [
    "alternate",
    "anderson",
    "chebyshev",
    "consensus",
    "eval_params",
    "extragradient",
    "from_method",
    "momentum",
    "optimistic",
    "players",
    "project",
]
