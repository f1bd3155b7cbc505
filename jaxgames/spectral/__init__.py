"""From a step to its recurrence to its spectral radius; linearising a game."""

from .dense import augmented_jacobian
from .linearization import Linearization, linearize
from .radius import spectral_radius

__all__ = ["Linearization", "augmented_jacobian", "linearize", "spectral_radius"]
