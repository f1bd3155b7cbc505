"""Anderson against extragradient and jaxopt: `python -m benchmarks.anderson`."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxgames as jg

from .harness import Timing, heading, measure, show_ratio, show_time

DISTANCE = 1e-5
MEMORY, LARGER_MEMORIES = 10, (20, 30)
RIDGES = (1e-5, 1e-10, 1e-15, 1e-20)
MOST_STEPS = 20_000


def bilinear_game(n: int) -> tuple[Any, Any, Any]:
    """A game with singular values evenly in [0.1, 1], a start and the solution."""
    b, c, x, y = np.random.default_rng(0).standard_normal((4, n))
    game = jg.problems.bilinear(jg.problems.random_bilinear(n).B, b, c)
    return jax.tree.map(jnp.asarray, (game, (x, y), game.solution))


def distance(z: Any, solution: Any) -> jax.Array:
    return optax.tree.norm(optax.tree.sub(z, solution))


def iterate(
    step: Callable, point: Callable, state: Any, solution: Any, most: int
) -> Any:
    """The loop that all contestants share: its steps and the distance reached."""

    def unfinished(carry: Any) -> jax.Array:
        count, state = carry
        return (distance(point(state), solution) > DISTANCE) & (count < most)

    count, state = jax.lax.while_loop(
        unfinished, lambda carry: (carry[0] + 1, step(carry[1])), (0, state)
    )
    return count, distance(point(state), solution)


@jax.jit
def run_ours(method: Any, game: Any, start: Any, solution: Any) -> Any:
    step = functools.partial(method.step, game)
    return iterate(step, lambda s: s.point, method.init(start), solution, MOST_STEPS)


@jax.jit
def run_jaxopt(ridge: float, gda: Any, game: Any, start: Any, solution: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        import jaxopt

    solver = jaxopt.AndersonAcceleration(
        lambda z: gda.step(game, gda.init(z)).point, history_size=MEMORY, ridge=ridge
    )
    first = jaxopt.OptStep(start, solver.init_state(start))
    return iterate(
        lambda s: solver.update(*s), lambda s: s.params, first, solution, 1500
    )


def race(label: str, run: Callable[[], Any], cost: int, repeats: int) -> Timing:
    timing = measure(run, repeats)
    steps, reached = timing.result
    assert reached <= DISTANCE, f"{label} stopped at a distance of {reached}"
    show_time(f"{label}, {cost * int(steps)} evaluations", timing)
    return timing


def bilinear(n: int, repeats: int) -> None:
    heading(f"A distance of {DISTANCE:g} on a bilinear game, n = {n}, float64")
    problem = bilinear_game(n)
    # |1 - iησ - η²σ²|² = 1 - η²σ² + η⁴σ⁴ is then the same at both ends of the spectrum.
    best = jg.Extragradient((1 + 0.1**2) ** -0.5)
    label = f"extragradient at {float(best.step_size):.3f}"
    baseline = race(label, lambda: run_ours(best, *problem), 2, repeats // 2)
    for alternating in (False, True):
        gda = jg.GDA(1.0, alternating)
        kind = "alternating" if alternating else "simultaneous"
        run = functools.partial(run_ours, jg.Anderson(gda, MEMORY), *problem)
        ours = race(f"Anderson, {kind}", run, 1, repeats)
        show_ratio("extragradient / Anderson", baseline.best / ours.best)
        times = [ours.best]
        for memory in LARGER_MEMORIES:
            run = functools.partial(run_ours, jg.Anderson(gda, memory), *problem)
            times.append(race(f"with memory {memory}", run, 1, repeats).best)
        show_ratio("at the best memory", baseline.best / min(times), at_least=10)

        tries = {ridge: run_jaxopt(ridge, gda, *problem) for ridge in RIDGES}
        steps = {
            ridge: int(k) for ridge, (k, left) in tries.items() if left <= DISTANCE
        }
        if not steps:
            print(f"  jaxopt, {kind}: did not get there at any of the ridges {RIDGES}")
            continue
        ridge = min(steps, key=steps.__getitem__)
        run = functools.partial(run_jaxopt, ridge, gda, *problem)
        theirs = race(f"jaxopt, {kind}, ridge {ridge:g}", run, 1, repeats)
        show_ratio("jaxopt / Anderson", theirs.best / ours.best, at_least=1)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    bilinear(100, repeats=100)
    bilinear(1000, repeats=5)


if __name__ == "__main__":
    main()
