"""A small sweep that many tests share, so that it is compiled once."""

import contextlib
import errno
import itertools
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxgames as jg

FULL = OSError(errno.ENOSPC, "No space left on device")
VALUES = np.array([1.0, 2 + 3j, 0.5 + 1j])
REGION = jg.regions.Eigenvalues(VALUES)
AXES = {"step_size": np.linspace(0.01, 0.4, 13), "momentum": np.linspace(-0.9, 0.6, 7)}


def small_sweep(target=REGION, **options):
    return jg.sweep(jg.Momentum, target, **AXES | options)


def heavy_ball(step_size, momentum, values=VALUES):
    """The radius of heavy ball, by NumPy. The first two arguments broadcast."""
    eta, beta = (np.asarray(x)[..., None] for x in (step_size, momentum))
    trace = 1 + beta - eta * np.asarray(values, complex)
    matrix = np.zeros((*trace.shape, 2, 2), complex)
    matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 0] = trace, -beta, 1
    return abs(np.linalg.eigvals(matrix)).max(axis=(-1, -2))


EXPECTED = heavy_ball(AXES["step_size"][:, None], AXES["momentum"])


@contextlib.contextmanager
def compilations():
    """A list that grows whenever XLA compiles."""
    seen, is_listening = [], True

    def listen(event, duration, **_):
        if is_listening and event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        is_listening = False  # JAX 0.8 cannot remove a listener.


@contextlib.contextmanager
def failing_after(writes, error=FULL):
    """Let some files be written, then fail halfway through each further one."""
    count, write = itertools.count(), Path.write_bytes

    def write_bytes(file, data):
        if next(count) < writes:
            return write(file, data)
        write(file, bytes(data)[:5])
        raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_bytes)
        yield


def stop_early(path, error=FULL, writes=14, **options):
    with failing_after(writes, error), pytest.raises(type(error)) as raised:
        small_sweep(store=path, **options)
    return raised.value


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
