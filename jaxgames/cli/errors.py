"""The message for an error: the user's own file and line, if it arose there."""

import linecache
import traceback
from pathlib import Path

_BAD_INPUT = (ValueError, TypeError, OSError, ImportError, MemoryError)


def _in_own_code(error: BaseException, source: str) -> tuple[str, int] | None:
    """The last place where an error passed through `source` or a file beside it."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return error.filename, error.lineno
    place, folder = None, None
    for frame, line in traceback.walk_tb(error.__traceback__):
        file, module = frame.f_code.co_filename, frame.f_globals.get("__name__")
        if module == source or Path(file) == Path(source):
            folder = Path(file).resolve().parent
        if Path(file).resolve().parent == folder and not file.startswith("<"):
            place = file, line
    return place


def message_for(error: Exception, game: str | None) -> str | None:
    """What to tell the user, or `None` if the fault is not in their input.

    Args:
        error: What a command raised.
        game: The `FILE.py:FUNCTION` or `MODULE:FUNCTION` that the user named.
    """
    message = str(error) if isinstance(error, _BAD_INPUT) else None
    if isinstance(error, OSError) and error.filename and error.strerror:
        message = f"{error.filename}: {error.strerror}."
    cause: BaseException | None = error
    while game and cause:
        if place := _in_own_code(cause, game.rpartition(":")[0]):
            linecache.checkcache()
            text = cause.msg if isinstance(cause, SyntaxError) else cause
            return (
                f"{place[0]}, line {place[1]}: {type(cause).__name__}: {text}\n"
                f"    {linecache.getline(*place).strip()}"
            )
        cause = cause.__cause__ or cause.__context__
    return message
