"""Opening files, whatever their compression, encoding and line ends."""

import codecs
import gzip
import io
import os
from typing import IO, TypeAlias, cast

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def open_bytes(path: PathLike) -> IO[bytes]:
    """A file's bytes, decompressed if it is gzipped."""
    try:
        with open(path, "rb") as file:
            is_gzip = file.read(2) == b"\x1f\x8b"
    except FileNotFoundError:
        raise FileNotFoundError(f"There is no file {os.fspath(path)}.") from None
    except IsADirectoryError:
        raise IsADirectoryError(f"{os.fspath(path)} is a folder, not a file.") from None
    return cast(IO[bytes], gzip.open(path)) if is_gzip else open(path, "rb")


def first_bytes(path: PathLike) -> bytes:
    """Enough of a file to tell its format."""
    with open_bytes(path) as file:
        return file.read(1024)


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that begins with `head`, or `None` if it is not text."""
    for marks, encoding in _MARKS.items():
        if head.startswith(marks):
            return encoding
    if b"\0" not in head:
        return "utf-8-sig"
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if 4 * head[high::2].count(0) > len(head) and b"\0" not in head[low::2]:
            return encoding
    return None


def open_text(path: PathLike) -> IO[str]:
    """A file as text with `\\n` for every kind of line end.

    Bytes of a legacy code page become U+FFFD and are not guessed at. They do no
    harm in a label or a comment, and elsewhere they are reported.
    """
    encoding = encoding_of(first_bytes(path))
    if encoding is None:
        raise ValueError(f"{os.fspath(path)} is not a text file.")
    return io.TextIOWrapper(open_bytes(path), encoding, errors="replace")


def read_text(path: PathLike) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without its byte-order mark."""
    with open_text(path) as file:
        return file.read()
