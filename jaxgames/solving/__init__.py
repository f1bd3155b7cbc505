"""Running a method: the loops, statuses, measured rates and implicit gradients."""

from .classify import Classification, classify
from .results import Solution, Trajectory
from .solve import solve
from .stopping import Status
from .trajectory import trajectory

__all__ = [
    "Classification",
    "Solution",
    "Status",
    "Trajectory",
    "classify",
    "solve",
    "trajectory",
]
