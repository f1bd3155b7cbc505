"""From the position of a chunk to its results."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import jax
import numpy as np

from .chunks import Chunks, Index
from .devices import compiled, in_threads, placed
from .plan import Plan, facts_of
from .reductions import Arrays

Put: TypeAlias = Callable[[Index, Arrays], None]


def compute(
    plan: Plan,
    chunks: Chunks,
    indices: Iterable[Index],
    put: Put,
    advance: Callable[[int], Any],
) -> None:
    """Hand each chunk's results to `put`, and the number of its cells to `advance`."""
    looped = [plan.grid.dims.index(dim) for dim in plan.looped]

    def jobs() -> Iterator[Callable[[], int]]:
        groups = itertools.groupby(indices, lambda i: tuple(i[axis] for axis in looped))
        for group, members in groups:
            run = _runner(plan, chunks, group)
            while batch := list(itertools.islice(members, jax.local_device_count())):
                yield functools.partial(job, run, batch)

    def job(run: Callable[[list[Index]], Arrays], batch: list[Index]) -> int:
        results = run(batch)
        for slot, index in enumerate(batch):
            inside = [slice(span.stop - span.start) for span in chunks.box(index)]
            put(index, {name: x[slot, *inside, ...] for name, x in results.items()})
        return sum(map(chunks.cells, batch))

    with contextlib.closing(in_threads(jobs())) as finished:
        for cells in finished:
            advance(cells)


def _runner(
    plan: Plan, chunks: Chunks, group: Index
) -> Callable[[list[Index]], Arrays]:
    """A function from one group's chunks, at most one a device, to stacked results."""
    stage, grid, devices = plan.stage(group), plan.grid, jax.local_device_count()
    if stage is None:
        variables = plan.kernel.variables(plan.dtype).items()
        shape = (devices, *chunks.shape)
        return lambda batch: {k: np.broadcast_to(x, shape) for k, x in variables}

    def values(batch: list[Index]) -> dict[str, jax.Array]:
        """Each device's part of each axis. Overhanging cells repeat the last."""
        padded = np.array(batch + batch[-1:] * (devices - len(batch)))
        parts = {}
        for axis, (dim, size) in enumerate(zip(grid.dims, chunks.shape, strict=True)):
            if dim in plan.traced:
                places = padded[:, axis, None] * size + np.arange(size)
                part = grid.axes[dim].take(places, mode="clip")
                parts[dim] = part.astype(plan.traced[dim])
        return placed(parts, split=True)

    scalars = {
        name: np.asarray(value, plan.traced[name])
        for name, value in grid.fixed.items()
        if name in plan.traced
    }
    shared = placed((stage.arrays, scalars))
    example = *shared, values([(0,) * len(grid.dims)])
    function = compiled(stage, *plan.split(), facts_of(stage).sizes.block, *example)
    shape = (devices, *(chunks.shape[axis] for axis in chunks.order))
    to_grid = (0, *(1 + chunks.order.index(axis) for axis in range(len(grid.dims))))

    def run(batch: list[Index]) -> Arrays:
        with jax.enable_x64(plan.dtype == np.float64):  # Each thread has its own.
            results = function(*shared, values(batch))
        return {
            name: np.asarray(results[name]).reshape(shape).transpose(to_grid)
            for name in results
        }

    return run
