"""From a step to its recurrence to its spectral radius; linearising a game."""

from .dense import augmented_jacobian
from .linearization import (
    Linearization,
    kernel_projector,
    moving_eigenvalues,
    nullity,
    planes_of,
    singular_values,
    zero_point,
)
from .linearize import linearize, refuse_active_constraints
from .radius import spectral_radius

__all__ = [
    "Linearization",
    "augmented_jacobian",
    "kernel_projector",
    "linearize",
    "moving_eigenvalues",
    "nullity",
    "planes_of",
    "refuse_active_constraints",
    "singular_values",
    "spectral_radius",
    "zero_point",
]
