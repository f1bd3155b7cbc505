"""What a very long sweep will cost, measured on a sample of its grid."""

import dataclasses
import inspect
import math
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .document import SweepFile

# Cells, times the steps of a run, from which a sweep is worth timing first.
LONG = 10**9
_SAMPLE_SECONDS = 1.5
_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}


def _cells(keywords: dict[str, Any]) -> int:
    return math.prod(len(value) for value in keywords.values() if np.ndim(value))


def _sample(sweep: SweepFile, cells: float) -> SweepFile:
    """The sweep on about this many cells, spread over its grid."""
    keywords = dict(sweep.keywords)
    axes = sorted((len(x), name) for name, x in keywords.items() if np.ndim(x))
    for done, (length, name) in enumerate(axes):
        axis = np.asarray(keywords[name])
        count = min(length, max(1, round(cells ** (1 / (len(axes) - done)))))
        if axis.dtype.kind != "f" and length < 100:  # Each value may be a new program.
            count = min(count, 2)
        keywords[name] = axis[((np.arange(count) + 0.5) * length / count).astype(int)]
        cells /= count
    return dataclasses.replace(sweep, keywords=keywords)


def _seconds_per_cell(sweep: SweepFile) -> float:
    cells = 64.0
    while True:
        sample = _sample(sweep, cells)
        sample.run()  # This compiles.
        start = time.perf_counter()
        sample.run()
        seconds = time.perf_counter() - start
        if seconds > _SAMPLE_SECONDS or cells > 2**24:
            return seconds / _cells(sample.keywords)
        cells *= min(128, 2 * _SAMPLE_SECONDS / seconds)


def _duration(seconds: float) -> str:
    unit = next((u for u, size in _UNITS.items() if seconds >= 2 * size), "seconds")
    return f"{float(f'{seconds / _UNITS.get(unit, 1):.2g}'):,.0f} {unit}"


def forecast(sweep: SweepFile) -> Iterator[str]:
    """For a very long sweep, a line with its size and then one with its time."""
    option = inspect.signature(sweep.function).parameters.get("steps")
    steps = sweep.options.get("steps", option.default) if option else 1
    cells = _cells(sweep.keywords)
    if cells * steps < LONG:
        return
    runs = f" of up to {steps:,} steps" if option else ""
    yield f"This sweep has {cells:,} cells{runs}."
    if cells < 2**12:  # A sample would be much of the work.
        return
    try:
        seconds = cells * _seconds_per_cell(sweep) / jax.process_count()
    except ValueError:  # If the fault is not the sample's alone, the sweep reports it.
        return
    yield f"At the pace of a sample, all of them take about {_duration(seconds)}."
