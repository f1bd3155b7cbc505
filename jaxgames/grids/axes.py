"""The keywords of a sweep, as the axes of a labelled grid."""

import math
import numbers
from collections.abc import Iterator, KeysView, Mapping, Sequence, ValuesView
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._checks import is_traced
from .._printing import show

if TYPE_CHECKING:
    import xarray as xr

ROUNDINGS = 64
"""By how many roundings the same real label may differ between two machines."""

_LONGEST_AXIS = 10**8
_LISTABLE = (Iterator, KeysView, ValuesView)


class Grid:
    """Keywords split into axes, in the order given, and fixed values.

    Attributes:
        axes: For each swept keyword a 1-D array of its values. Anything but numbers,
            booleans and strings is held as objects.
        fixed: The other keywords.
    """

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.axes: dict[str, np.ndarray] = {}
        self.fixed: dict[str, Any] = {}
        for name, value in keywords.items():
            if not name.isidentifier():
                raise ValueError(f"A keyword must be a Python name, got {name!r}.")
            value = list(value) if isinstance(value, _LISTABLE) else value
            if isinstance(value, list | tuple | jax.Array) and is_traced(value):
                raise TypeError(
                    f"{name} is traced, and a sweep cannot run under jit, vmap or "
                    "grad. Use jax.vmap of spectral_radius or solve there."
                )
            value = _plain(value)
            if isinstance(value, list | tuple | range | np.ndarray):
                self.axes[name] = _axis(name, value)
            else:
                self.fixed[name] = value
        self.dims = tuple(self.axes)
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)

    def at(self, index: Sequence[int]) -> dict[str, Any]:
        """Every keyword's value in one cell, as a plain Python object."""
        pairs = zip(self.axes.items(), index, strict=True)
        return self.fixed | {name: axis.item(i) for (name, axis), i in pairs}

    def coordinates(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Each keyword's dimensions and labels."""
        swept = {name: ((name,), _labels(axis)) for name, axis in self.axes.items()}
        fixed = {
            name: ((), _labels(_array([value])).reshape(()))
            for name, value in self.fixed.items()
        }
        return {**swept, **fixed}

    def dataset(
        self, variables: Mapping[str, np.ndarray], attrs: Mapping[str, Any]
    ) -> "xr.Dataset":
        """Arrays of the grid's shape, labelled."""
        import xarray as xr

        labelled = {name: (self.dims, array) for name, array in variables.items()}
        return xr.Dataset(labelled, self.coordinates(), attrs)


def _plain(value: Any) -> Any:
    """An array of any library as a NumPy array, or as a Python scalar if it is one."""
    if not hasattr(value, "__array__") or isinstance(value, type):
        return value
    if "key<" in str(getattr(value, "dtype", "")):
        raise TypeError(
            "A random key cannot be a keyword of a sweep. Sweep integers, as in "
            "seed=range(8), and call jax.random.key(seed) in the function they go to."
        )
    array = np.asarray(value)
    return array.item() if array.ndim == 0 else array


def _array(items: Sequence[Any]) -> np.ndarray:
    """A 1-D array that changes the kind of no item, except integers among floats."""
    types = set(map(type, items))
    if types in ({bool}, {str}) or types <= {int, float}:
        return np.array(items)
    if bool not in types and all(issubclass(kind, numbers.Real) for kind in types):
        return np.array(items, float)
    return np.fromiter(items, object, len(items))


def _axis(name: str, values: Any) -> np.ndarray:
    if len(values) > _LONGEST_AXIS:
        raise ValueError(
            f"{name} has {len(values):,} values, and the labels of an axis must fit "
            f"in memory. Give it at most {_LONGEST_AXIS:,}."
        )
    if isinstance(values, range):
        axis = np.arange(values.start, values.stop, values.step)
    elif isinstance(values, np.ndarray) and values.dtype.kind in "biufU":
        axis = values.copy()
    else:
        axis = _array([_plain(item) for item in values])
    nested = axis.dtype == object and any(isinstance(x, np.ndarray) for x in axis)
    if axis.ndim != 1 or nested:
        raise ValueError(
            f"{name} has more than one dimension, and an axis has one. To hold an "
            "array fixed, close over it in a lambda or use functools.partial."
        )
    if axis.size == 0:
        raise ValueError(f"{name} is empty. Give an axis at least one value.")
    if axis.dtype == object:
        finite = [not isinstance(x, float) or math.isfinite(x) for x in axis]
    else:
        finite = axis.dtype.kind != "f" or np.isfinite(axis)
    if not np.all(finite):
        where = int(np.argmin(finite))
        raise ValueError(
            f"{name} must be finite, got {axis[where]} at position {where}."
        )
    return axis


def _labels(axis: np.ndarray) -> np.ndarray:
    if axis.dtype != object:
        return axis
    return np.array([x if isinstance(x, str) else show(x) for x in axis])


def same_labels(theirs: np.ndarray, ours: np.ndarray) -> bool:
    """Whether two coordinates are equal, to rounding."""
    if theirs.shape != ours.shape or theirs.dtype.kind != ours.dtype.kind:
        return False
    if ours.dtype.kind != "f":
        return np.array_equal(theirs, ours)
    theirs, ours = theirs.ravel(), ours.ravel()
    if np.array_equal(theirs, ours, equal_nan=True):
        return theirs.dtype == ours.dtype
    return theirs.dtype == ours.dtype and bool(
        np.all(abs(theirs - ours) <= _slack(ours))
    )


def positions_of(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Where each value lies among some labels, to rounding; -1 if nowhere."""
    order = np.argsort(labels, kind="stable")
    low = high = labels
    if labels.dtype.kind == "f":
        low, high = labels - _slack(labels), labels + _slack(labels)
    found = order.take(np.searchsorted(high[order], values), mode="clip")
    return np.where((low[found] <= values) & (values <= high[found]), found, -1)


def _slack(labels: np.ndarray) -> np.ndarray:
    """How far rounding moves each label. One near 0 may be a difference of its ends."""
    size = abs(labels).astype(float)
    gaps = abs(np.gradient(labels.astype(float))) if len(labels) > 1 else 0
    scale = np.minimum(size.max(), size + len(labels) * gaps)
    return ROUNDINGS * float(np.finfo(labels.dtype).eps) * scale
