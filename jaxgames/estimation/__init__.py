"""The spectrum of games too large for a matrix, and regions around a spectrum."""

from .enclosing import enclosing_region
from .estimate import Spectrum, estimate_spectrum

__all__ = ["Spectrum", "enclosing_region", "estimate_spectrum"]
