"""The process of a command: Ctrl-C, code pages, closed pipes and warnings."""

import _thread
import atexit
import codecs
import contextlib
import gc
import io
import os
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator

_INTERRUPTED, _CLOSED_PIPE = 130, 141
_PLAIN = {"×": "x", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "≈": "~", "²": "^2"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """What to print for a character that the code page lacks."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower().replace("lamda", "lambda"), error.start + 1
    return _PLAIN.get(letter, ascii(letter)[1:-1]), error.start + 1


def _interrupt_again(event: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that falls in a callback, and JAX runs one at each GC."""
    if issubclass(event.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(event)


def _take_over() -> None:
    # Importing and tracing make objects that last, and collecting them is futile.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # Or Python spends half a second on them as it exits.
    codecs.register_error("spelt_out", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelt_out")
    sys.unraisablehook = _interrupt_again
    warnings.formatwarning = lambda message, *_, **__: f"jaxgames: warning: {message}\n"


def interrupted(*, leave: bool) -> int:
    """Say that Ctrl-C was pressed, and return the exit status or leave with it.

    Python's own shutdown aborts if it meets a thread that is still inside XLA.
    """
    with contextlib.suppress(OSError, RuntimeError):
        print("jaxgames: interrupted", file=sys.stderr, flush=True)
    return os._exit(_INTERRUPTED) if leave else _INTERRUPTED


@contextlib.contextmanager
def starting() -> Iterator[None]:
    """Set up a process that is the command's own, and guard its imports.

    Meanwhile Ctrl-C leaves at once, since an import may swallow it or crash on it.
    """
    _take_over()
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_ours:
        signal.signal(signal.SIGINT, lambda *_: interrupted(leave=True))
    try:
        yield
    finally:
        gc.freeze()
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def drop_output() -> int:
    """After the reader of a pipe has gone, keep Python from flushing into it."""
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return _CLOSED_PIPE
