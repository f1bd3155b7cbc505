"""One reader for every file of numbers."""

import contextlib
import csv
import gzip
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator

import numpy as np

from .formats import read_mat, read_matrix_market, read_npy, read_npz
from .layout import read_text_table
from .text import PathLike, encoding_of, first_bytes

_DAMAGE = (
    EOFError,
    OverflowError,
    csv.Error,
    gzip.BadGzipFile,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextlib.contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of whatever is wrong with it."""
    prefix = f"Cannot read {os.fspath(path)}:"
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{prefix} {error}") from error
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, FileNotFoundError | IsADirectoryError | PermissionError):
            raise
        raise ValueError(f"{prefix} it is damaged or cut short ({error}).") from error


def _load(path: PathLike, name: str | None, is_square: bool) -> np.ndarray:
    """The file's array. Its content decides the format, since extensions mislead."""
    head = first_bytes(path)
    encoding = encoding_of(head)
    is_npy = head.startswith(b"\x93NUMPY")
    if head[:1] == b"\x80" and head[1:2] <= b"\x05":
        raise ValueError("it is a pickle, which is never loaded. Save it with np.save.")
    if encoding is None and not is_npy:
        if head.startswith(b"PK"):
            return read_npz(path, name)
        # Version 4 of MATLAB's format has no signature.
        if head.startswith(b"MATLAB") or os.fspath(path).lower().endswith(".mat"):
            return read_mat(path, name)
    if name is not None:
        raise ValueError(f"only .npz and .mat files name their arrays; got {name=}.")
    if is_npy:
        return read_npy(path)
    if encoding is None:
        raise ValueError("it is not text, .npy, .npz or .mat. Save it as one of them.")
    if head.decode(encoding, "replace").lstrip().lower().startswith("%%matrixmarket"):
        return read_matrix_market(path)
    return read_text_table(path, is_square=is_square)


def _clean(array: np.ndarray) -> np.ndarray:
    """`array` as finite float64, or complex128 if it has imaginary parts."""
    if array.size == 0 or array.ndim > 2:
        raise ValueError(f"its shape {array.shape} is not that of a matrix or a list.")
    for index in np.argwhere(~np.isfinite(np.atleast_1d(array)))[:1]:
        raise ValueError(f"the entry at index {index.tolist()} is not finite.")
    if np.iscomplexobj(array) and np.imag(array).any():
        return np.ascontiguousarray(array, dtype=np.complex128)
    return np.ascontiguousarray(np.real(array), dtype=np.float64)


def read_table(path: PathLike, *, name: str | None = None) -> np.ndarray:
    """Like `read_array`, but for an array of any shape, which is kept as saved."""
    with _naming(path):
        return _clean(_load(path, name, is_square=False))


def read_array(path: PathLike, *, name: str | None = None) -> np.ndarray:
    """Read a square real matrix or a list of eigenvalues.

    The file is `.npy`, `.npz`, MATLAB, Matrix Market, or text with commas,
    semicolons, tabs or spaces, and may be gzipped. Pickles are never loaded.

    Args:
        path: The file.
        name: Which array to take from a `.npz` or `.mat` file that has several.

    Returns:
        A 2-D matrix, in float64 unless saved in float32; or a 1-D float64 or complex128
        list if the file has a single row or column.

    Raises:
        ValueError: If the file is ambiguous, damaged, or above the dense size limit.
            The message names the line or the choice.
    """
    with _naming(path):
        saved = _load(path, name, is_square=True)
        array = _clean(saved)
        if array.ndim == 1 or 1 in array.shape:
            return array.reshape(-1)
        rows, columns = array.shape
        if rows != columns:
            hint = (
                " If the columns are real and imaginary parts, put the header re,im "
                "above them; if this is one column with decimal commas, put sep=;"
            )
            raise ValueError(
                f"it has {rows} rows and {columns} columns, but a Jacobian is square "
                "and a list of eigenvalues is one row or column."
                + (hint if columns == 2 else "")
            )
        if np.iscomplexobj(array):
            raise ValueError(
                "the matrix has complex entries, but a game's Jacobian is real. Save "
                "eigenvalues as one row or column."
            )
        # Its precision decides which of a Jacobian's singular values are zero.
        return array.astype(np.float32) if saved.dtype == np.float32 else array
