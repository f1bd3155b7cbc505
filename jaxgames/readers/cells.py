"""Splitting a text table into rows of cells, and finding its decimal mark."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .limits import check_size
from .numbers import is_missing, is_number, join_complex, parse
from .text import PathLike, open_text

_SNIFFED_LINES = 30
_SPACES = " "
_OPAQUE = re.compile(r'"[^"]*"|\[\d*,\d*\]')  # Quoted text, and R's [1,] and [,1].
_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


class Row(NamedTuple):
    """A line that is not blank. `words` holds, by column, what is not a number."""

    line: int
    values: np.ndarray
    words: dict[int, str]
    first: str
    is_whole: bool  # Whether it is written without a point or an exponent.
    is_comment: bool = False

    def without(self, column: int) -> "Row":
        """The row with one cell taken out, if it has that cell."""
        values = np.concatenate([self.values[:column], self.values[column + 1 :]])
        words = {i - (i > column): x for i, x in self.words.items() if i != column}
        first = self.first if column else words.get(0, "")
        return self._replace(values=values, words=words, first=first)


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    is_marked = line.startswith(("#", "%", "```"))
    return is_marked and not is_missing(re.split(r"[,;\s]", line, maxsplit=1)[0])


def _separator(head: list[str]) -> str:
    """The separator that the file declares, or that its lines of numbers use."""
    if head and (hint := _HINT.fullmatch(head[0])):
        return hint[1]
    lines = [x for x in head if re.search(r"\d", x) and not _is_comment(x)]
    lines = [x for x in lines if not re.search(r"[^\W\deEij]", x)] + lines[-1:]
    lines = [_OPAQUE.sub("0", join_complex(x)).strip(" \n") for x in lines]
    text = "\n".join(lines)
    spaced = [line.split() for line in lines]
    splits_at_spaces = all(is_number(x) for cells in spaced for x in cells[:9])
    if ";" in text:
        return ";"
    if "\t" in text:
        is_mixed = splits_at_spaces and re.search(r"\d +[-+.\d]", text)
        return _SPACES if is_mixed else "\t"
    if "," not in text:
        return _SPACES
    splits_at_commas = all(is_number(x) for y in lines for x in y.split(",")[:9] if x)
    return _SPACES if splits_at_spaces and not splits_at_commas else ","


def _split(line: str, rest: Iterator[tuple[int, str]], separator: str) -> list[str]:
    line = join_complex(line)
    if separator == _SPACES:
        cells = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
        return [cell.strip('"') for cell in cells]
    # A quoted cell may go on over the following lines.
    lines = itertools.chain([line], (text for _, text in rest))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def _lines(path: PathLike, separator: str) -> Iterator[tuple[int, str, list[str]]]:
    """The number, text and cells of each line, without empty cells at its end."""
    with open_text(path) as file:
        numbered = enumerate(file, 1)
        for number, line in numbered:
            if _is_comment(line):
                yield number, line, []
                continue
            cells = _split(line, numbered, separator)
            while cells and not cells[-1]:
                cells.pop()
            if line.strip() == '""':  # How pandas writes NaN in a single column.
                yield number, line, [""]
            elif cells and not _HINT.fullmatch(line):
                yield number, line, cells


def _survey(path: PathLike, separator: str) -> str:
    """The table's decimal mark. Stops as soon as the table is known to be too large."""
    proof: dict[str, str] = {}
    doubt = None
    rows = 0
    for number, _, cells in _lines(path, separator):
        rows += bool(cells)
        # Up to three lines and one column may be labels.
        check_size([max(rows - 3, 0), len(cells[1:])], f"has grown, by line {number}")
        text = "".join(cells)
        if all(mark in proof or mark not in text for mark in ".,"):
            continue
        for cell in cells:
            point, comma = parse(cell, "."), parse(cell, ",")
            if (point is None) != (comma is None):
                mark = "," if point is None else "."
                proof.setdefault(mark, f"{cell!r} on line {number}")
            elif point is not None and "," in cell:
                doubt = doubt or f"line {number}: {cell!r}"
    if len(proof) == 2:
        raise ValueError(
            f"it mixes decimal points ({proof['.']}) and decimal commas "
            f"({proof[',']}). Use one of them."
        )
    if doubt and not proof and separator != ";":
        raise ValueError(
            f"{doubt} may have a decimal comma or a thousands separator. Save the "
            "numbers with decimal points and no grouping."
        )
    return next(iter(proof), "," if doubt else ".")


def _row(number: int, cells: list[str], decimal: str) -> Row:
    words = {}

    def value(column: int, cell: str) -> float | complex:
        parsed = parse(cell, decimal)
        if parsed is None:
            words[column] = cell
        return 0.0 if parsed is None else parsed

    first, text = value(0, cells[0]), "".join(cells[1:])
    try:
        if "_" in text or (decimal == "," and "." in text):
            raise ValueError("NumPy would read these cells differently.")
        plain = (
            [x.replace(",", ".") for x in cells[1:]] if decimal == "," else cells[1:]
        )
        rest = np.array(plain, dtype=float)
    except ValueError:
        rest = [value(column, cell) for column, cell in enumerate(cells[1:], 1)]
    is_whole = text.isdigit() and (0 in words or cells[0].isdigit())
    return Row(number, np.concatenate([[first], rest]), words, cells[0], is_whole)


def read_rows(path: PathLike) -> tuple[list[Row], str]:
    """The rows of a text table, and its separator."""
    with open_text(path) as file:
        head = list(itertools.islice(filter(str.strip, file), _SNIFFED_LINES))
    separator = _separator(head)
    decimal = _survey(path, separator)
    rows = []
    for number, line, cells in _lines(path, separator):
        if not cells:
            words = re.findall(r"[^#%,;\s]+", line)
            values = np.zeros(len(words))
            rows.append(Row(number, values, dict(enumerate(words)), line, False, True))
            continue
        row = _row(number, cells, decimal)
        # R quotes its row names, and nothing else.
        if len(cells) > 1 and line.count('"') == 2 and re.match(r'"\d+"', line):
            row.words[0] = f"row {cells[0]}"
        rows.append(row)
    return rows, separator
