"""One reader for every file of numbers."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from . import formats
from .cells import Options
from .layout import read_text_table
from .text import PathLike, open_file


class Reading(NamedTuple):
    """The numbers of a file, what they are, and what was skipped or changed."""

    file: str
    array: np.ndarray
    kind: str  # "Jacobian", "eigenvalues" or "array"
    notes: tuple[str, ...]

    def __str__(self) -> str:
        size = "×".join(f"{n:,}" for n in self.array.shape)
        kind = self.kind.removesuffix("s") if size == "1" else self.kind
        return "; ".join([f"Read {self.file}: {size} {kind}", *self.notes])


def _load(path: PathLike, options: Options, notes: list[str], is_square: bool) -> Any:
    """The file's array. Its content decides the format, since extensions mislead."""
    with open_file(path) as (head, file, text):
        if re.match(rb"\x80[\0-\5]", head):
            raise ValueError("it is a pickle, which is never loaded. Use np.save.")
        is_npy = head.startswith(b"\x93NUMPY")
        if options.name is not None and (text or is_npy):
            raise ValueError("only .npz and .mat files name their arrays.")
        banner = text and next(filter(None, map(formats.BANNER.match, text)), None)
        if text and not banner:
            return read_text_table(text, options, notes, is_square=is_square)
        if options.header or options.index:
            raise ValueError("only a text table has labels to skip.")
        if text and banner:
            return formats.read_matrix_market(text, banner[1].lower())
        if is_npy:
            return formats.read_npy(file)
        if head.startswith(b"PK"):
            return formats.read_npz(file, options.name, notes)
        if head.startswith(b"MATLAB") or os.fspath(path).lower().endswith(".mat"):
            return formats.read_mat(file, options.name, notes)  # Version 4 is unsigned.
    raise ValueError("it is not text, .npy, .npz or .mat. Save it as one of them.")


def _clean(array: np.ndarray) -> np.ndarray:
    """`array` as finite float64, or complex128 if it has imaginary parts."""
    formats.check_size(array.shape)
    if array.size == 0 or array.ndim > 2:
        raise ValueError(f"its shape {array.shape} is not that of a matrix or a list.")
    for index in np.argwhere(~np.isfinite(np.atleast_1d(array)))[:1]:
        raise ValueError(f"the entry at index {index.tolist()} is not finite.")
    array = array if np.iscomplex(array).any() else np.real(array)
    return np.ascontiguousarray(array, complex if np.iscomplexobj(array) else float)


def _square_or_list(saved: np.ndarray, options: Options) -> np.ndarray:
    array, is_list = _clean(saved), options.eigenvalues
    rows, columns = np.atleast_2d(array).shape
    if is_list and columns == 2 and array.ndim == 2 and np.isrealobj(array):
        return _clean(array[:, 0] + 1j * array[:, 1])
    if 1 in (rows, columns) and is_list is not False:
        return array.reshape(-1)
    if rows != columns or is_list:
        pair = ", --eigenvalues for re,im, or --decimal comma" * (columns == 2)
        raise ValueError(
            f"it has {rows} rows and {columns} columns, but a Jacobian is square and "
            f"a list is one row or column. Pass --header or --index for labels{pair}."
        )
    if np.iscomplexobj(array):
        raise ValueError("it has complex entries, but a Jacobian is real.")
    # Its precision decides which of a Jacobian's singular values are zero.
    return np.atleast_2d(array.astype(np.float32) if saved.dtype == "f4" else array)


def read(path: PathLike, options: Options, *, is_square: bool = True) -> Reading:
    """Read a real Jacobian or a 1-D list of eigenvalues; or else an array as saved."""
    name, notes, is_array = os.fspath(path), [], not (is_square or options.eigenvalues)
    try:
        saved = _load(path, options, notes, is_square)
        array = _clean(saved) if is_array else _square_or_list(saved, options)
    except (FileNotFoundError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except Exception as error:  # Each library has its own for a damaged file.
        damage = "" if isinstance(error, ValueError) else "it is damaged or cut short: "
        raise ValueError(f"Cannot read {name}: {damage}{error}") from error
    kind = "array" if is_array else "Jacobian" if array.ndim == 2 else "eigenvalues"
    return Reading(name, array, kind, tuple(notes))


def read_array(path: PathLike, **options: Any) -> np.ndarray:
    """The Jacobian or the eigenvalues in a file, given any of the `Options`."""
    return read(path, Options(**options)).array


def read_table(path: PathLike, **options: Any) -> np.ndarray:
    """The array in a file, whatever its shape."""
    return read(path, Options(**options), is_square=False).array
