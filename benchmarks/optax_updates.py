"""The optax transformations against optax's own, on a million parameters."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxgames as jg
from examples import image_gan

from .harness import Timing, heading, measure, show_ratio, show_time

LEAVES, SHAPE, STEPS, MEMORY, IMAGE = 4, (500, 500), 10, 10, (28, 28, 1)

Gan = tuple[Any, jg.Game]


def in_turn(runs: list[Callable[[], Any]], rounds: int) -> list[Timing]:
    """Time the functions in alternation, so that all meet the same load."""
    timings = [measure(run, repeats=0) for run in runs]
    for _ in range(rounds):
        for index, run in enumerate(runs):
            new, old = measure(run, repeats=0), timings[index]
            timings[index] = Timing(new.result, old.first, min(new.best, old.best))
    return timings


def trainer(
    optimizer: Any, params: Any, gradient: Callable, inputs: list[Any]
) -> Callable[[], Any]:
    """A function that trains on, by one jitted step for each input."""

    @functools.partial(jax.jit, donate_argnums=0)
    def step(carry: Any, given: Any) -> Any:
        params, state = carry
        updates, state = optimizer.update(gradient(params, given), state, params)
        return optax.apply_updates(params, updates), state

    carry = jax.tree.map(jnp.copy, params), optimizer.init(params)

    def run() -> Any:
        nonlocal carry
        for given in inputs:
            carry = step(carry, given)
        return carry[0]

    return run


def compare(name: str, ours: Any, theirs: Any) -> None:
    """Time two equal optimisers on gradients that cost nothing."""
    start, one, two = map(
        list, jax.random.normal(jax.random.key(0), (3, LEAVES, *SHAPE))
    )
    grads = [one, two] * (STEPS // 2)
    runs = [trainer(each, start, lambda _, g: g, grads) for each in (ours, theirs)]
    mine, other = in_turn(runs, rounds=200)
    np.testing.assert_allclose(mine.result, other.result, rtol=1e-3, atol=1e-3)
    show_time(f"{name}, jaxgames", mine)
    show_time(f"{name}, optax", other)
    show_ratio("jaxgames / optax", mine.best / other.best, at_most=1.1)


def convolutional_gan() -> Gan:
    """The image example's WGAN-GP, widened. He et al. time a GAN of this kind."""
    keys = jax.random.split(jax.random.key(0))
    params = (
        image_gan.Generator(keys[0], IMAGE, 91),
        image_gan.Critic(keys[1], IMAGE, 91),
    )
    return params, image_gan.GAMES["WGAN-GP"]


def dense_gan(batch: int) -> Gan:
    """Two MLPs. A weight meets each image once, so the gradient is at its cheapest."""
    keys = jax.random.split(jax.random.key(0))
    models = (
        eqx.nn.MLP(64, 784, 400, 2, final_activation=jnp.tanh, key=keys[0]),
        eqx.nn.MLP(784, "scalar", 430, 2, jax.nn.leaky_relu, key=keys[1]),
    )
    params, rest = eqx.partition(models, eqx.is_array)

    def logits(generator: Any, critic: Any, data: Any, key: Any) -> Any:
        images, noise = (
            data[:batch].reshape(batch, -1),
            jax.random.normal(key, (batch, 64)),
        )
        generator, critic = eqx.combine((generator, critic), rest)
        return jax.vmap(critic)(images), jax.vmap(lambda z: critic(generator(z)))(noise)

    def generator_loss(*arguments: Any) -> jax.Array:
        return jnp.mean(jax.nn.softplus(-logits(*arguments)[1]))

    def critic_loss(*arguments: Any) -> jax.Array:
        real, fake = logits(*arguments)
        return jnp.mean(jax.nn.softplus(-real) + jax.nn.softplus(fake))

    return params, jg.nash([generator_loss, critic_loss])


def gan_step(name: str, gan: Gan, rounds: int) -> None:
    """Time a whole cycle of Anderson mixing, whose steps differ in cost."""
    params, game = gan
    size = optax.tree.size(params)
    heading(f"{MEMORY + 1} GAN steps: {name}, {size:,} parameters, float32")
    data = jax.random.uniform(jax.random.key(1), (1024, *IMAGE), minval=-1)
    inputs = [(data, key) for key in jax.random.split(jax.random.key(2), MEMORY + 1)]
    adam = optax.adam(2e-4, b1=0.0, b2=0.9)
    both = adam, optax.chain(adam, jg.optax.anderson(MEMORY))
    runs = [
        trainer(each, params, lambda z, args: game.field(z, *args), inputs)
        for each in both
    ]
    alone, mixed = in_turn(runs, rounds)
    assert jnp.isfinite(optax.tree.norm((alone.result, mixed.result)))
    show_time("Adam", alone)
    show_time(f"Anderson on Adam, memory {MEMORY}", mixed)
    show_ratio("time with Anderson / without", mixed.best / alone.best, at_most=1.25)
    own, total = (optax.tree.size(jax.eval_shape(each.init, params)) for each in both)
    show_ratio("extra state / parameters", (total - own) / size, at_most=2 * MEMORY + 3)


def main() -> None:
    heading(f"{STEPS} updates of {LEAVES * np.prod(SHAPE):,} parameters, float32")
    compare("momentum", jg.optax.momentum(0.01, -0.5), optax.sgd(0.01, -0.5))
    compare(
        "optimistic", jg.optax.optimistic(0.01), optax.optimistic_gradient_descent(0.01)
    )
    gan_step(f"convolutional, batch {image_gan.BATCH}", convolutional_gan(), rounds=2)
    gan_step("dense, batch 1024", dense_gan(1024), rounds=3)
    gan_step("dense, batch 64", dense_gan(64), rounds=10)


if __name__ == "__main__":
    main()
