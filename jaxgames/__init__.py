"""Solvers, phase diagrams, tuning and certificates for smooth games, in JAX."""

import importlib.util
from typing import Any

from ._version import __version__ as __version__

_SUBMODULES = ("optax", "plot", "problems", "regions", "theory")
_HOMES = ("games", "methods", "solving", "spectral", "tuning", "grids", "certificates")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES or name in _HOMES:
        return importlib.import_module(f"{__name__}.{name}")
    if not name.startswith("_"):
        for home in _HOMES:
            if importlib.util.find_spec(f"{__name__}.{home}") is not None:
                module = importlib.import_module(f"{__name__}.{home}")
                if name in getattr(module, "__all__", ()):
                    return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
