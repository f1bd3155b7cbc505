"""Pictures that set several sweeps over one grid against each other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from . import _style as style
from ._cells import Cells, Kind, needed, read_cells, source_of
from ._grid import Grid, as_dataset, heading_of, same_values
from ._phase import (
    draw_panel,
    kind_keys,
    paint_kinds,
    phase_keys,
    show_scale,
    speed_scale,
)

if TYPE_CHECKING:
    import xarray as xr

_TIE = (
    1e-9  # the relative difference in cost below which rounding would pick the winner
)


def _on_one_grid(sweeps: dict[str, Any]) -> list[xr.Dataset]:
    """The sweeps' verdict variables, after checking that their cells are the same."""
    datasets = [needed(as_dataset(name, ds)) for name, ds in sweeps.items()]
    first, reference = next(iter(sweeps)), datasets[0]
    for name, ds in zip(sweeps, datasets, strict=True):
        if dict(ds.sizes) != dict(reference.sizes):
            raise ValueError(
                f"{first!r} has the dimensions {dict(reference.sizes)} but {name!r} "
                f"has {dict(ds.sizes)}. Sweep both over the same axes, or first reduce "
                "the others, as in ds.min('step_size', keep_attrs=True)."
            )
        for dim in ds.dims:
            if not np.all(same_values(ds[dim].values, reference[dim].values)):
                raise ValueError(
                    f"{first!r} and {name!r} have different values of {dim}. "
                    "Sweep both over the same values."
                )
    return datasets


