"""Running a method: the loops, statuses, measured rates and implicit gradients."""

from .classify import Classification, classify
from .exploitability import Exploitability, exploitability
from .results import Solution, Trajectory
from .solve import solve
from .stopping import Status
from .trajectory import trajectory

__all__ = [
    "Classification",
    "Exploitability",
    "Solution",
    "Status",
    "Trajectory",
    "classify",
    "exploitability",
    "solve",
    "trajectory",
]
