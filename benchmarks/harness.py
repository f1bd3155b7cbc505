"""Timing and reporting shared by the benchmarks."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """A function's result, its first call (with compilation) and its best later one."""

    result: Any
    first: float
    best: float


def measure(function: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time one first call and `repeats` further ones."""
    seconds, result = [], None
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - start)
    return Timing(result, seconds[0], min(seconds[1:] or seconds))


def heading(title: str) -> None:
    """Start a table."""
    print(f"\n{title}  [{jax.default_backend()}, JAX {jax.__version__}]", flush=True)


def show_time(label: str, timing: Timing) -> None:
    """Print a time, with the extra cost of the first call apart."""
    extra = max(timing.first - timing.best, 0)
    print(f"  {label:<52}{timing.best * 1e3:>11.2f} ms  (first call +{extra:.2f} s)")


def show_ratio(
    label: str,
    ratio: float,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print a ratio beside its target."""
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if ratio >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if ratio <= at_most else 'MISSED'}"
    print(f"  {label:<52}{ratio:>11.2f} x   {verdict}", flush=True)
