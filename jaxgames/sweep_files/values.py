"""The values of a sweep file: numbers, axes and arrays."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_array, suggestion
from .._names import look_up
from ..readers.numbers import parse
from .files import FILE_KEYS, Files

_LONGEST_RANGE = 10**7
_SPACINGS = {"linear": np.linspace, "log": np.geomspace}
_MATRICES = {"A", "B", "C", "matrix", "payoff"}
_SQUARE_OR_LIST = {"matrix", "spectrum", "values", "vertices"}
TOP_LEVEL_KEYS = ("version", "dtype", "reduce")
_VECTORS = {"b", "c", "costs", "offset", "players", "spectrum", "values", "vertices"}


class Fixed(NamedTuple):
    """An array, which is held fixed and is no axis."""

    value: Any


def check_keys(
    where: str,
    table: Mapping[str, Any],
    allowed: Collection[str],
    required: Collection[str] = (),
) -> None:
    """Refuse a table with a key too many, suggesting the nearest, or one too few."""
    for key in table:
        if key not in allowed:
            hint = suggestion(key, allowed)
            if key in TOP_LEVEL_KEYS:
                hint = "Move it to the top of the file, above the first table."
            raise ValueError(f"{where} has no key {key!r}. {hint}")
    for key in required:
        if key not in table:
            raise ValueError(f"{where} needs the key {key!r}.")


def _number(where: str, value: Any) -> int | float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{where} must be a number, got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{where} must be finite, got {value}.")
    return value


def read_count(where: str, value: Any) -> int:
    """A positive whole number, which may be written as `1e4`."""
    if _number(where, value) % 1 or value < 1:
        raise ValueError(f"{where} must be a whole number of at least 1, got {value}.")
    return int(value)


def _range(where: str, table: Mapping[str, Any]) -> np.ndarray:
    check_keys(where, table, ("from", "to", "count", "scale", "step"), ("from", "to"))
    first, last = (_number(f"{where}.{key}", table[key]) for key in ("from", "to"))
    if ("count" in table) == ("step" in table) or {"step", "scale"} <= table.keys():
        raise ValueError(f"{where} needs either count (and perhaps scale) or step.")
    step = _number(f"{where}.step", table.get("step", 1))
    if "count" in table:
        count = read_count(f"{where}.count", table["count"])
    elif step == 0 or (last - first) / step < 0:
        raise ValueError(f"{where} is empty: no step of {step} leads to {last}.")
    else:
        count = math.floor(min((last - first) / step, _LONGEST_RANGE) + 1e-9) + 1
    if count > _LONGEST_RANGE:
        raise ValueError(
            f"{where} has too many values; the most is {_LONGEST_RANGE:,}."
        )
    if "step" in table:
        return first + step * np.arange(count)
    spacing = look_up("scale", table.get("scale", "linear"), _SPACINGS)
    if spacing is np.geomspace and np.sign(first) * np.sign(last) <= 0:
        raise ValueError(
            f"{where} has a log scale, so from and to must be of one sign and not "
            f"zero; got {first} and {last}."
        )
    return spacing(first, last, count)


def _array(where: str, value: Any) -> np.ndarray:
    """Nested lists as an array. TOML has no complex numbers, so strings stand in."""

    def entry(item: Any) -> Any:
        if isinstance(item, list):
            return list(map(entry, item))
        number = parse(item, ".") if isinstance(item, str) else None
        return _number(f"Each entry of {where}", item) if number is None else number

    numbers = entry(value)
    as_array(where, numbers, allow_complex=True)
    return np.array(numbers)


def _axis(where: str, items: list[Any]) -> list[Any]:
    if not items:
        raise ValueError(f"{where} is empty. Give an axis at least one value.")
    if set(map(type, items)) in ({bool}, {str}):
        return items
    return [_number(f"Each value of {where}", item) for item in items]


def read_value(where: str, value: Any, files: Files, key: str | None) -> Any:
    """A scalar, an axis (a list or 1-D array), or a `Fixed` array.

    `key` names a parameter of the library's own, some of which are always arrays.
    """
    if isinstance(value, dict):
        if "file" in value:
            check_keys(where, value, FILE_KEYS)
            array = files.read(where, value, is_square=key in _SQUARE_OR_LIST)
            is_list = key not in _MATRICES and 1 in array.shape
            return Fixed(array.reshape(-1) if is_list else array)
        if "value" in value:
            check_keys(where, value, ("value",))
            return Fixed(_array(where, value["value"]))
        check_keys(
            where, value, ("from", "to", "count", "scale", "step", "file", "value")
        )
        return _range(where, value)
    if isinstance(value, list):
        is_array = key in _VECTORS or any(isinstance(item, list) for item in value)
        return Fixed(_array(where, value)) if is_array else _axis(where, value)
    return value if isinstance(value, bool | str) else _number(where, value)
