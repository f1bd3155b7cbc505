"""The formats that declare their shape: NumPy, MATLAB and Matrix Market."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .._checks import suggestion
from .limits import check_size
from .text import PathLike, open_bytes, open_text

BANNER = re.compile(r"(?im)^\W*matrix ?market[ \t]+((?:matrix|vector)\s+(?:coo|arr).*)")
_NUMERIC_IN_MATLAB = re.compile(r"double|single|logical|sparse|u?int\d+")
_MARKET_NUMBER = {
    "integer": re.compile(r"[-+]?\d+(\.0*)?"),
    "real": re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"),
}


def _choose(shapes: dict[str, Any], name: str | None, notes: list[str]) -> str:
    """The array asked for, or the only one there is. Single numbers do not compete."""
    names = [key for key, shape in shapes.items() if math.prod(shape) > 1] or [*shapes]
    if any(key.isidentifier() and min(shapes[key], default=0) > 1 for key in names):
        names = [key for key in names if "." not in key]  # Nor do a struct's settings.
    if name is not None and name not in shapes:
        raise ValueError(f"it has no array {name!r}. {suggestion(name, shapes)}")
    if not names:
        raise ValueError("it holds no numeric array.")
    if name is None and len(names) > 1:
        listed = ", ".join(f"{key!r} {shapes[key]}" for key in names)
        raise ValueError(
            f"it holds several arrays: {listed}. Choose one, as with --name {names[0]}."
        )
    notes.append(f"took the array {name or names[0]}")
    return name or names[0]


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
        kind = "bfloat16, which np.save leaves as bytes" if dtype == "V2" else dtype
        raise ValueError(f"it holds {kind}, not numbers. Save array.astype(float).")
    check_size(shape)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: PathLike) -> np.ndarray:
    """The array of a `.npy` file."""
    with open_bytes(path) as file:
        return _npy_array(file)


def read_npz(path: PathLike, name: str | None, notes: list[str]) -> np.ndarray:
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
        return load(_choose(shapes, name, notes))


def _dense(matrix: Any) -> np.ndarray:
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # `toarray` trusts the indices of a damaged file.
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays within a MATLAB variable, by names such as `result.J` or `runs.2`."""
    if value.dtype.hasobject:
        for i, item in enumerate(value.flat):
            key = f"{name}.{i + 1}" if value.size > 1 else name
            for field in value.dtype.names or [""]:
                part = item[field] if field else item
                if hasattr(part, "dtype"):
                    yield from _members(f"{key}.{field}".rstrip("."), part)
    elif value.dtype.kind in "biufc":
        yield name, value


def read_mat(path: PathLike, name: str | None, notes: list[str]) -> np.ndarray:
    """One variable of a MATLAB file, or one array within a struct or a cell."""
    from scipy.io import matlab

    def load(key: str) -> Any:
        return matlab.loadmat(file, variable_names=[key], spmatrix=False)[key]

    with open_bytes(path) as file:
        try:
            shapes, inner = {}, {}
            for key, shape, kind in matlab.whosmat(file):
                if kind in ("struct", "cell"):
                    inner.update(_members(key, load(key)))
                elif kind != "char" and not key.startswith("__"):
                    shapes[key] = shape if _NUMERIC_IN_MATLAB.match(kind) else ()
            shapes |= {key: array.shape for key, array in inner.items()}
            name = _choose(shapes, name, notes)
            check_size(shapes[name])
            if not shapes[name]:
                raise ValueError(f"{name} is an object. Save a plain matrix.")
            return _dense(inner[name] if name in inner else load(name))
        except NotImplementedError:
            return _read_mat_73(file, name, notes)


def _read_mat_73(file: IO[bytes], name: str | None, notes: list[str]) -> np.ndarray:
    """Version 7.3 is HDF5, with dense arrays transposed and sparse ones as groups."""
    import h5py
    from scipy.sparse import csc_array

    def numbers(dataset: Any) -> np.ndarray:
        check_size([dataset.size], "has too many entries")
        array = dataset[()]
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def note(key: str, item: Any) -> None:
        key, attrs = key.replace("/", "."), item.attrs
        if "MATLAB_sparse" in attrs:
            shapes[key] = (int(attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        elif _NUMERIC_IN_MATLAB.fullmatch(attrs.get("MATLAB_class", b"").decode()):
            shapes[key] = (0, 0) if "MATLAB_empty" in attrs else item.shape[::-1]

    with h5py.File(file) as archive:
        shapes: dict[str, Any] = {}
        archive.visititems(note)
        name = _choose(shapes, name, notes)
        item: Any = archive[name.replace(".", "/")]
        shape = shapes[name]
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

    kept, banner, width = [], [], 0
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            words = re.sub(r"(?<=[\d.])[dD]", "e", line).split()
            if not banner and (match := BANNER.match(line)):
                banner = match[1].lower().split()
            if not banner or not words or words[0][0] == "%":
                continue
            # SciPy reads the digits before whatever it does not expect, and goes on.
            kind = "integer" if "integer" in banner or not kept else "real"
            is_valid = all(map(_MARKET_NUMBER[kind].fullmatch, words))
            if not is_valid or len(words) != (width or len(words)):
                raise ValueError(
                    f"line {number}: {line.strip()!r} is not what the banner "
                    f"{' '.join(banner)!r} announces."
                )
            if not kept:
                check_size([int(word) for word in words[:2]])
                check_size([int(word) for word in words[2:]], "has too many entries")
                width = len(words) * ("coordinate" in banner) or 1
                width += ("complex" in banner) - ("pattern" in banner)
            kept.append(" ".join(words))
    text = "\n".join([" ".join(["%%MatrixMarket", *banner]), *kept, ""])
    matrix: Any = mmread(io.BytesIO(text.encode()), spmatrix=False)
    if "general" not in banner:  # SciPy pads a short triangle, and adds up two.
        size, count = matrix.shape[0], len(kept) - 1
        needed = size * (size + (-1 if "skew-symmetric" in banner else 1)) // 2
        if "array" in banner and count != needed:
            raise ValueError(
                f"it has {count} entries, and its triangle needs {needed}."
            )
        places = {tuple(line.split()[:2]) for line in kept[1:] if "array" not in banner}
        if any(i != j and (j, i) in places for i, j in places):
            raise ValueError("its banner announces one triangle, but it lists both.")
    return _dense(matrix)
