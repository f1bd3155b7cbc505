"""`jaxgames diagnose` in a new process, beside `python -c "import jax"`.

The matrix is 4 x 4 with two players, so twelve methods are tuned, and the picture is
drawn. Each round has an empty folder for compiled programs, and runs the command twice.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxgames as jg

from .harness import Timing, heading, measure, show_ratio, show_time

ROUNDS = 3
DIAGNOSE = ("-m", "jaxgames", "diagnose", "game.npy", "--players", "2,2", "--force")


def game(size: int, noise: float, curvature: float) -> np.ndarray:
    draws = np.random.default_rng(0).normal(0, noise, (size, size))
    return draws - draws.T + curvature * draws @ draws.T


def run(folder: str, *arguments: str) -> Timing:
    environment = {k: x for k, x in os.environ.items() if "COMPILATION_CACHE" not in k}
    environment |= {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
    start = time.perf_counter()
    text = subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=environment
    )
    return Timing(text, 0, time.perf_counter() - start)


def one_round() -> list[Timing]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "game.npy"), game(4, 1, 0.2))
        commands = ("-c", "import jax"), DIAGNOSE, DIAGNOSE, (*DIAGNOSE, "--no-picture")
        timings = [run(folder, *command) for command in commands]
    assert timings[1].result == timings[2].result
    return timings


def main() -> None:
    heading("A first answer, in a new process")
    rounds = zip(*(one_round() for _ in range(ROUNDS)), strict=True)
    bare, first, second, plain = (min(x, key=lambda t: t.best) for x in rounds)
    show_time('python -c "import jax"', bare)
    show_time("jaxgames diagnose", first)
    show_ratio("times as long", first.best / bare.best, at_most=5)
    show_ratio("the second time", second.best / bare.best, at_most=3)
    show_ratio("without the picture", plain.best / bare.best)

    local = jg.Linearization(game(100, 0.1, 0.1), players=(50, 50))
    show_time("recommend on 100 variables", measure(lambda: jg.recommend(local), 1))


if __name__ == "__main__":
    main()
