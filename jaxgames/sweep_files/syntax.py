"""From the text of a sweep file to its tables, or to the cause of a slip in TOML."""

import re
import tomllib
from typing import Any

DEEPEST = 32
_TOO_DEEP = f"It nests lists or tables more than {DEEPEST} deep, which is the limit."
_USUAL = (
    "Write numbers as 0.5 (not .5 or 1/2), text in straight quotes, and true and "
    "false in lower case."
)
_CAUSES = {
    r'"[^"]*\\': "A backslash in double quotes is an escape: use single quotes.",
    r"\{[^}]*$": "An inline table, { ... }, must stay on one line.",
}


def _check_depth(document: dict[str, Any]) -> None:
    level: list[Any] = [document]
    for _ in range(DEEPEST + 1):
        members = (x.values() if isinstance(x, dict) else x for x in level)
        level = [x for inner in members for x in inner if isinstance(x, dict | list)]
    if level:
        raise ValueError(_TOO_DEEP)


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text."""
    # The parser takes quadratic time over a dotted key, and recurses into a list.
    if re.search(rf"(?m)^[ \t\[]*+(?:[\w\"'-]++ *\. *){{{DEEPEST + 1}}}", text):
        raise ValueError(_TOO_DEEP)
    try:
        # Without a final line end, a fault in the last line is given no number.
        document = tomllib.loads(text + "\n")
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip(" ") if place else ""
        causes = (cause for sign, cause in _CAUSES.items() if re.search(sign, line))
        raise ValueError(
            f"It is not valid TOML: {error}{f' in {line[:80]!r}' if line else ''}. "
            f"{next(causes, _USUAL)}"
        ) from None
    _check_depth(document)
    return document
