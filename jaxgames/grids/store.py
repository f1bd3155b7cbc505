"""Writing a sweep to a store, so that stopping at any moment loses nothing done.

Every file appears whole or not at all. A chunk counts as done once its entry in
`computed` exists, which is written after its values. The root metadata is the first
file written, saying that the sweep is unfinished, and the last, saying that it is not.
"""

import contextlib
import errno
import json
import math
import os
import shutil
from pathlib import Path
from typing import Any

import jax

from .._version import __version__
from .chunks import Chunks, Index, cut
from .reductions import Arrays, Reduction
from .results import Layout, show_bytes
from .store_format import (
    COMPUTED,
    FORMAT,
    PARTIAL,
    ROOT,
    arrays_of,
    chunk_name,
    encode,
    marker,
    read_root,
    replacing,
    skeleton,
)
from .summaries import Summaries

_REDUCED_CHUNK = 2**20
_LOCKS = "writer-*.lock"


def check_destination(path: Path, reduction: Reduction) -> None:
    """Refuse a path that holds something else, or has no room for the result."""
    if read_root(path) is None and not _is_vacant(path):
        raise FileExistsError(
            f"{path} exists and is not the store of a sweep, so it is never "
            "overwritten. Choose another path."
        )
    cells = math.prod(reduction.shape)
    needed = cells * reduction.bytes_per_cell
    if reduction.names:
        needed *= 1 + jax.process_count()  # Each keeps its best cells so far.
    folder = next(p for p in (path, *path.parents) if p.exists())
    if not folder.is_dir():
        raise NotADirectoryError(f"Cannot make {path}, because {folder} is a file.")
    room = shutil.disk_usage(folder).free
    if needed > room:
        written = (*path.glob("*/c.*[0-9]"), *path.glob(f"{COMPUTED}/*.npz"))
        room += sum(file.stat().st_size for file in written)
    if needed > room:
        raise ValueError(
            f"The result has {cells:,} cells and needs {show_bytes(needed)} on disk, "
            f"but {path} has room for {show_bytes(room)}. Use another disk, use reduce "
            "to keep only the best cell over some axes, or shorten the axes."
        )


def _is_vacant(path: Path) -> bool:
    """Whether `path` is at most what a writer leaves before its first whole file."""
    if not path.is_dir():
        return not os.path.lexists(path)
    return all(
        entry.match(f"{ROOT}.*{PARTIAL}")
        or (
            entry.name == COMPUTED
            and entry.is_dir()
            and all(file.match(_LOCKS) for file in entry.iterdir())
        )
        for entry in path.iterdir()
    )


