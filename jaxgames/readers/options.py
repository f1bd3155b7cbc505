"""What the user says about a file. Whatever is `None` is left to the file to show."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Options:
    """The answers to what a file can leave open."""

    name: str | None = None  # Which array of an archive.
    header: int | None = None  # How many lines stand above the numbers.
    index: int | None = None  # How many columns stand to their left.
    decimal: str | None = None  # "point" or "comma".
    eigenvalues: bool | None = None  # A list, whose two columns are re and im; or not.
