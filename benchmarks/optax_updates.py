"""`momentum` and `optimistic` against optax's own, on a million parameters."""

import functools
from typing import Any

import jax
import numpy as np
import optax

import jaxgames as jg

from .harness import Timing, heading, measure, show_ratio, show_time

LEAVES, SHAPE, STEPS, ROUNDS = 4, (500, 500), 100, 15


def runner(optimizer: optax.GradientTransformation) -> Any:
    """A function that takes `STEPS` jitted steps from one start, as a loop would."""
    start, *grads = (
        list(jax.random.normal(key, (LEAVES, *SHAPE)))
        for key in jax.random.split(jax.random.key(0), 3)
    )

    @functools.partial(jax.jit, donate_argnums=0)
    def step(carry: Any, grads: Any) -> Any:
        params, state = carry
        updates, state = optimizer.update(grads, state, params)
        return optax.apply_updates(params, updates), state

    def run() -> Any:
        carry = [leaf.copy() for leaf in start], optimizer.init(start)
        for index in range(STEPS):
            carry = step(carry, grads[index % 2])
        return carry[0]

    return run


def compare(name: str, ours: Any, theirs: Any) -> None:
    """Time the two in alternation, so that both meet the same load."""
    runs = runner(ours), runner(theirs)
    rounds = [[measure(run, repeats=1) for run in runs] for _ in range(ROUNDS)]
    mine, other = (
        Timing(side[0].result, side[0].first, min(timing.best for timing in side))
        for side in zip(*rounds, strict=True)
    )
    np.testing.assert_allclose(mine.result, other.result, atol=1e-4)
    show_time(f"{name}, jaxgames", mine)
    show_time(f"{name}, optax", other)
    show_ratio("jaxgames / optax", mine.best / other.best, at_most=1.1)


def main() -> None:
    heading(f"{STEPS} updates of {LEAVES * np.prod(SHAPE):,} parameters, float32")
    compare("momentum", jg.optax.momentum(0.01, -0.5), optax.sgd(0.01, -0.5))
    compare(
        "optimistic", jg.optax.optimistic(0.01), optax.optimistic_gradient_descent(0.01)
    )


if __name__ == "__main__":
    main()
