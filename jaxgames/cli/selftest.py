"""Check the kernels on this machine's accelerator against its CPU, and time them.

The CPU's side runs in a second process. The status is 1 if a kernel fails or differs.
The report names the hardware and the versions, so it can be posted as it is.

example:
  jaxgames selftest
  jaxgames selftest region runs --dtype float32
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from .._names import look_up
from .._version import __version__
from .workloads import WORKLOADS

# An accelerator's grids are this many times finer along each axis, to fill it.
_FINER = 8
# What 99% of the values may differ by. The rest may lie where rounding decides.
_TOLERANCE = {"float32": 2e-3, "float64": 1e-7}
_ROW = "{:<12}{:<9}{:>11}{:>22}{:>10}{:>12}  {}"


class _Outcome(NamedTuple):
    values: np.ndarray
    first_seconds: float
    per_second: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kernels", nargs="*", help=f"some of {', '.join(WORKLOADS)} (default: all)"
    )
    parser.add_argument(
        "--dtype", choices=list(_TOLERANCE), help="default: both; on a TPU, float32"
    )
    parser.add_argument("--reference", type=Path, help=argparse.SUPPRESS)


def _measured(name: str, dtype: str) -> _Outcome:
    finer = 1 if jax.default_backend() == "cpu" else _FINER
    with jax.enable_x64(dtype == "float64"):
        call, seconds = WORKLOADS[name].prepare(dtype, finer), []
        start = time.perf_counter()
        values, count = call()
        first = time.perf_counter() - start
        while len(seconds) < 5 and sum(seconds) < 0.5:
            seconds.append(timeit.timeit(call, number=1))
    return _Outcome(values, first, count / min(seconds))


def _on_cpu(names: list[str], dtypes: list[str]) -> dict[tuple[str, str], _Outcome]:
    """By another process, since this one may have no CPU backend."""
    outcomes = {}
    for dtype in dtypes:
        with tempfile.TemporaryDirectory() as folder:
            options = ["--dtype", dtype, "--reference", folder, "--no-cache"]
            command = [sys.executable, "-m", "jaxgames", "selftest", *names, *options]
            environment = os.environ | {"JAX_PLATFORMS": "cpu"}
            done = subprocess.run(command, env=environment, stderr=subprocess.PIPE)
            if done.returncode:
                raise OSError(f"The run on the CPU failed:\n{done.stderr.decode()}")
            for name in names:
                with np.load(Path(folder, f"{name}.npz")) as saved:
                    outcomes[name, dtype] = _Outcome(*saved.values())
    return outcomes


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    """The 99th percentile of the difference, which is relative above 1."""
    with np.errstate(all="ignore"):
        gaps = abs(found - expected) / np.maximum(1, abs(expected))
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    gaps = np.where(same, 0, np.nan_to_num(gaps, nan=np.inf))
    return float(np.quantile(gaps, 0.99, method="higher"))


def _check(name: str, dtype: str, cpu: _Outcome) -> bool:
    """Print one row of the report, and return whether the kernel agrees."""
    try:
        found = _measured(name, dtype)
    except Exception as error:  # One that the backend refuses must not hide the rest.
        print(f"{name:<12}{dtype:<9}FAILED {type(error).__name__}: {error}", flush=True)
        return False
    difference = _difference(found.values, cpu.values)
    agrees = difference <= _TOLERANCE[dtype]
    figures = (
        f"{found.first_seconds:.1f} s",
        f"{found.per_second:,.0f} {WORKLOADS[name].unit}",
        f"{found.per_second / cpu.per_second:.1f}x",
        f"{difference:.0e}",
    )
    print(_ROW.format(name, dtype, *figures, "ok" if agrees else "DIFFERS"), flush=True)
    return agrees


def run(arguments: argparse.Namespace) -> int:
    known = {name: name for name in WORKLOADS}
    names = [look_up("kernel", name, known) for name in arguments.kernels or known]
    if arguments.reference:
        for name in names:
            np.savez(arguments.reference / name, *_measured(name, arguments.dtype))
        return 0
    backend, devices = jax.default_backend(), jax.local_devices()
    dtypes = ["float32"] if backend == "tpu" else list(_TOLERANCE)
    dtypes = [arguments.dtype] if arguments.dtype else dtypes
    print(
        f"jaxgames {__version__}, JAX {jax.__version__}, Python "
        f"{platform.python_version()}, {platform.system()} {platform.machine()}\n"
        f"{backend}: {len(devices)} x {devices[0].device_kind}; {os.cpu_count()} cores"
    )
    if backend == "cpu":
        print("JAX finds no accelerator, so the CPU is compared with itself.")
    heads = ("kernel", "dtype", "first call", "each second", "over CPU", "difference")
    print(_ROW.format(*heads, "").rstrip(), flush=True)
    cpu = _on_cpu(names, dtypes)
    agree = [
        _check(name, dtype, cpu[name, dtype]) for name in names for dtype in dtypes
    ]
    return 0 if all(agree) else 1
