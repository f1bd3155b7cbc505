"""The files of a result store, and reading them. See docs/large-sweeps.md."""

import contextlib
import gzip
import json
import math
import os
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .chunks import STORED_CHUNKS, Chunks, Index, pieces
from .results import Layout

if TYPE_CHECKING:
    import xarray as xr

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT, FORMAT_VERSION = "jaxgames-sweep", 1
ROOT, COMPUTED, PARTIAL = "zarr.json", "computed", ".partial"
BOOKKEEPING = ("format", "fingerprint", "variables", "grid_chunk_shape")
_READ_AT_ONCE = 2**25
UNFINISHED = (
    "This sweep is unfinished: cells where `computed` is false are not results. "
    "Run the same sweep again to resume it."
)


def local_path(path: PathLike) -> Path:
    """The path of a store, which must be on a mounted file system."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"A store is given by its path, got {path!r}.")
    if not os.fspath(path) or "://" in os.fspath(path):
        raise ValueError(
            f"A store is a directory on a mounted file system, got {path!r}."
        )
    return Path(path).expanduser().absolute()


def chunk_name(index: Index) -> str:
    """The file of a chunk, inside the directory of its array."""
    return ".".join(["c", *map(str, index)])


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which then replaces `path` whole, even if the power fails."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def encode(array: np.ndarray, shape: Index, missing: Any) -> Any:
    """The contents of a chunk's file. A chunk at the grid's edge is padded."""
    if array.shape != shape:
        whole = np.full(shape, missing, array.dtype)
        whole[tuple(map(slice, array.shape))] = array
        array = whole
    if array.dtype.kind == "U":
        from numcodecs import VLenUTF8

        return VLenUTF8().encode(array.astype(object).ravel())
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data


def marker(shape: Index) -> bytes:
    """The contents of every chunk of `computed`."""
    return gzip.compress(b"\1" * math.prod(shape), mtime=0)


def skeleton(layout: Layout, chunks: Chunks, attrs: dict[str, Any]) -> dict[str, bytes]:
    """The files of a store that has no cells yet, by relative path."""
    import zarr
    from zarr.codecs import GzipCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    reduction, coordinates, _ = layout
    others = " ".join(
        name for name, (dims, _) in coordinates.items() if dims != (name,)
    )
    attrs = attrs | {"complete": 0, "warning": UNFINISHED}
    group = zarr.create_group(MemoryStore(files), zarr_format=3, attributes=attrs)

    def create(name: str, dims: tuple[str, ...], dtype: np.dtype, **more: Any) -> Any:
        return group.create_array(
            name,
            dtype=str if dtype.kind == "U" else dtype,
            dimension_names=dims,
            chunk_key_encoding={"name": "default", "separator": "."},
            **{"compressors": None, **more},
        )

    for name, (dims, labels) in coordinates.items():
        shape = labels.shape
        create(name, dims, labels.dtype, shape=shape, chunks=shape)[...] = labels
    for name, missing in (reduction.variables | {COMPUTED: np.False_}).items():
        create(
            name,
            reduction.dims,
            missing.dtype,
            shape=chunks.grid,
            chunks=chunks.shape,
            fill_value=missing.item(),
            compressors=GzipCodec() if name == COMPUTED else None,
            attributes={"coordinates": others} if others else {},
        )
    contents = {name: buffer.to_bytes() for name, buffer in files.items()}
    # Consolidated by hand: zarr's own function warns that the convention is young.
    arrays = {
        name.partition("/")[0]: json.loads(text)
        for name, text in contents.items()
        if name.endswith(f"/{ROOT}")
    }
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    root = json.loads(contents.pop(ROOT)) | {"consolidated_metadata": listing}
    return {ROOT: json.dumps(root, indent=1).encode(), **contents}


def arrays_of(root: dict[str, Any]) -> dict[str, Any]:
    """The metadata of each array in a store."""
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def read_root(path: Path) -> dict[str, Any] | None:
    """The root metadata, or `None` if `path` is not one of our stores."""
    try:
        root = json.loads((path / ROOT).read_bytes())
        return root if root["attributes"]["format"] == FORMAT else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def open_sweep(path: PathLike) -> "xr.Dataset":
    """Open the store of a sweep. Beyond 32 MB, values are read when they are used.

    An unfinished store gives a warning. Its attribute `complete` is 0, and its boolean
    variable `computed` tells which cells hold results.

    Args:
        path: What was passed to `sweep` or `sweep_trajectories` as `store`.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as path:
        ...     region = jg.regions.Interval(1, 3)
        ...     _ = jg.sweep(jg.GDA, region, step_size=[0.25, 0.5], store=path)
        ...     jg.open_sweep(path)["spectral_radius"].values
        array([0.75, 0.5 ])
    """
    dataset = read(local_path(path))
    if not dataset.attrs["complete"]:
        warnings.warn(f"{path}: {UNFINISHED}", stacklevel=2)
    return dataset


def read(path: Path) -> "xr.Dataset":
    """`open_sweep` without the warning."""
    import xarray as xr

    if not path.exists():
        raise FileNotFoundError(f"There is no store at {path}.")
    if (root := read_root(path)) is None:
        raise ValueError(f"{path} is not a store written by a jaxgames sweep.")
    attrs = root["attributes"]
    if attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {attrs['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade to jaxgames "
            f"{attrs['jaxgames_version']} or later."
        )
    names = attrs["variables"].split()
    if attrs["complete"]:
        for name in names:
            _refuse_gaps(path / name, arrays_of(root)[name])
    else:
        names.append(COMPUTED)
    stored = xr.open_dataset(path, engine="zarr", consolidated=True, cache=False)
    coordinates = {
        name: (
            x.dims,
            x.values if x.dtype.kind in "biuf" else np.array(x.values.tolist()),
        )
        for name, x in stored.coords.items()
    }
    variables = {name: stored[name].variable for name in names}
    is_small = sum(x.nbytes for x in variables.values()) <= _READ_AT_ONCE
    for x in variables.values():
        x.encoding = {} if is_small else {STORED_CHUNKS: x.encoding[STORED_CHUNKS]}
    public = {key: value for key, value in attrs.items() if key not in BOOKKEEPING}
    dataset = xr.Dataset(variables, coordinates, public)
    return dataset.load() if is_small else dataset


def _refuse_gaps(directory: Path, array: dict[str, Any]) -> None:
    """Zarr reads a lost file as NaN, which would pass for cells with no meaning."""
    shape = array["chunk_grid"]["configuration"]["chunk_shape"]
    expected = math.prod(map(pieces, array["shape"], shape))
    found = sum(file.suffix != PARTIAL for file in directory.glob("c*"))
    if found < expected:
        raise ValueError(
            f"{directory.parent} is damaged: {directory.name} has {found:,} of its "
            f"{expected:,} chunks. Copy it again, or run the sweep with overwrite=True "
            "(--force on the command line)."
        )
