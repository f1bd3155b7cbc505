"""Pictures of sweeps, spectra and runs.

A plot of one thing takes an optional `ax` and returns the Matplotlib axes. A plot of a
sweep may need many panels, so it returns the figure. None changes a global setting.
"""

from ._basins import basins
from ._compare import predicted_and_measured, winners
from ._explore import explore
from ._noise import rate_and_floor
from ._phase import phase_diagram
from ._runs import convergence, paths, scaling
from ._spectrum import numerical_range, spectrum

__all__ = [
    "basins",
    "convergence",
    "explore",
    "numerical_range",
    "paths",
    "phase_diagram",
    "predicted_and_measured",
    "rate_and_floor",
    "scaling",
    "spectrum",
    "winners",
]
