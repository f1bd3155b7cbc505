"""Running a method: the loops, statuses, measured rates and implicit gradients."""

from .results import Solution, Trajectory
from .solve import solve
from .stopping import Status
from .trajectory import trajectory

__all__ = ["Solution", "Status", "Trajectory", "solve", "trajectory"]
