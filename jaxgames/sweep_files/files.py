"""The matrix files that a sweep file names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import flag, integer, suggestion
from ..readers import Options, Reading, read

FILE_KEYS = ("file", "array", "header", "index", "decimal", "eigenvalues")
# The reader words its remedies for the command line.
_AS_KEYS = {
    r"--name (\S+)\.": r'array = "\1".',
    r"--(header|index) (\w+)": r"\1 = \2",
    r"--decimal (\w+)": r'decimal = "\1"',
    r"--no-eigenvalues": "eigenvalues = false",
    r"--eigenvalues": "eigenvalues = true",
}


def _options(where: str, table: Mapping[str, Any]) -> Options:
    for key in {"file", "array", "decimal"} & table.keys():
        if not isinstance(table[key], str):
            raise TypeError(f"{where}.{key} must be in quotes, got {table[key]!r}.")
    if table.get("decimal", "point") not in (marks := ("point", "comma")):
        hint = suggestion(table["decimal"], marks)
        raise ValueError(f"{where}.decimal cannot be {table['decimal']!r}. {hint}")
    flag(f"{where}.eigenvalues")(table.get("eigenvalues", False))
    given = {key: table[key] for key in ("decimal", "eigenvalues") if key in table}
    for key in {"header", "index"} & table.keys():
        count = int(table[key]) if isinstance(table[key], bool) else table[key]
        given[key] = integer(f"{where}.{key}", minimum=0)(count)
    return Options(table.get("array"), **given)


class Files:
    """Reads files relative to a sweep file's folder, and keeps what it has read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.readings: list[Reading] = []

    def read(
        self, where: str, table: Mapping[str, Any], *, is_square: bool
    ) -> np.ndarray:
        """The array that the `FILE_KEYS` of a table describe."""
        options, name = _options(where, table), table["file"]
        if not name.isprintable() and not (self.folder / name).exists():
            raise ValueError(
                f"{where}.file reads as {name!r}, since a backslash in double quotes "
                "starts an escape. Put the path in single quotes, or use /."
            )
        try:
            path = self.folder / Path(name).expanduser()
            self.readings.append(read(path, options, is_square=is_square))
        except ValueError as error:
            message = str(error)
            for option, key in _AS_KEYS.items():
                message = re.sub(f"(?<= ){option}", key, message)
            raise ValueError(message) from error
        return self.readings[-1].array
