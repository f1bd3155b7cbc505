"""Laying a grid of certificates over a phase diagram.

Each certified setting is a dot, since a proof says nothing of the settings in between.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .._rates import steps_per_digit
from . import _style as style
from ._grid import Grid, as_dataset, same_values

if TYPE_CHECKING:
    import xarray as xr


def _in_panel(certified: xr.Dataset, panel: xr.Dataset) -> xr.Dataset | None:
    """The part of `certified` whose fixed parameters are the panel's, if any."""
    for name, wanted in panel.coords.items():
        if wanted.ndim == 0 and name in certified.coords and certified[name].ndim < 2:
            same = same_values(certified[name].values, wanted.values)
            if not same.any():
                return None
            certified = certified.isel(
                dict.fromkeys(certified[name].dims, same.argmax())
            )
    return certified


def _places(proofs: xr.Dataset, names: list[str]) -> np.ndarray:
    dims = proofs["certified"].dims
    if {d for d in dims if d in names or proofs.sizes[d] > 1} != set(names):
        raise ValueError(
            f"certified must vary over the diagram's axes {names}, got {list(dims)}. "
            "Select its other dimensions with certified.sel(...)."
        )
    proofs = proofs.squeeze([d for d in dims if d not in names]).transpose(*names, ...)
    proved = np.nonzero(proofs["certified"].values == 1)
    places = [proofs[name].values[i] for name, i in zip(names, proved, strict=True)]
    if len(names) == 1:
        if "certified_rate" not in proofs:
            raise ValueError("With one swept axis, certified needs its certified_rate.")
        places.append(steps_per_digit(proofs["certified_rate"].values[proved]))
    return np.array(places, float)


def certified_places(
    certified: Any, grid: Grid, panels: list[xr.Dataset]
) -> list[np.ndarray]:
    """For each panel, the `x` and the `y` of its certified settings."""
    certified = as_dataset("certified", certified)
    if "certified" not in certified:
        raise ValueError(
            "certified must have a boolean variable 'certified', as a grid of "
            f"certificates does; it has {list(certified.data_vars)}."
        )
    parts = [_in_panel(certified, panel) for panel in panels]
    if all(part is None for part in parts):
        raise ValueError(
            "certified was computed at other values of the fixed parameters than any "
            "panel of the diagram. Use the same values, such as mu and L, for both."
        )
    names = [axis.name for axis in grid.axes]
    return [np.empty((2, 0)) if p is None else _places(p, names) for p in parts]


def draw_certified(axes: list[Axes], places: list[np.ndarray]) -> Artist:
    """Draw the dots, smaller the denser they are, and return their legend entry."""
    for ax, dots in zip(axes, places, strict=True):
        size = min(4.5, 70 / max(1, *(len(np.unique(row)) for row in dots)))
        ax.plot(*dots, markersize=size, markeredgewidth=size / 8, **style.DOT)
    return style.key("certified", markersize=4.5, markeredgewidth=0.6, **style.DOT)
