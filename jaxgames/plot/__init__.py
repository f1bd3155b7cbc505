"""Pictures of sweeps, spectra and runs.

A plot of one thing takes an optional `ax` and returns the Matplotlib axes. A plot of a
sweep may need many panels, so it returns the figure. None changes a global setting.
"""

from ._phase import phase_diagram

__all__ = ["phase_diagram"]
