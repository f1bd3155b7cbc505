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
from .noise import noise_floor
from .on_face import is_on_face, with_matrix
from .radius import spectral_radius

__all__ = [
    "Linearization",
    "augmented_jacobian",
    "is_on_face",
    "kernel_projector",
    "linearize",
    "moving_eigenvalues",
    "noise_floor",
    "nullity",
    "planes_of",
    "refuse_active_constraints",
    "singular_values",
    "spectral_radius",
    "with_matrix",
    "zero_point",
]
