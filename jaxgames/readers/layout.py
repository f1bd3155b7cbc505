"""Finding the numbers of a text table among its title, header and index."""

import re

import numpy as np

from .cells import Row, read_rows
from .limits import check_size
from .numbers import is_label, is_missing
from .text import PathLike

_INDEX_NAME = re.compile(r"|index|idx|id|row|no\.?|nr\.?|unnamed: 0", re.IGNORECASE)
_PART_NAMES = [
    re.compile(rf"(?:^|[\W_]){name}(?:$|[\W_])", re.IGNORECASE)
    for name in ("re(?:al)?", "im(?:ag(?:inary)?)?")
]


def _counts_from(values: np.ndarray, start: int) -> bool:
    return np.array_equal(values, np.arange(start, start + len(values)))


def _is_heading(row: Row, last: Row) -> bool:
    """Whether a row above the numbers is a title or a header, and not damaged data."""
    if row.is_comment:
        return True
    labels = sum(map(is_label, row.words.values()))
    numbers = len(row.values) - len(row.words)
    if numbers == 0:
        return labels > 0
    if 0 not in row.words or any(map(is_missing, row.words.values())):
        return False
    if len(row.values) == len(last.values):
        return labels > numbers + (0 in last.words)
    return labels > (0 in last.words)


def _first_of_body(rows: list[Row]) -> int:
    """The index of the first row below the title and the header."""
    filled = [row for row in rows if len(row.words) < len(row.values)]
    if not filled or _is_heading(last := filled[-1], last):
        printed = any(row.first.startswith("[") for row in rows)
        raise ValueError(
            "it holds no row of numbers."
            + printed * " Save an array with np.savetxt or writematrix, not as printed."
        )
    top = 0
    for i, row in enumerate(rows):
        if _is_heading(row, last):
            top = i + 1
        elif len(row.words) < len(row.values):
            break
    # In a list, `about 1.5` is a damaged entry and not a title.
    if top and len(last.values) == 1 and len((row := rows[top - 1]).words) == 1:
        follows_header = top > 1 and len(rows[top - 2].values) == 1
        if len(row.values) == 2 and (follows_header or row.values[1].real % 1):
            return top - 1
    return top


def _check_octave(comments: list[Row]) -> None:
    """Refuse the files of Octave's `save` whose rows are not those of one matrix."""
    names = [row for row in comments if row.first.startswith("# name: ")]
    if len(names) > 1 or any("# type: sparse" in row.first for row in comments):
        raise ValueError(
            "it holds several variables or a sparse one in Octave's text format. "
            "Save it again with save('-v7', filename, 'J')."
        )


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """Whether a row such as `,0,1,2` names the columns of a table with an index."""
    if not below or [*row.words] != [0] or len(row.values) < 2:
        return False
    if all(other.words.get(0) for other in below):
        return not row.first
    names, index = row.values[1:], np.array([other.values[0] for other in below])
    is_index = all(other.first.isdigit() for other in below)
    if is_index and len(set(index)) == len(index) and _counts_from(names, 0):
        return True
    return np.array_equal(names, index) or all(
        _counts_from(x, 1) for x in (names, index)
    )


def _numbers(body: list[Row], skipped: int) -> np.ndarray:
    """The rows as one array, if all their cells are finite numbers."""
    widths = [len(row.values) for row in body]
    usual = body[widths.index(max(dict.fromkeys(widths), key=widths.count))]
    for row in body:
        for column, word in row.words.items():
            fault = f"{word!r} is not a number" if word else "the cell is empty"
            raise ValueError(
                f"line {row.line}, column {column + skipped + 1}: {fault}."
            )
        if len(row.values) != len(usual.values):
            raise ValueError(
                f"line {row.line} has {len(row.values)} numbers but line {usual.line} "
                f"has {len(usual.values)}. A cell is empty or missing."
            )
    table = np.stack([row.values for row in body])
    for i, column in np.argwhere(~np.isfinite(table))[:1]:
        raise ValueError(
            f"line {body[i].line}, column {column + skipped + 1}: "
            f"{table[i, column]} is not a finite number."
        )
    return table


def _parts(names: list[str]) -> tuple[int, int] | None:
    """The columns of the real and the imaginary parts, if a header names both."""
    real, imag = ([i for i, x in enumerate(names) if p.search(x)] for p in _PART_NAMES)
    return (real[0], imag[0]) if len(real) == len(imag) == 1 and real != imag else None


