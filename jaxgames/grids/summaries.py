"""The progress of a reduced sweep on disk: its best cells so far."""

import io
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .chunks import Chunks, Index
from .reductions import Arrays, Reduction

_INCLUDED = "chunks included"


class Summaries:
    """One file for each process and each box of the axes that are kept.

    A file holds the best cells of the chunks merged into it, and a list of those
    chunks. So the files grow with the result and not with the grid, and one
    replacement records both a chunk's values and that it is done.
    """

    def __init__(
        self, directory: Path, reduction: Reduction, chunks: Chunks, process: int
    ) -> None:
        self._directory, self._reduction = directory, reduction
        self._chunks, self._process = chunks, process
        self._lock = threading.Lock()

    def add(
        self, index: Index, results: Arrays, write: Callable[[Path, bytes], None]
    ) -> None:
        """Merge one chunk into this process's file for its box, from any thread."""
        summary: Any = self._reduction.summarise(self._chunks.box(index), results)
        included = [np.ravel_multi_index(index, self._chunks.counts)]
        place = "".join(f"{index[axis]}." for axis in self._reduction.kept)
        file = self._directory / f"best.{place}{self._process}.npz"
        with self._lock:
            if file.exists():
                with np.load(file) as earlier:
                    whole = (slice(None),) * len(index)
                    self._reduction.merge(summary, whole, dict(earlier))
                    included = np.append(earlier[_INCLUDED], included)
            summary[_INCLUDED] = included
            np.savez(buffer := io.BytesIO(), **summary)
            write(file, buffer.getvalue())

    def done(self) -> Iterator[Index]:
        """The chunks that any process has merged."""
        for summary in self._files():
            yield from self._included(summary)

    def result(self) -> Arrays:
        """The variables of the result, once every chunk is done."""
        total = self._reduction.start()
        for summary in self._files():
            box = self._chunks.box(next(self._included(summary)))
            self._reduction.merge(total, box, dict(summary))
        return self._reduction.finish(total)

    def _files(self) -> Iterator[Any]:
        for file in self._directory.glob("best.*.npz"):
            with np.load(file) as summary:
                yield summary

    def _included(self, summary: Any) -> Iterator[Index]:
        places = np.unravel_index(summary[_INCLUDED], self._chunks.counts)
        return zip(*(place.tolist() for place in places), strict=True)
