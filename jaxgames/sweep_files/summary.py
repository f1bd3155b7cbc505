"""A sweep's result in a few lines: the best setting and the share that converges."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from .._printing import show
from .._rates import rate_text
from ..grids.chunks import slabs
from ..grids.reductions import SHARE
from ..plot._cells import Kind, read_cells, source_of

_MOST_GROUPS = 12
_COST = "evaluations_per_step"


def _setting(cell: xr.Dataset, names: Sequence[str]) -> str:
    return ", ".join(f"{name}={show(cell[name].values.item(), 6)}" for name in names)


def _verdict(ds: xr.Dataset, names: Sequence[str]) -> str:
    """One line for a dataset of any size, which is read piece by piece."""
    per_evaluation = _COST in ds.coords and bool((ds[_COST] > 0).all())
    best, best_rate, converging, undecided, defined = None, math.inf, 0.0, 0, 0
    for slab in slabs(ds):
        slab = slab.expand_dims("only") if not slab.dims else slab
        cells = read_cells(slab, per_evaluation=per_evaluation)
        defined += int((cells.kind != Kind.MISSING).sum())
        undecided += int((cells.kind == Kind.UNDECIDED).sum())
        converging += np.nansum(
            slab[SHARE].values if SHARE in slab else cells.converges
        )
        rates = np.where(cells.converges, cells.rate, np.inf)
        if rates.min() < best_rate:
            place = np.unravel_index(rates.argmin(), rates.shape)
            dims = slab[source_of(slab).variable].dims
            best, best_rate = (
                slab.isel(dict(zip(dims, place, strict=True))),
                rates.min(),
            )
    if not defined:
        return "no cell has a meaning"
    text = f"{converging / defined:.1%} of the cells converge"
    if undecided and SHARE not in ds:
        text += f" ({undecided:,} undecided)"
    if best is None:
        return text
    text += f"; best rate {rate_text(best_rate)}"
    text += " per evaluation" if per_evaluation else ""
    return f"{text} at {_setting(best, names)}" if names else text


def summary(
    ds: xr.Dataset, axes: Sequence[str], settings: Sequence[str]
) -> Iterator[str]:
    """The lines that sum up a result: one for each target, if they are few.

    Args:
        ds: The result.
        axes: The swept keywords, reduced or not.
        settings: The keywords that belong to the method.
    """
    others = [name for name in axes if name in ds.dims and name not in settings]
    count = math.prod(ds.sizes[name] for name in others)
    others = others if count <= _MOST_GROUPS else []
    names = [name for name in axes if name not in others]
    yield f"{ds.attrs['method']} on {ds.attrs['target']}"
    for place in itertools.product(*(range(ds.sizes[name]) for name in others)):
        group = ds.isel(dict(zip(others, place, strict=True)))
        label = f"{_setting(group, others)}: " if others else ""
        yield f"  {label}{_verdict(group, names)}"
