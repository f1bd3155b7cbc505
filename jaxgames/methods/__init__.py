"""The step functions, one family a file."""

from .extragradient import Extragradient
from .gda import GDA
from .method import Method
from .momentum import Momentum
from .optimistic import Optimistic

__all__ = ["GDA", "Extragradient", "Method", "Momentum", "Optimistic"]
