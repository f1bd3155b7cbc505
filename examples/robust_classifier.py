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

from .common import Step, command_line, count, digits, save, train

EPSILON, ATTACK_TURNS, BATCH, WIDTH, RATE, HELD_OUT = 0.1, 5, 64, 128, 2e-3, 1000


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

        def grad_fn(params: PyTree) -> PyTree:
            return eqx.filter_grad(loss)(params, data[0][rows], data[1][rows])

        grads = grad_fn(params)
        updates, state = optimizer.update(grads, state, params, grad_fn=grad_fn)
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


def main(argv: Sequence[str] | None = None) -> dict[tuple[str, str], np.ndarray]:
    """Train and draw. Returns the accuracies at ε = 0, 0.05, 0.1, 0.15 and 0.2."""
    parser = command_line(__doc__, "robust_classifier")
    parser.add_argument("--steps", type=count, default=2000, help="[2000]")
    parser.add_argument("--pgd-steps", type=count, default=40, help="in scoring [40]")
    options = parser.parse_args(argv)

    images, classes = digits()
    images = jnp.asarray(images.reshape(len(images), -1), dtype=float)
    unseen = images[:HELD_OUT], jnp.asarray(classes[:HELD_OUT])
    data = images[HELD_OUT:], jnp.asarray(classes[HELD_OUT:])
    first, second = jax.random.split(jax.random.key(0))
    start = {
        "model": eqx.nn.MLP(784, 10, WIDTH, 2, key=first),
        "attack": jnp.zeros((BATCH, 784)),
    }
    adam = optax.adam(optax.cosine_decay_schedule(RATE, options.steps), b1=0.0, b2=0.9)
    optimizers = {
        "Adam, no attacker": jg.optax.players(
            {"attack": optax.set_to_zero(), "model": adam}
        ),
        "Adam": against_attacker(adam),
        "Anderson on Adam": against_attacker(optax.chain(adam, jg.optax.anderson(10))),
    }

    epsilons = np.linspace(0, 0.2, 5)
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    scores = {}
    print(f"Accuracy on {HELD_OUT} unseen digits at ε = {epsilons}")
    for name, optimizer in optimizers.items():
        step, steps = make_step(optimizer), options.steps
        params = train(
            step, optimizer, start, data, steps=steps, key=second, title=name
        )
        attacks = {"FGSM": jnp.array(1), "PGD": jnp.array(options.pgd_steps)}
        for ax, (attack, length) in zip(axes, attacks.items(), strict=True):
            scores[name, attack] = row = np.array(
                [
                    accuracy(params["model"], unseen, jnp.array(e), length)
                    for e in epsilons
                ]
            )
            print(f"{name:<19}{attack:<6}{row.round(3)}", flush=True)
            ax.plot(epsilons, row, "o-", label=name)
            ax.set(title=attack, xlabel="ε of the attack", xticks=epsilons)
    axes[0].set(ylabel="accuracy on unseen digits", ylim=(0, 1))
    axes[0].legend(loc="lower left")
    figure.suptitle(f"Trained against ε = {EPSILON}")
    save(figure, options.picture)
    return scores


if __name__ == "__main__":
    main()