def _as_complex(table: np.ndarray, header: list[str]) -> np.ndarray | None:
    """The list whose real and imaginary parts are columns that say so, if any."""
    columns = table.shape[1]
    names = header[-max(columns, 2) :]
    if len(names) < columns or np.iscomplexobj(table) or not (parts := _parts(names)):
        return None
    if columns == 1:
        raise ValueError(
            f"its header has {names[0]!r} and {names[1]!r}, but one of these columns "
            "is empty. Fill it with zeros, or delete its name."
        )
    return (table[:, parts[0]] + 1j * table[:, parts[1]]).reshape(-1, 1)


def _aligned(table: np.ndarray, index: list[str], header: list[str]) -> np.ndarray:
    """A Jacobian with its columns in the order of its rows, if they share names."""
    names = header[-len(index) :]
    is_square = table.shape == (len(set(index)),) * 2
    if not is_square or sorted(index) != sorted(names):
        return table
    return table[:, [names.index(name) for name in index]]


def _without_counting(
    table: np.ndarray, body: list[Row], is_headed: bool, is_square: bool
) -> np.ndarray:
    """`table` without a first row or column of 0, 1, 2, ... that only numbers it."""
    (rows, columns), top = table.shape, body[0]
    if columns == 1 and rows > 1 and top.first == "0" and not is_headed:
        if all(row.first.endswith(("j", "j)")) for row in body[1:]):
            return table[1:]  # Among these, Python would write a zero as 0j.
        raise ValueError(
            f"line {top.line}: 0 may be a value or the header that pandas writes. "
            "Write it as 0.0, or delete the line."
        )
    if rows == columns or 1 in table.shape:
        return table
    has_fractions = not np.array_equal(table, table.round())
    starts = (0, 1) if has_fractions or is_headed else (0,)
    in_row = top.is_whole and any(_counts_from(table[0], n) for n in starts)
    in_column = all(row.first.isdigit() for row in body) and any(
        _counts_from(table[:, 0], n) for n in starts
    )
    if not is_square:
        if (in_row and not is_headed and table[0, 0] == 0) or (in_column and rows > 2):
            raise ValueError(
                f"line {top.line}: the first row or column counts upwards, and may "
                "be labels or numbers. Delete it, or write its first cell with .0."
            )
        return table
    if in_row and rows == columns + 1:
        return table[1:]
    is_list = columns == 2 and (is_headed or (has_fractions and table[0, 0] == 0))
    return table[:, 1:] if in_column and (columns == rows + 1 or is_list) else table


def read_text_table(path: PathLike, *, is_square: bool) -> np.ndarray:
    """The numbers of a CSV, TSV or space-separated file, in two dimensions.

    `is_square` says that a square matrix or a list is expected, which settles
    whether a row or column of 0, 1, 2, ... is a label.
    """
    rows, separator = read_rows(path)
    _check_octave([row for row in rows if row.is_comment])
    top = _first_of_body(rows)
    body = [row for row in rows[top:] if not row.is_comment]
    above = rows[top - 1] if top else None
    header = [*above.words.values()] if above else []

    skipped = 0
    while all(row.words.get(0) == "" for row in body) and not _parts(header[:2]):
        body, header = [row.without(0) for row in body], header[1:]
        skipped += 1
    width = len(body[-1].values)
    has_index = len(header) == width > 1 and bool(_INDEX_NAME.fullmatch(header[0]))
    if not has_index and _is_numbered_header(body[0], body[1:]):
        body, has_index = body[1:], True
    labels = {0} if has_index else set()
    if len(body) > 1:
        labels |= {
            column
            for column in body[0].words
            if all(is_label(row.words.get(column, "")) for row in body)
        }
    index = [row.first for row in body] if 0 in labels else []
    for column in sorted(labels, reverse=True):
        body = [row.without(column) for row in body]
        if len(header) == len(body[-1].values) + 1:
            del header[column]
    skipped += 0 in labels

    table = _numbers(body, skipped)
    as_list = _as_complex(table, header)
    if as_list is not None:
        return as_list
    if not skipped:
        # A lone word above `1,5` may head one column with decimal commas.
        is_headed = len(header) == width or (
            0 < len(header) == width - 1 and separator != ","
        )
        table = _without_counting(table, body, is_headed, is_square)
    check_size(table.shape)
    return _aligned(table, index, header) if is_square else table