class Store(contextlib.ExitStack):
    """One process's access to a store. Leaving the context releases its lock.

    The first process calls `prepare`. Then every process calls `join` and puts its
    chunks, and when all have done so the first calls `finish`.

    Attributes:
        chunks: The chunks of the grid. After `join` they are those with which the
            store was begun, perhaps on other hardware.
    """

    def __init__(
        self, path: Path, layout: Layout, chunks: Chunks, fingerprint: str
    ) -> None:
        super().__init__()
        self.path, self.chunks = path, chunks
        self._layout, self._fingerprint = layout, fingerprint
        self._reduction, self._progress = layout.reduction, path / COMPUTED
        self._done: set[str] = set()
        self._complete = False

    def prepare(self, *, overwrite: bool) -> None:
        """Lock the store, and make it ready for this sweep's chunks."""
        if not overwrite:
            root = self._own_root()
            if root and root["attributes"]["complete"] and not self._progress.exists():
                return
        self._lock(0)
        for file in self._progress.glob(_LOCKS):
            if file != self._lock_file(0):
                _acquired(file, self.path).release()  # A host of an earlier run?
        if overwrite:
            self._clear()
        root = self._own_root()
        for file in (*self.path.glob(f"{ROOT}.*{PARTIAL}"), *self._leftovers(root)):
            file.unlink()
        if root is not None:
            self._adopt(root)
        if not self._complete:
            self._write_skeleton()

    def join(self, process: int) -> None:
        """Learn the chunks of a prepared store, and which of them are done."""
        root = self._own_root()
        if root is None:
            raise FileNotFoundError(
                f"Process {process} does not see the store {self.path}. All hosts "
                "must be given one path on a file system that they share."
            )
        self._adopt(root)
        if self._complete:
            return
        if process:
            self._lock(process)
        self._marker = marker(self.chunks.shape)
        self._best = Summaries(self._progress, self._reduction, self.chunks, process)
        self._done = self._listing()

    def has(self, index: Index) -> bool:
        """Whether a chunk was done when this process joined."""
        return self._complete or chunk_name(index) in self._done

    def put(self, index: Index, results: Arrays) -> None:
        """Write the results of one chunk."""
        if self._reduction.names:
            self._best.add(index, results, self._write)
        else:
            self._write_values(self.chunks, index, results)
            self._write(self._progress / chunk_name(index), self._marker)

    def finish(self) -> None:
        """Declare the store complete, and remove the record of progress."""
        if not self._complete:
            self._done = self._listing()
            if not all(map(self.has, self.chunks.indices())):
                raise OSError(f"{self.path} lacks some chunks. Run the sweep again.")
            if self._reduction.names:
                self._write_reduced()
            root: Any = self._own_root()
            del arrays_of(root)[COMPUTED], root["attributes"]["warning"]
            self._write_root(root, complete=1)
        self.close()
        shutil.rmtree(self._progress, ignore_errors=True)

    def _own_root(self) -> dict[str, Any] | None:
        root = read_root(self.path)
        if root is None or root["attributes"]["fingerprint"] == self._fingerprint:
            return root
        version = root["attributes"]["jaxgames_version"]
        cause = "another sweep: its settings, input data, code or attributes differ"
        if version != __version__:
            cause = f"a sweep by jaxgames {version}, and this is {__version__}"
        raise FileExistsError(
            f"{self.path} holds {cause}. Choose another path, or replace it with "
            "overwrite=True (--force on the command line)."
        )

    def _adopt(self, root: dict[str, Any]) -> None:
        self._complete = bool(root["attributes"]["complete"])
        shape = tuple(root["attributes"]["grid_chunk_shape"])
        self.chunks = self.chunks._replace(shape=shape)

    def _lock_file(self, process: int) -> Path:
        return self._progress / _LOCKS.replace("*", str(process))

    def _lock(self, process: int) -> None:
        self._progress.mkdir(parents=True, exist_ok=True)
        self.callback(_acquired(self._lock_file(process), self.path).release)

    def _directories(self, root: dict[str, Any] | None) -> list[Path]:
        names = arrays_of(root or {})
        return [entry for entry in self.path.iterdir() if entry.name in names]

    def _leftovers(self, root: dict[str, Any] | None) -> list[Path]:
        return [f for d in self._directories(root) for f in d.glob(f"*{PARTIAL}")]

    def _clear(self) -> None:
        """Delete the arrays of the sweep that is here, and nothing else."""
        if (root := read_root(self.path)) is None:
            return
        warning = "This sweep is being overwritten: its cells are not results."
        self._write_root(root, complete=0, fingerprint="", warning=warning)
        for file in self._progress.iterdir():
            if not file.match(_LOCKS):
                file.unlink()
        for directory in self._directories(root):
            if directory != self._progress:
                shutil.rmtree(directory)
        self._write_skeleton()

    def _listing(self) -> set[str]:
        if self._reduction.names:
            return set(map(chunk_name, self._best.done()))
        names = self._reduction.variables
        found = [set(os.listdir(self.path / name)) for name in names]
        return set(os.listdir(self._progress)).intersection(*found)

    def _stored_chunks(self) -> Chunks:
        reduction = self._reduction
        return cut(reduction.shape, _REDUCED_CHUNK) if reduction.names else self.chunks

    def _write_skeleton(self) -> None:
        attrs = self._layout.attrs | {
            "format": FORMAT,
            "fingerprint": self._fingerprint,
            "variables": " ".join(self._reduction.variables),
            "grid_chunk_shape": list(self.chunks.shape),
        }
        for name, data in skeleton(self._layout, self._stored_chunks(), attrs).items():
            if name == ROOT or not (self.path / name).exists():
                self._write(self.path / name, data)

    def _write_reduced(self) -> None:
        arrays, chunks = self._best.result(), self._stored_chunks()
        for index in chunks.indices():
            box = (*chunks.box(index), ...)
            self._write_values(chunks, index, {k: x[box] for k, x in arrays.items()})

    def _write_values(self, chunks: Chunks, index: Index, arrays: Arrays) -> None:
        for name, missing in self._reduction.variables.items():
            data = encode(arrays[name], chunks.shape, missing)
            self._write(self.path / name / chunk_name(index), data)

    def _write_root(self, root: dict[str, Any], **attrs: Any) -> None:
        root["attributes"] |= attrs
        self._write(self.path / ROOT, json.dumps(root, indent=1).encode())

    def _write(self, file: Path, data: Any) -> None:
        try:
            file.parent.mkdir(exist_ok=True)
            with replacing(file) as partial:
                partial.write_bytes(data)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise OSError(
                error.errno,
                f"Cannot write to {self.path}: {error.strerror}. The finished chunks "
                f"are kept; {'free some space' if full else 'remove the cause'} and "
                "run the same sweep again to resume.",
            ) from error


def _acquired(file: Path, store: Path) -> Any:
    """A lock that the operating system releases if this process dies."""
    import filelock

    lock = filelock.FileLock(file, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another process is writing to {store}. Wait for it to end, or choose "
            "another path."
        ) from None
    return lock