def _difference(predicted: Cells, measured: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The gap where both converge, and where one converges while the other diverges."""
    both = predicted.converges & measured.converges
    gap = np.full(both.shape, np.nan)
    gap[both] = measured.rate[both] - predicted.rate[both]
    either = predicted.converges | measured.converges
    diverges = (predicted.kind == Kind.DIVERGES) | (measured.kind == Kind.DIVERGES)
    return gap, either & diverges


def predicted_and_measured(
    predicted: xr.Dataset,
    measured: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    max_panels: int = 4,
    ax: Any = None,
) -> Figure:
    """Draw a predicted and a measured phase diagram, and their difference.

    The difference is the measured rate less the predicted one, where both converge.
    Cells in which one converges and the other diverges are black. Further dimensions
    make further rows.

    Args:
        predicted: A result of `sweep`.
        measured: A result of `sweep_trajectories` over the same axes.
        x: The dimension along the horizontal axis, as in `phase_diagram`.
        y: The dimension along the vertical axis.
        max_panels: The most rows to draw.
        ax: Axes to draw in, three for each row. By default a new figure is made.

    Examples:
        >>> game, z0 = jg.problems.shugart(mu=0.2), (1.0, 1.0)
        >>> axes = dict(step_size=np.linspace(0.1, 1, 9), momentum=[-0.6, -0.3, 0.0])
        >>> figure = jg.plot.predicted_and_measured(
        ...     jg.sweep(jg.Momentum, jg.linearize(game, z0), **axes),
        ...     jg.sweep_trajectories(jg.Momentum, game, z0, steps=500, **axes),
        ... )
    """
    pair = _on_one_grid({"predicted": predicted, "measured": measured})
    grid = Grid(pair[0], x, y, max_panels)
    rows = [[read_cells(grid.panel(ds, at)) for ds in pair] for at in grid.panels]
    panels = [cells for row in rows for cells in row]
    scale = speed_scale(panels)
    differences = [_difference(*row) for row in rows]
    gaps = np.concatenate([abs(gap[np.isfinite(gap)]) for gap, _ in differences])
    reach = max(float(np.quantile(gaps, 0.99)) if gaps.size else 0, 1e-12)
    colours = ScalarMappable(Normalize(-reach, reach), "RdBu_r")

    axes, is_curve = grid.make_axes(ax, group=3), len(grid.axes) == 1
    for i, (place, row) in enumerate(zip(grid.panels, rows, strict=True)):
        left, middle, right = axes[3 * i : 3 * i + 3]
        where = grid.label(place) and f", {grid.label(place)}"
        draw_panel(left, grid, row[0], scale, f"predicted{where}")
        draw_panel(middle, grid, row[1], scale, f"measured{where}")
        gap, clash = differences[i]
        paint_kinds(right, grid, np.maximum(row[0].kind, row[1].kind))
        grid.paint(right, np.where(clash, 1, np.nan), cmap=ListedColormap([style.INK]))
        if is_curve:
            right.plot(grid.axes[0].centers, gap, ".-", color=style.BLUE)
        else:
            grid.paint(right, gap, cmap=colours.cmap, norm=colours.norm)
        sizes = abs(gap[np.isfinite(gap)])
        summary = f"median size {np.median(sizes):.1e}" if sizes.size else "no overlap"
        style.title(right, f"measured − predicted\n{summary}")
    show_scale([a for i, a in enumerate(axes) if i % 3 < 2], scale, curves=is_curve)
    if not is_curve:
        style.colorbar(colours, axes[2::3], "difference in rate", extend="both")
    keys = phase_keys(panels, source_of(pair[1]))
    if any(clash.any() for _, clash in differences):
        keys.append(Patch(facecolor=style.INK, label="only one converges"))
    return grid.finish(axes, keys, heading_of(pair[0]), own=ax is None)


def _winner(rivals: list[Cells]) -> np.ndarray:
    """The index of the fastest, `len(rivals)` for a tie, NaN if none converges."""
    costs = np.nan_to_num([cells.cost for cells in rivals], nan=np.inf, posinf=np.inf)
    least = costs.min(axis=0)
    tied = (costs <= least[None] * (1 + _TIE)).sum(axis=0) > 1
    index = np.where(tied, len(rivals), costs.argmin(axis=0))
    return np.where(np.isfinite(least), index, np.nan)


def winners(
    sweeps: Mapping[str, xr.Dataset],
    x: str | None = None,
    y: str | None = None,
    *,
    per_evaluation: bool = True,
    max_panels: int = 16,
    ax: Any = None,
) -> Figure:
    """Colour each cell by the method that converges fastest there.

    To compare methods at their best, first minimise over their own hyperparameters:
    `ds.min("step_size", keep_attrs=True)`.

    Args:
        sweeps: Two to eight results of `sweep` or `sweep_trajectories` over the same
            axes, by label.
        x: The dimension along the horizontal axis, as in `phase_diagram`.
        y: The dimension along the vertical axis.
        per_evaluation: Whether to compare rates per field evaluation, or per step.
        max_panels: The most panels to draw.
        ax: Axes to draw in, one for each panel. By default a new figure is made.

    Examples:
        >>> region = jg.regions.StronglyMonotone(1, 4)
        >>> axes = dict(step_size=np.geomspace(0.01, 0.3, 9), momentum=[-0.6, -0.3, 0])
        >>> methods = jg.Momentum, jg.Extragradient
        >>> sweeps = {m.__name__: jg.sweep(m, region, **axes) for m in methods}
        >>> figure = jg.plot.winners(sweeps)
    """
    if not isinstance(sweeps, Mapping):
        raise TypeError(
            f"sweeps must be a dict {{label: dataset}}, got a {type(sweeps).__name__}."
        )
    import xarray as xr

    if isinstance(sweeps, xr.Dataset) or not 2 <= len(sweeps) <= len(style.SERIES):
        raise ValueError(
            f"sweeps must hold 2 to {len(style.SERIES)} datasets by label, "
            f"got the entries {list(sweeps)}."
        )
    datasets = _on_one_grid(dict(sweeps))
    grid = Grid(datasets[0], x, y, max_panels)
    contests = [
        [
            read_cells(grid.panel(ds, at), per_evaluation=per_evaluation)
            for ds in datasets
        ]
        for at in grid.panels
    ]
    colours = ListedColormap([*style.SERIES[: len(sweeps)], "#999999"])
    axes, verdicts, wins = grid.make_axes(ax), [], np.zeros(len(sweeps) + 1)
    for one, place, rivals in zip(axes, grid.panels, contests, strict=True):
        winner = _winner(rivals)
        kinds = np.array([cells.kind for cells in rivals])
        kind = np.where(np.isnan(winner), Kind.DIVERGES, Kind.CONVERGES)
        kind[(kinds == Kind.MISSING).all(axis=0)] = Kind.MISSING
        verdicts.append(Cells(winner, kind))
        paint_kinds(one, grid, kind)
        grid.paint(one, winner, cmap=colours, vmin=-0.5, vmax=len(sweeps) + 0.5)
        wins += np.bincount(
            winner[np.isfinite(winner)].astype(int), minlength=len(wins)
        )
        style.title(one, grid.label(place))
        if len(grid.axes) == 1:
            one.set_yticks([])
    shares = wins / max(wins.sum(), 1)
    keys: list[Any] = [
        Patch(facecolor=colours(i), label=f"{label} ({shares[i]:.0%})")
        for i, label in enumerate([*sweeps, "tie"])
        if i < len(sweeps) or wins[i]
    ]
    source = source_of(datasets[0])._replace(diverges="none converges")
    heading = f"Fastest per {'evaluation' if per_evaluation else 'step'}"
    keys += kind_keys(verdicts, source)
    return grid.finish(axes, keys, heading, own=ax is None, others=datasets[1:])
