"""Cutting a grid into boxes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

Index: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]
Places: TypeAlias = tuple[np.ndarray, ...]
"""Positions along each axis. They select every combination."""

STORED_CHUNKS = "preferred_chunks"  # xarray's key, in the encoding of a variable


def pieces(length: int, most: int) -> int:
    """The number of pieces of at most `most` that cover `length`."""
    return -(-length // most)


def even_size(length: int, most: int) -> int:
    """The size of those pieces if they are made as equal as possible."""
    return pieces(length, pieces(length, most))


class Chunks(NamedTuple):
    """Equal boxes that cover a grid; the last along an axis may overhang.

    Attributes:
        grid: The shape of the grid.
        shape: The shape of a box.
        order: The axes, from the one that changes slowest to the fastest.
    """

    grid: Index
    shape: Index
    order: Index

    @property
    def counts(self) -> Index:
        """The number of boxes along each axis."""
        return tuple(map(pieces, self.grid, self.shape))

    def indices(self) -> Iterator[Index]:
        """The position of each box among the boxes."""
        counts = self.counts
        places = [self.order.index(axis) for axis in range(len(counts))]
        for index in itertools.product(*(range(counts[axis]) for axis in self.order)):
            yield tuple(index[place] for place in places)

    def box(self, index: Index) -> Box:
        """The cells of the grid in one box."""
        return tuple(
            slice(i * size, min((i + 1) * size, length))
            for i, size, length in zip(index, self.shape, self.grid, strict=True)
        )

    def places(self, index: Index) -> Places:
        """The positions of those cells."""
        return tuple(np.arange(span.start, span.stop) for span in self.box(index))

    def cells(self, index: Index) -> int:
        """The number of those cells."""
        return math.prod(span.stop - span.start for span in self.box(index))


def cut(grid: Index, most: int, order: Sequence[int] | None = None) -> Chunks:
    """Boxes of at most `most` cells that span the fastest axes whole."""
    order = tuple(range(len(grid)) if order is None else order)
    shape = [1] * len(grid)
    for axis in reversed(order):
        shape[axis] = even_size(grid[axis], max(most // math.prod(shape), 1))
        if shape[axis] < grid[axis]:
            break
    return Chunks(grid, tuple(shape), order)


def dimensions(dataset: "xr.Dataset") -> tuple[str, ...]:
    """The dimensions of a sweep, in the order of its variables."""
    return tuple(map(str, next(iter(dataset.data_vars.values())).dims))


def boxes(dataset: "xr.Dataset", most: int) -> Iterator[dict[str, slice]]:
    """Selections of at most `most` cells that cover a sweep.

    They come in row-major order, unless the sweep is still on disk. They then follow
    its chunks, since a selection across them would read the whole store.
    """
    dims, sizes = dimensions(dataset), dataset.sizes
    stored = next(iter(dataset.data_vars.values())).encoding.get(STORED_CHUNKS, sizes)
    ranks = [2 if stored[dim] >= sizes[dim] else int(stored[dim] > 1) for dim in dims]
    order = sorted(range(len(dims)), key=ranks.__getitem__)
    chunks = cut(tuple(sizes[dim] for dim in dims), most, order)
    for index in chunks.indices():
        yield dict(zip(dims, chunks.box(index), strict=True))


def slabs(dataset: "xr.Dataset", most: int = 2**21) -> Iterator["xr.Dataset"]:
    """A sweep of any size, loaded piece by piece."""
    for box in boxes(dataset, most):
        yield dataset.isel(box).compute()
