"""The formats that declare their shape, and the largest shape that is read."""

import functools
import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import numpy.lib.format as npy

from .._checks import DENSE_LIMIT, suggestion

BANNER = re.compile(r"(?i)\W*matrix[ _-]?market(\W*$|\W+(?:matrix|vector|coo|arr).*)")
_NUMERIC_IN_MATLAB = re.compile(r"double|single|logical|sparse|u?int\d+")
_INTEGER, _REAL = r"-?\d+(\.0*)?", r"-?(\d+\.?\d*|\.\d+)([eE]-?\d+)?"


def check_size(shape: Sequence[int], described: str | None = None) -> None:
    """Refuse a shape, from a file's header, that is too large to hold densely."""
    is_matrix = sum(n > 2 for n in shape) > 1
    if math.prod(shape) > DENSE_LIMIT**2 or (is_matrix and max(shape) > DENSE_LIMIT):
        described = described or "is " + " × ".join(f"{n:,}" for n in shape)
        raise ValueError(
            f"the array {described}, above the limit of {DENSE_LIMIT:,} rows and "
            "columns. Give its eigenvalues, such as jaxgames.estimate_spectrum finds."
        )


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
        raise ValueError(f"it holds several arrays: {listed}. Pass --name {names[0]}.")
    notes.append(f"took the array {name or names[0]}")
    check_size(shapes[name or names[0]])
    return name or names[0]


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_old = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)


def read_npy(file: IO[bytes]) -> np.ndarray:
    """The array of a `.npy` file."""
    shape, _, dtype = _npy_header(file)
    if dtype.kind not in "biufc":
        kind = "bfloat16, which np.save leaves as bytes" if dtype == "V2" else dtype
        kind = "pickled objects, which are never loaded" if dtype.hasobject else kind
        raise ValueError(f"it holds {kind}, not numbers. Save array.astype(float).")
    check_size(shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npz(file: IO[bytes], name: str | None, notes: list[str]) -> np.ndarray:
    """One array of a `.npz` archive, or the sparse matrix that SciPy saved as one."""
    from scipy.sparse import load_npz

    archive = zipfile.ZipFile(file)
    keys = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
    if not keys:
        raise ValueError("it has no array. Save a spreadsheet as CSV, or use np.save.")
    headers = {key: _npy_header(archive.open(f"{key}.npy")) for key in keys}
    shapes = {k: s for k, (s, _, dtype) in headers.items() if dtype.kind not in "SU"}
    if not {"format", "shape", "data"} <= {*keys}:
        return read_npy(archive.open(f"{_choose(shapes, name, notes)}.npy"))
    check_size(read_npy(archive.open("shape.npy")).tolist())
    check_size([max(math.prod(shape) for shape, _, _ in headers.values())])
    file.seek(0)
    return _dense(load_npz(file))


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
                if hasattr(part := item[field] if field else item, "dtype"):
                    yield from _members(f"{key}.{field}".rstrip("."), part)
    elif value.dtype.kind in "biufc":
        yield name, value


def read_mat(file: IO[bytes], name: str | None, notes: list[str]) -> np.ndarray:
    """One variable of a MATLAB file, or one array within a struct or a cell."""
    from scipy.io import matlab

    load = functools.partial(matlab.loadmat, file, spmatrix=False)
    if matlab.matfile_version(file)[0] == 2:
        return _read_mat_73(file, name, notes)
    shapes, inner = {}, {}
    for key, shape, kind in matlab.whosmat(file):
        if kind in ("struct", "cell"):
            inner.update(_members(key, load(variable_names=key)[key]))
        elif kind != "char" and not key.startswith("__"):
            shapes[key] = shape if _NUMERIC_IN_MATLAB.match(kind) else ()
    name = _choose(shapes | {key: x.shape for key, x in inner.items()}, name, notes)
    if shapes.get(name) == ():
        raise ValueError(f"{name} is an object. Save a plain matrix.")
    return _dense(inner[name] if name in inner else load(variable_names=name)[name])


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

    shapes: dict[str, Any] = {}
    with h5py.File(file) as archive:
        archive.visititems(note)
        name = _choose(shapes, name, notes)
        item: Any = archive[name.replace(".", "/")]
        if isinstance(item, h5py.Dataset):
            return numbers(item).T if all(shapes[name]) else np.empty(0)
        parts = tuple(numbers(item[k]) for k in ("data", "ir", "jc") if "data" in item)
        return _dense(csc_array(parts or shapes[name], shapes[name]))


def read_matrix_market(file: IO[str], kind: str) -> np.ndarray:
    """The matrix of a Matrix Market file, given the rest of its banner."""
    from scipy.io import mmread

    file.seek(0)
    banner = re.findall(r"[\w-]+", kind)
    kept, width, title = [], 0, " ".join(["%%MatrixMarket", *banner])
    for number, line in enumerate(file, 1):
        words = re.sub(r"(?<=[\d.])[dD]", "e", line).split()
        words = [re.sub(r"(?<![\d.])\+", "", word) for word in words]
        if not words or words[0][0] in "%#" or BANNER.match(line):
            continue
        # SciPy reads the digits before whatever it does not expect, and goes on.
        form = _INTEGER if "integer" in banner or not kept else _REAL
        is_valid = len(banner) > 3 and all(re.fullmatch(form, x) for x in words)
        if not is_valid or len(words) != (width or len(words)):
            raise ValueError(f"line {number}: {line.strip()!r} does not fit {title!r}.")
        if not kept:
            check_size([int(word) for word in words[:2]])
            check_size([int(word) for word in words[2:]], "has too many entries")
            width = len(words) * ("coordinate" in banner) or 1
            width += ("complex" in banner) - ("pattern" in banner)
        kept.append(" ".join(words))
    text = "\n".join([title, *kept, ""])
    matrix: Any = mmread(io.BytesIO(text.encode()), spmatrix=False)
    if "general" not in banner:  # SciPy pads a short triangle, and adds up two.
        needed = math.comb(matrix.shape[0] + ("skew" not in title), 2)
        if "array" in banner and len(kept) - 1 != needed:
            raise ValueError(f"it has {len(kept) - 1} entries, but needs {needed}.")
        places = {tuple(line.split()[:2]) for line in kept[1:] if "array" not in banner}
        if any(i != j and (j, i) in places for i, j in places):
            raise ValueError("its banner announces one triangle, but it lists both.")
    return _dense(matrix)
