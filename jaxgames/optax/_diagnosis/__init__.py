"""`diagnose`: reduce the game to a few modes, and replay the optimiser on those."""

from .diagnose import diagnose
from .result import Diagnosis

__all__ = ["Diagnosis", "diagnose"]
