"""Keeping the processes of a `jax.distributed` job in step."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Wait at the end for every process, and raise in all if any has raised."""
    try:
        yield
    except Exception as error:
        _failures(f"{type(error).__name__}: {error}")
        raise
    for process, message in _failures("").items():
        raise OSError(f"The sweep stopped in process {process}. {message}")


def _failures(message: str, longest: int = 1024) -> dict[int, str]:
    """Share this process's message, and return those that are not empty."""
    if jax.process_count() == 1:
        return {}
    from jax.experimental.multihost_utils import process_allgather

    own = np.frombuffer(message.encode()[:longest].ljust(longest), np.uint8)
    texts = (row.tobytes().decode(errors="ignore") for row in process_allgather(own))
    return {i: text.strip() for i, text in enumerate(texts) if text.strip()}
