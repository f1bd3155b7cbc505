"""Basins of attraction: which solution each start leads to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._checks import Scalar, real
from ..solving import Status
from . import _style as style
from ._cells import Cells, Kind, read_cells, source_of
from ._grid import Grid, as_dataset, heading_of
from ._phase import kind_keys, paint_kinds

if TYPE_CHECKING:
    import xarray as xr

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.RED, style.SKY, style.YELLOW)
_OTHERS = "#555555"
_PALEST = 0.6


def _attractors(points: np.ndarray, within: float) -> np.ndarray:
    """The most visited places among the rows of `points`, one for each colour."""
    found = []
    while len(points) and len(found) < len(_COLOURS):
        _, first, visits = np.unique(
            np.round(points / within), axis=0, return_index=True, return_counts=True
        )
        near = np.linalg.norm(points - points[first[visits.argmax()]], axis=1) <= within
        found.append(np.median(points[near], axis=0))
        points = points[~near]
    return np.array(found).reshape(len(found), points.shape[1])


def _basin_of(points: np.ndarray, attractors: np.ndarray, within: float) -> np.ndarray:
    """The index of each point's attractor, or their number if it is near none."""
    distances = np.linalg.norm(points[:, None] - attractors[None], axis=2)
    return np.column_stack([distances, np.full(len(points), 2 * within)]).argmin(axis=1)


def _name(attractor: np.ndarray, within: float) -> str:
    if not attractor.size:
        return "converges"
    parts = [
        style.number(x) for x in np.where(abs(attractor) < within / 2, 0, attractor)
    ]
    return f"to ({', '.join(parts[:4])}{', …' if len(parts) > 4 else ''})"


def _end_points(panel: xr.Dataset, arrived: np.ndarray) -> np.ndarray:
    """The last point of each converged run; without a record, all look the same."""
    names = [f"point_{i}" for i in range(len(panel)) if f"point_{i}" in panel]
    columns = [panel[name].values[arrived] for name in names]
    return np.array(columns, float).reshape(len(names), arrived.sum()).T


def basins(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    within: Scalar = 0.01,
    max_panels: int = 16,
    ax: Any = None,
) -> Figure:
    """Colour each start by the solution that its run reached.

    The six most visited solutions get a colour each, which is paler where the run took
    more steps. A run that did not meet the tolerance belongs to no basin. If the
    sweep kept no last points (`keep_point`), all converged runs share one colour.

    Args:
        ds: A result of `sweep_trajectories` whose axes set the starting point.
        x: The dimension along the horizontal axis, as in `phase_diagram`.
        y: The dimension along the vertical axis.
        within: The distance below which two last points are the same solution.
        max_panels: The most panels to draw.
        ax: Axes to draw in, one for each panel. By default a new figure is made.

    Examples:
        >>> game = jg.minimax(lambda x, y: (x**2 - 1) ** 2 / 4 + x * y / 2 - y**2 / 2)
        >>> ds = jg.sweep_trajectories(
        ...     jg.Extragradient(0.1), game, lambda x0, y0: (x0, y0), steps=500,
        ...     x0=np.linspace(-2, 2, 10), y0=np.linspace(-2, 2, 10),
        ... )
        >>> figure = jg.plot.basins(ds)
    """
    ds, within = as_dataset("ds", ds), float(real("within", minimum=1e-15)(within))
    if not {"rate", "status", "steps"} <= set(ds.data_vars):
        raise ValueError(
            "basins needs the result of sweep_trajectories, with rate, status and "
            f"steps; the dataset has {list(ds.data_vars)}."
        )
    grid = Grid(ds[["status"]], x, y, max_panels)
    panels = [grid.panel(ds, place) for place in grid.panels]
    arrived = [panel["status"].values == Status.CONVERGED for panel in panels]
    ends = list(map(_end_points, panels, arrived))
    slowness = [
        np.log1p(panel["steps"].values[done].astype(float))
        for panel, done in zip(panels, arrived, strict=True)
    ]
    everywhere = np.concatenate(slowness)
    span = np.quantile(everywhere, [0.02, 0.98]) if everywhere.size else np.zeros(2)
    has_points = "point_0" in ds
    attractors = (
        _attractors(np.concatenate(ends), within) if has_points else np.empty((1, 0))
    )
    colours = [*_COLOURS[: len(attractors)], _OTHERS]
    palette = np.array(list(map(to_rgb, colours)))

    axes, verdicts, used = grid.make_axes(ax), [], set()
    for i, (one, panel, done) in enumerate(zip(axes, panels, arrived, strict=True)):
        rate, kind = read_cells(panel)
        kind[(kind == Kind.CONVERGES) & ~done] = Kind.UNDECIDED
        verdicts.append(Cells(rate, kind))
        paint_kinds(one, grid, kind)
        basin = _basin_of(ends[i], attractors, within)
        used.update(basin.tolist())
        pale = np.interp(slowness[i], [span[0], span[1] + 1e-9], [0, _PALEST])[:, None]
        image = np.zeros((*done.shape, 4))
        image[done, :3], image[done, 3] = palette[basin] * (1 - pale) + pale, 1
        grid.paint(one, image.clip(0, 1))
        share = f"{done.mean():.0%} of the runs converge"
        style.title(one, f"{grid.label(grid.panels[i])}\n{share}".strip())
        if len(grid.axes) == 1:
            one.set_yticks([])
    names = [*(_name(point, within) for point in attractors), "to other solutions"]
    keys: list[Any] = [
        Patch(facecolor=colours[i], label=names[i]) for i in sorted(used)
    ]
    keys += kind_keys(verdicts, source_of(ds)._replace(undecided="does not arrive"))
    return grid.finish(axes, keys, heading_of(ds), own=ax is None)
