"""Opening files, whatever their compression, encoding and line ends."""

import codecs
import contextlib
import gzip
import io
import os
from collections.abc import Iterator
from typing import IO, Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def _encoding(head: bytes) -> str | None:
    fits = {  # UTF-32 is first, since its little-endian mark begins with UTF-16's.
        "utf-32": head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
        "utf-16": head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
        "utf-8-sig": 0 not in head,
        "utf-16-le": 4 * head[1::2].count(0) > len(head) and 0 not in head[::2],
        "utf-16-be": 4 * head[::2].count(0) > len(head) and 0 not in head[1::2],
    }
    return None if head.startswith(b"\x93NUMPY") else next(filter(fits.get, fits), None)


@contextlib.contextmanager
def open_file(path: PathLike) -> Iterator[tuple[bytes, Any, IO[str] | None]]:
    """A file's first bytes, all its bytes, and its text if it has one. Both rewind."""
    with open(path, "rb") as raw:
        opener: Any = gzip.open if raw.peek(2)[:2] == b"\x1f\x8b" else lambda x: x
        file = opener(raw if raw.seekable() else io.BytesIO(raw.read()))
        encoding = _encoding(head := file.read(1024))
        file.seek(0)
        # The letters of a legacy code page are not guessed at: they become U+FFFD.
        with io.TextIOWrapper(file, encoding or "ascii", errors="replace") as text:
            yield head, file, text if encoding else None


def read_text(path: PathLike) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without its byte-order mark."""
    with open_file(path) as (_, _, text):
        if text is None:
            raise ValueError(f"{os.fspath(path)} is not a text file.")
        return text.read()
