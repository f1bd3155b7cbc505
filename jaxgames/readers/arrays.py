"""One reader for every file of numbers."""

import os
from typing import Any, NamedTuple

import numpy as np

from .formats import BANNER, read_mat, read_matrix_market, read_npy, read_npz
from .layout import read_text_table
from .limits import check_size
from .options import Options
from .text import PathLike, encoding_of, first_bytes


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
    head = first_bytes(path)
    encoding, is_npy = encoding_of(head), head.startswith(b"\x93NUMPY")
    if head[:1] == b"\x80" and head[1:2] <= b"\x05":
        raise ValueError("it is a pickle, which is never loaded. Save it with np.save.")
    is_text = encoding is not None and not is_npy
    if is_text and not BANNER.search(head.decode(encoding or "", "replace")):
        if options.name is None:
            return read_text_table(path, options, notes, is_square=is_square)
    elif options.header or options.index:
        raise ValueError("only a text table has labels to skip. Save it without them.")
    elif not is_text and head.startswith(b"PK"):
        return read_npz(path, options.name, notes)
    elif not is_text and not is_npy:  # Version 4 of MATLAB's format has no signature.
        if head.startswith(b"MATLAB") or os.fspath(path).lower().endswith(".mat"):
            return read_mat(path, options.name, notes)
        raise ValueError("it is not text, .npy, .npz or .mat. Save it as one of them.")
    if options.name is not None:
        raise ValueError("only .npz and .mat files name their arrays.")
    return read_npy(path) if is_npy else read_matrix_market(path)


def _clean(array: np.ndarray) -> np.ndarray:
    """`array` as finite float64, or complex128 if it has imaginary parts."""
    check_size(array.shape)
    if array.size == 0 or array.ndim > 2:
        raise ValueError(f"its shape {array.shape} is not that of a matrix or a list.")
    for index in np.argwhere(~np.isfinite(np.atleast_1d(array)))[:1]:
        raise ValueError(f"the entry at index {index.tolist()} is not finite.")
    if np.iscomplexobj(array) and np.imag(array).any():
        return np.ascontiguousarray(array, dtype=np.complex128)
    return np.ascontiguousarray(np.real(array), dtype=np.float64)


def _square_or_list(saved: np.ndarray, is_list: bool | None) -> np.ndarray:
    array = _clean(saved)
    rows, columns = np.atleast_2d(array).shape
    if is_list and columns == 2 and array.ndim == 2 and np.isrealobj(array):
        return _clean(array[:, 0] + 1j * array[:, 1])
    if 1 in (rows, columns) and is_list is not False:
        return array.reshape(-1)
    if rows != columns or is_list:
        raise ValueError(
            f"it has {rows} rows and {columns} columns, but a Jacobian is square and "
            "a list of eigenvalues is one row or column. To skip labels in text, pass "
            "--header 1 or --index 1."
            + " Pass --eigenvalues if the columns are re,im, or --decimal comma if "
            "they are one, with decimal commas." * (columns == 2)
        )
    if np.iscomplexobj(array):
        raise ValueError(
            "the matrix has complex entries, but a game's Jacobian is real. Save "
            "eigenvalues as one row or column."
        )
    # Its precision decides which of a Jacobian's singular values are zero.
    return np.atleast_2d(array.astype(np.float32) if saved.dtype == "f4" else array)


def read(path: PathLike, options: Options, *, is_square: bool = True) -> Reading:
    """Read a real Jacobian or a 1-D list of eigenvalues; or else an array as saved.

    Raises:
        ValueError: If the file is ambiguous, damaged or too large. The message names
            the line, and the option that settles it.
    """
    file, notes = os.fspath(path), []
    try:
        saved = _load(path, options, notes, is_square)
        if not is_square and not options.eigenvalues:
            return Reading(file, _clean(saved), "array", tuple(notes))
        array = _square_or_list(saved, options.eigenvalues)
    except (FileNotFoundError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except ValueError as error:
        raise ValueError(f"Cannot read {file}: {error}") from error
    except Exception as error:  # Each library has its own for a damaged file.
        message = f"Cannot read {file}: it is damaged or cut short ({error})."
        raise ValueError(message) from error
    kind = "Jacobian" if array.ndim == 2 else "eigenvalues"
    return Reading(file, array, kind, tuple(notes))


def read_array(path: PathLike, **options: Any) -> np.ndarray:
    """The Jacobian or the eigenvalues in a file, given any of the `Options`."""
    return read(path, Options(**options)).array


def read_table(path: PathLike, **options: Any) -> np.ndarray:
    """The array in a file, whatever its shape."""
    return read(path, Options(**options), is_square=False).array
