"""The formats that declare their shape: NumPy, MATLAB and Matrix Market."""

import io
import math
import re
import zipfile
from typing import IO, Any

import numpy as np

from .._checks import suggestion
from .limits import check_size
from .text import PathLike, open_bytes, open_text

_NOT_NUMERIC_IN_MATLAB = {"char", "cell", "struct", "object", "function", "opaque"}
_NUMERIC_IN_HDF5 = re.compile(rb"double|single|logical|u?int\d+")


def _choose(shapes: dict[str, tuple[int, ...]], name: str | None) -> str:
    """The array asked for, or the only one there is. Single numbers do not compete."""
    if name is not None:
        if name not in shapes:
            raise ValueError(f"it has no array {name!r}. {suggestion(name, shapes)}")
        return name
    names = [key for key, shape in shapes.items() if math.prod(shape) > 1] or [*shapes]
    if not names:
        raise ValueError("it holds no numeric array.")
    if len(names) > 1:
        listed = ", ".join(f"{key!r} {shapes[key]}" for key in names)
        raise ValueError(
            f"it holds several arrays: {listed}. Choose one by name, such as "
            f"name={names[0]!r} (in a sweep file `array`, on the command line --name)."
        )
    return names[0]


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    is_old = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _npy_array(file: IO[bytes]) -> np.ndarray:
    shape, dtype = _npy_header(file)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled Python objects, which are never loaded. Save a "
            "numeric array: np.save(path, np.asarray(matrix, dtype=float))."
        )
    if dtype.kind not in "biufc":
        raise ValueError(f"it holds {dtype} values, not numbers.")
    check_size(shape)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: PathLike) -> np.ndarray:
    """The array of a `.npy` file."""
    with open_bytes(path) as file:
        return _npy_array(file)


def read_npz(path: PathLike, name: str | None) -> np.ndarray:
    """One array of a `.npz` archive, or the sparse matrix that SciPy saved as one."""
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = _npy_header(stream)
        if not headers:
            raise ValueError(
                "it is an archive with no NumPy array in it. Save a spreadsheet as "
                "CSV, and a tensor with np.save."
            )

        def load(key: str) -> np.ndarray:
            with archive.open(f"{key}.npy") as stream:
                return _npy_array(stream)

        if {"format", "shape", "data"} <= headers.keys():
            from scipy.sparse import load_npz

            check_size(load("shape").tolist())
            for shape, _ in headers.values():
                check_size([math.prod(shape)])
            file.seek(0)
            return _dense(load_npz(file))
        shapes = {k: s for k, (s, dtype) in headers.items() if dtype.kind not in "SU"}
        return load(_choose(shapes, name))


def _dense(matrix: Any) -> np.ndarray:
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # `toarray` trusts the indices of a damaged file.
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def read_mat(path: PathLike, name: str | None) -> np.ndarray:
    """One variable of a MATLAB file."""
    from scipy.io import matlab

    with open_bytes(path) as file:
        try:
            shapes = {
                key: shape
                for key, shape, kind in matlab.whosmat(file)
                if kind not in _NOT_NUMERIC_IN_MATLAB and not key.startswith("__")
            }
            name = _choose(shapes, name)
            check_size(shapes[name])
            return _dense(
                matlab.loadmat(file, variable_names=[name], spmatrix=False)[name]
            )
        except NotImplementedError:
            return _read_mat_73(file, name)
        except (matlab.MatReadError, TypeError, IndexError) as error:
            raise ValueError(f"it is not a whole MATLAB file ({error}).") from error


def _read_mat_73(file: IO[bytes], name: str | None) -> np.ndarray:
    """Version 7.3 is HDF5, with dense arrays transposed and sparse ones as groups."""
    import h5py
    from scipy.sparse import csc_array

    def numbers(dataset: Any) -> np.ndarray:
        check_size([dataset.size], "has too many entries")
        array = dataset[()]
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    with h5py.File(file) as archive:
        items: dict[str, Any] = dict(archive.items())
        shapes = {}
        for key, item in items.items():
            attrs = getattr(item, "attrs", {})
            if "MATLAB_sparse" in attrs:
                shapes[key] = (int(attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            elif _NUMERIC_IN_HDF5.fullmatch(attrs.get("MATLAB_class", b"")):
                shapes[key] = (0, 0) if "MATLAB_empty" in attrs else item.shape[::-1]
        name = _choose(shapes, name)
        item, shape = items[name], shapes[name]
        check_size(shape)
        if isinstance(item, h5py.Dataset) and all(shape):
            return numbers(item).T
        if not all(shape) or "data" not in item:
            return np.zeros(shape)
        parts = tuple(numbers(item[key]) for key in ("data", "ir", "jc"))
        return _dense(csc_array(parts, shape))


def read_matrix_market(path: PathLike) -> np.ndarray:
    """The matrix of a Matrix Market file, dense or sparse."""
    from scipy.io import mmread

    with open_text(path) as file:
        numbered = ((n, line.strip()) for n, line in enumerate(file, 1) if line.strip())
        kept = [next(numbered)[1]]
        for number, line in numbered:
            if not line.startswith("%"):
                # SciPy reads the digits before a stray character and drops the rest.
                if not re.fullmatch(r"[-+.\deE\s]+", line):
                    raise ValueError(f"line {number}: {line!r} is not finite numbers.")
                if len(kept) == 1:
                    sizes = [int(word) for word in line.split()]
                    check_size(sizes[:2])
                    check_size(sizes[2:], "has too many entries")
            elif len(kept) == 1:
                continue
            kept.append("" if line.startswith("%") else line)
    return _dense(mmread(io.BytesIO("\n".join([*kept, ""]).encode()), spmatrix=False))
