"""Sweeps: axes, chunks, devices and the result store."""

from .store_format import open_sweep
from .sweep import sweep

__all__ = ["open_sweep", "sweep"]
