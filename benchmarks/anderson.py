"""Anderson mixing against extragradient and jaxopt, and its cost in a GAN step."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxgames as jg

from .harness import Timing, heading, measure, show_ratio, show_time

DISTANCE = 1e-5
MEMORY = 10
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
    baseline = race(label, lambda: run_ours(best, *problem), 2, repeats // 5)
    for alternating in (False, True):
        gda = jg.GDA(1.0, alternating)
        kind = "alternating" if alternating else "simultaneous"
        run = functools.partial(run_ours, jg.Anderson(gda, MEMORY), *problem)
        ours = race(f"Anderson, {kind}", run, 1, repeats)
        show_ratio("extragradient / Anderson", baseline.best / ours.best, at_least=10)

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


def gan() -> tuple[Any, Callable]:
    """The parameters and the field of a GAN on 28 x 28 images, of two MLPs."""
    keys = jax.random.split(jax.random.key(0))
    models = (
        eqx.nn.MLP(64, 784, 400, 2, final_activation=jnp.tanh, key=keys[0]),
        eqx.nn.MLP(784, "scalar", 430, 2, jax.nn.leaky_relu, key=keys[1]),
    )
    params, rest = eqx.partition(models, eqx.is_array)

    def logits(generator: Any, critic: Any, images: Any, noise: Any) -> Any:
        generator, critic = eqx.combine((generator, critic), rest)
        return jax.vmap(critic)(images), jax.vmap(lambda z: critic(generator(z)))(noise)

    def generator_loss(*arguments: Any) -> jax.Array:
        return jnp.mean(jax.nn.softplus(-logits(*arguments)[1]))

    def critic_loss(*arguments: Any) -> jax.Array:
        real, fake = logits(*arguments)
        return jnp.mean(jax.nn.softplus(-real) + jax.nn.softplus(fake))

    return params, jg.nash([generator_loss, critic_loss]).field


def train(optimizer: Any, batch: int) -> tuple[Timing, float]:
    """The time of one Anderson cycle's steps, and the state's size in copies."""
    params, field = gan()

    @functools.partial(jax.jit, donate_argnums=0)
    def step(carry: Any, images: Any, key: Any) -> Any:
        params, state = carry
        grads = field(params, images, jax.random.normal(key, (batch, 64)))
        updates, state = optimizer.update(grads, state, params)
        return optax.apply_updates(params, updates), state

    images = jax.random.uniform(jax.random.key(1), (batch, 784), minval=-1)
    keys = list(jax.random.split(jax.random.key(2), MEMORY + 1))
    carry = params, optimizer.init(params)
    copies = optax.tree.size(carry[1]) / optax.tree.size(params)

    def cycle() -> Any:
        nonlocal carry
        for key in keys:
            carry = step(carry, images, key)
        return carry[0]

    timing = measure(cycle, repeats=3)
    assert jnp.isfinite(optax.tree.norm(timing.result))
    return timing, copies


def gan_step(batch: int) -> None:
    size = optax.tree.size(gan()[0])
    heading(f"{MEMORY + 1} GAN steps, {size:,} parameters, batch {batch}, float32")
    adam = optax.adam(2e-4, b1=0.0, b2=0.9)
    alone, own_copies = train(adam, batch)
    mixed, copies = train(optax.chain(adam, jg.optax.anderson(MEMORY)), batch)
    show_time("Adam", alone)
    show_time(f"Adam and Anderson with memory {MEMORY}", mixed)
    show_ratio("time with Anderson / without", mixed.best / alone.best, at_most=1.25)
    show_ratio("extra state / parameters", copies - own_copies, at_most=2 * MEMORY + 3)


def main() -> None:
    with jax.enable_x64(True):
        bilinear(100, repeats=25)
        bilinear(1000, repeats=3)
    for batch in (64, 256, 1024):
        gan_step(batch)


if __name__ == "__main__":
    main()
