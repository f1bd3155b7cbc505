"""A digit classifier trained against an attacker who may change each pixel by ε.

The game is min over weights, max over perturbations, of the cross-entropy: equation
(45) of He, Zhao, Xi, Ho and Saad, Solve Minimax Optimization by Anderson Acceleration.

Example: python -m examples.robust_classifier --steps 500
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PyTree
from matplotlib.figure import Figure

import jaxgames as jg

from .common import Step, add_search, command_line, compare, count, digits, save, train

EPSILON, ATTACK_TURNS, BATCH, WIDTH, HELD_OUT = 0.1, 5, 64, 128, 1000
RATES = 3e-3, 1e-2, 3e-2


def loss(params: PyTree, images: Array, classes: Array) -> Array:
    """The cross-entropy on perturbed images."""
    logits = jax.vmap(params["model"])(jnp.clip(images + params["attack"], 0, 1))
    return optax.softmax_cross_entropy_with_integer_labels(logits, classes).mean()


def attacker(epsilon: Any, step_size: Any) -> optax.GradientTransformation:
    """Signed gradient steps that stay within ε."""
    box = partial(optax.projections.projection_box, lower=-epsilon, upper=epsilon)
    return optax.chain(optax.sign_sgd(step_size), jg.optax.project(box))


def against_attacker(learner: optax.GradientTransformation) -> Any:
    """The attacker takes several turns, then the learner one."""
    return jg.optax.alternate(
        {"attack": attacker(EPSILON, 2.5 * EPSILON / ATTACK_TURNS), "model": learner},
        turns={"attack": ATTACK_TURNS, "model": 1},
        maximize="attack",
    )


def make_step(optimizer: Any) -> Step:
    """One round on a new batch, which the attacker starts from nothing."""

    def step(params: PyTree, state: Any, data: Any, key: Array) -> tuple[PyTree, Any]:
        rows = jax.random.randint(key, (BATCH,), 0, len(data[0]))
        params = {**params, "attack": jnp.zeros_like(params["attack"])}

        arrays, rest = eqx.partition(params, eqx.is_array)

        def grad_fn(arrays: PyTree) -> PyTree:
            whole = eqx.combine(arrays, rest)
            return eqx.filter_grad(loss)(whole, data[0][rows], data[1][rows])

        grads = grad_fn(arrays)
        updates, state = optimizer.update(grads, state, arrays, grad_fn=grad_fn)
        return eqx.apply_updates(params, updates), state

    return step


@eqx.filter_jit
def accuracy(model: Any, data: Any, epsilon: Array, steps: Array) -> Array:
    """The accuracy after an attack: FGSM if it has one step, else PGD."""
    images, classes = data
    optimizer = attacker(epsilon, 2.5 * epsilon / steps.astype(epsilon.dtype))

    def ascend(_: Array, carry: Any) -> Any:
        attack, state = carry
        grads = jax.grad(lambda a: -loss({"model": model, "attack": a}, *data))(attack)
        updates, state = optimizer.update(grads, state, attack)
        return attack + updates, state

    start = jnp.zeros_like(images)
    attack, _ = jax.lax.fori_loop(0, steps, ascend, (start, optimizer.init(start)))
    logits = jax.vmap(model)(jnp.clip(images + attack, 0, 1))
    return jnp.mean(logits.argmax(axis=1).astype(classes.dtype) == classes)


def optimizers(steps: int) -> dict[str, Any]:
    """Each optimiser as a function of its rate, which it keeps in its state."""

    def adam(rate: Any) -> optax.GradientTransformation:
        decay = optax.scale_by_schedule(optax.cosine_decay_schedule(1.0, steps))
        return optax.chain(optax.adam(rate, b1=0.0, b2=0.9), decay)

    def mixed(memory: int, rate: Any) -> optax.GradientTransformation:
        return against_attacker(optax.chain(adam(rate), jg.optax.anderson(memory)))

    builders = {
        "No-attacker": lambda rate: jg.optax.players(
            {"attack": optax.set_to_zero(), "model": adam(rate)}
        ),
        "Adam": lambda rate: against_attacker(adam(rate)),
        "Anderson-10": lambda rate: mixed(10, rate),
    }
    return {name: optax.inject_hyperparams(x) for name, x in builders.items()}


def main(argv: Sequence[str] | None = None) -> dict[tuple[str, str], np.ndarray]:
    """Train and draw. Returns each seed's accuracies at ε = 0, 0.1 and 0.2."""
    parser = command_line(__doc__, "robust_classifier")
    parser.add_argument("--steps", type=count, default=500, help="[500]")
    parser.add_argument("--pgd-steps", type=count, default=20, help="in scoring [20]")
    add_search(parser, RATES)
    options = parser.parse_args(argv)

    images, classes = digits()
    images = jnp.asarray(images.reshape(len(images), -1), dtype=float)
    unseen = images[:HELD_OUT], jnp.asarray(classes[:HELD_OUT])
    data = images[HELD_OUT:], jnp.asarray(classes[HELD_OUT:])
    builders = optimizers(options.steps)
    steps = {name: make_step(build(1.0)) for name, build in builders.items()}
    attacks = {"FGSM": jnp.array(1), "PGD": jnp.array(options.pgd_steps)}
    epsilons = np.array([0, EPSILON, 2 * EPSILON])

    def run(name: str, rate: float, seed: int) -> Any:
        first, second = jax.random.split(jax.random.key(seed))
        start = {
            "model": eqx.nn.MLP(784, 10, WIDTH, 2, key=first),
            "attack": jnp.zeros((BATCH, 784)),
        }
        step, optimizer = steps[name], builders[name](rate)
        title = f"{name}, rate {rate:g}, seed {seed}"
        return train(
            step, optimizer, start, data, steps=options.steps, key=second, title=title
        )["model"]

    def correct(model: Any, attack: str, epsilon: float) -> float:
        length = attacks[attack if epsilon else "FGSM"]
        return float(accuracy(model, unseen, jnp.array(float(epsilon)), length))

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    scores = {}
    print(f"Accuracy on {HELD_OUT} unseen digits, a row for each of ε = {epsilons}")
    for name in builders:
        # Each is tuned for the attack that it is trained against.
        met = 0.0 if name == "No-attacker" else EPSILON
        rate, models = compare(
            partial(run, name),
            options.rates,
            options.seeds,
            lambda model, met=met: -correct(model, "PGD", met),
        )
        for ax, attack in zip(axes, attacks, strict=True):
            table = np.array(
                [[correct(x, attack, e) for e in epsilons] for x in models]
            )
            scores[name, attack] = table
            print(f"{name}, rate {rate:g}, {attack}\n{table.T.round(3)}", flush=True)
            ax.plot(epsilons, table.mean(axis=0), "o-", label=name)
            ax.set(title=attack, xlabel="ε of the attack", xticks=epsilons)
    axes[0].set(ylabel="accuracy on unseen digits", ylim=(0, 1))
    axes[0].legend(loc="lower left")
    figure.suptitle(f"Trained against ε = {EPSILON}")
    save(figure, options.picture)
    return scores


if __name__ == "__main__":
    main()
