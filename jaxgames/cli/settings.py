"""Settings given on the command line."""

from typing import Any

import numpy as np

_WORDS = {"true": True, "false": False, "none": None}
_LONGEST_RANGE = 10_000


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text.lstrip("+-").isdigit() and len(text) < 16:
        return int(text)
    if text[-1:] in ("i", "j"):
        return complex(text[:-1] + "j")
    numerator, slash, denominator = text.partition("/")
    return float(numerator) / (float(denominator) if slash else 1)


def _value(text: str) -> Any:
    if ":" not in text:
        return [*map(_scalar, text.split(","))] if "," in text else _scalar(text)
    first, last, count = text.split(":")
    if not 1 <= int(count) <= _LONGEST_RANGE:
        raise ValueError(count)
    # Without the rounding, 0.3 would be read as 0.30000000000000004.
    values = np.linspace(_scalar(first), _scalar(last), int(count))
    return [float(f"{value:.14g}") for value in values]


def read_settings(settings: list[str]) -> dict[str, Any]:
    """The keywords that `NAME=VALUE` words stand for."""
    keywords = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        if (name := name.replace("-", "_")) in keywords:
            raise ValueError(f"{name} is set twice.")
        try:
            keywords[name] = _value(text)
        except (ValueError, ZeroDivisionError):
            raise ValueError(
                f"Cannot read the setting {setting!r}. Write NAME=VALUE, where VALUE "
                "is like 0.2, 1/5, true, 0.1,0.2,0.5 or FROM:TO:COUNT with a COUNT "
                f"from 1 to {_LONGEST_RANGE:,}."
            ) from None
    return keywords
