"""`solve` with no settings on twelve problems: `python -m benchmarks.equilibria`.

Name problems on the command line to run only those. Times leave out compilation, and a
dash marks a rival that fails the problem's check.
"""

import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import root

import jaxgames as jg

from .classic_problems import BUILDERS, Classic
from .harness import heading, measure, show_ratio

RIGHT, SMALL, STARTS = 1e-3, 100, 20
COLUMNS = (
    *("Problem", "Variables", "Evaluations", "Prototype", "Field × 1e3", "× 1e-3"),
    *("Random starts", "Float32 error", "Time", "AdaptiveExtragradient"),
    *("root", "linprog"),
)


def solver(problem: Classic, method: Any = None) -> Callable[..., jg.Solution]:
    game = jg.vector_field(
        lambda z, scale: scale * problem.field(z), projection=problem.project
    )
    run = jax.jit(lambda z0, scale: jg.solve(game, method, z0, None, 100_000, (scale,)))
    return lambda z0=problem.start, scale=1.0: run(z0, scale)


def is_right(problem: Classic, point: Any) -> bool:
    point = np.asarray(point, float)
    return bool(np.isfinite(point).all() and problem.error(point) < RIGHT)


def count(problem: Classic, found: jg.Solution) -> str:
    right = found.converged and is_right(problem, found.point)
    return f"{int(found.evaluations):,}" if right else "FAILED"


def timed(problem: Classic, find: Callable[[], Any]) -> str:
    timing = measure(find, repeats=5 if problem.start.size <= SMALL else 0)
    return f"{timing.best * 1e3:,.2f} ms" if is_right(problem, timing.result) else "–"


def by_root(problem: Classic) -> str:
    """Powell's hybrid method on the natural residual, with its exact Jacobian."""

    def residual(z: Any) -> Any:
        return z - problem.project(z - problem.field(z))

    value, jacobian = jax.jit(residual), jax.jit(jax.jacfwd(residual))
    jax.block_until_ready((value(problem.start), jacobian(problem.start)))
    options = {"maxfev": 200 if problem.start.size <= SMALL else 30}
    return timed(
        problem, lambda: root(value, problem.start, jac=jacobian, options=options).x
    )


def from_random_starts(problem: Classic, solve: Callable[..., jg.Solution]) -> str:
    """Gaussian starts around the usual one, with a spread of its own size or 1."""
    spread = max(1, abs(problem.start).max())
    noise = np.random.default_rng(1).normal(size=(STARTS, problem.start.size))
    runs = [solve(problem.start + spread * row) for row in noise]
    verdicts = [is_right(problem, run.point) for run in runs if run.converged]
    wrong = verdicts.count(False)
    return f"{sum(verdicts)} of {STARTS}" + (f", {wrong} WRONG" if wrong else "")


def in_float32(problem: Classic) -> str:
    with jax.enable_x64(False):
        found = solver(problem)(jnp.asarray(problem.start))
    error = problem.error(np.asarray(found.point, float))
    return f"{error:.0e}" if found.converged else "FAILED"


def row(build: Callable[[], Classic]) -> tuple[list[str], float]:
    name, problem = build.__name__, build()
    solve, rival = solver(problem), solver(problem, jg.AdaptiveExtragradient())
    found, small = solve(), problem.start.size <= SMALL
    rival(np.full_like(problem.start, np.nan))  # This compiles, and ends at once.
    cells = [
        *(name, f"{problem.start.size:,}", count(problem, found)),
        f"{problem.reference:,}",
        *(count(problem, solve(scale=scale)) for scale in (1e3, 1e-3)),
        from_random_starts(problem, solve) if small else "",
        in_float32(build()) if small else "",
        timed(problem, lambda: solve().point),
        timed(problem, lambda: rival().point),
        by_root(problem),
        timed(problem, problem.by_linprog) if problem.by_linprog else "",
    ]
    return cells, int(found.evaluations) / problem.reference


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    names = sys.argv[1:] or [build.__name__ for build in BUILDERS]
    builders, ratios = {build.__name__: build for build in BUILDERS}, []
    heading("solve(game, z0=z0)")
    print("|", " | ".join(COLUMNS), "|\n|" + " --- |" * len(COLUMNS))
    for name in names:
        cells, ratio = row(builders[name])
        ratios.append(ratio)
        print("|", " | ".join(cells), "|", flush=True)
    mean = float(np.exp(np.mean(np.log(ratios))))
    show_ratio("evaluations against the prototype, geometric mean", mean, at_most=1.1)


if __name__ == "__main__":
    main()
