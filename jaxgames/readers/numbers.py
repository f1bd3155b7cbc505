"""Numbers as programs and people spell them."""

import re
import unicodedata

_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([-+]) +(?={_UNSIGNED}(?:im|[ij])\b)")
_IMAGINARY_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)", re.IGNORECASE)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in ((".", ", '’"), (",", ". '’"))
}
_MISSING = re.compile(
    r"n/?a|null|none|missing|[-–—?.]+|#(?:n/a|(?:div/0|value|ref|num|null)!|name\?)",
    re.IGNORECASE,
)


def join_complex(line: str) -> str:
    """`line` with `1 + 2i` closed up, so that spaces can separate cells."""
    return _SPACED_COMPLEX.sub(r"\1", line) if "i" in line or "j" in line else line


def parse(cell: str, decimal: str) -> float | complex | None:
    """The value of a cell under the given decimal mark, or `None` if it has none."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    elif ("," if decimal == "." else ".") in cell:
        return None
    # A bare i or j is a label, and accountants' (2) is not Python's.
    if not re.search(r"\d|nan|inf", cell, re.IGNORECASE) or "_" in cell:
        return None
    cell = _FORTRAN_EXPONENT.sub("e", cell.replace(",", "."))
    cell, is_complex = _IMAGINARY_UNIT.subn("j", cell)
    try:
        if is_complex:
            return complex(re.sub(r" *([-+]) *", r"\1", cell).replace("+-", "-"))
        return float(cell)
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual marks for a missing value."""
    return _MISSING.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    """Whether a cell that is not a number is a name, and not a damaged number."""
    if not cell or is_missing(cell):
        return False
    has_digit = any(map(str.isdigit, cell))
    is_r_index = re.fullmatch(r"\[\d*,?\d*\]", cell) is not None
    is_wordy = (
        cell[0].isalpha() or cell[0] == "\ufffd" or sum(map(str.isalpha, cell)) > 3
    )
    return is_wordy or is_r_index or not has_digit
