"""The cost of `import jaxgames`, beside that of the libraries that it stands on."""

import subprocess
import sys

from .harness import Timing, heading, show_ratio, show_time

TIMER = (
    "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
)
# The package loads its parts on first use, so the core is named too.
IMPORTS = ("jaxgames.solving, jaxgames.spectral", "jax, equinox, optax")


def seconds(modules: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", TIMER.format(modules)]))


if __name__ == "__main__":
    heading("Importing, in a new process")
    rounds = [[seconds(modules) for modules in IMPORTS] for _ in range(8)]
    timings = [
        Timing(None, times[0], min(times)) for times in zip(*rounds, strict=True)
    ]
    for modules, timing in zip(IMPORTS, timings, strict=True):
        show_time(f"import {modules}", timing)
    show_ratio("times as long", timings[0].best / timings[1].best, at_most=1.2)
