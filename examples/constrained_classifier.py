"""A classifier under a constraint, trained through its Lagrangian.

On the Wisconsin breast cancer data (Wolberg, Street and Mangasarian), logistic
regression minimises its loss on benign tumours while its loss on malignant ones stays
under a limit. SciPy's SLSQP solves the same problem for comparison.

Example: python -m examples.constrained_classifier --steps 2000
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.optimize
from jaxtyping import Array, PyTree
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer

import jaxgames as jg

from .common import Step, command_line, count, save, train

LIMIT, RIDGE, RATE = 0.05, 0.01, 0.3


def tumours() -> tuple[Array, Array]:
    """Standardised features and a constant, for benign and for malignant tumours."""
    features, benign = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    features = np.column_stack([features, np.ones(len(features))])
    return jnp.asarray(features[benign == 1]), jnp.asarray(features[benign == 0])


def objective(weights: Array, data: Any) -> Array:
    """The loss on benign tumours, with a ridge."""
    return jnp.mean(jax.nn.softplus(data[0] @ weights)) + RIDGE / 2 * weights @ weights


def excess(weights: Array, data: Any) -> Array:
    """The loss on malignant tumours, less its limit."""
    return jnp.mean(jax.nn.softplus(-data[1] @ weights)) - LIMIT


def lagrangian(params: PyTree, data: Any) -> Array:
    """The weights minimise it, and a non-negative multiplier maximises it."""
    weights = params["weights"]
    return objective(weights, data) + params["multiplier"] * excess(weights, data)


def make_step(optimizer: Any) -> Step:
    """An ordinary optax step: one gradient, whichever the optimiser."""

    def step(params: PyTree, state: Any, data: Any, key: Array) -> tuple[PyTree, Any]:
        grads = jax.grad(lagrangian)(params, data)
        updates, state = optimizer.update(grads, state, params)
        return optax.apply_updates(params, updates), state

    return step


def scipy_solution(data: Any) -> np.ndarray:
    """The constrained minimum by SLSQP, in float64."""
    with jax.enable_x64():
        data = tuple(jnp.asarray(part, dtype=float) for part in data)
        value, slack = jax.jit(objective), jax.jit(lambda w, data: -excess(w, data))
        limit = {"type": "ineq", "fun": slack, "jac": jax.jit(jax.grad(slack))}
        found = scipy.optimize.minimize(
            value,
            np.zeros(data[0].shape[1]),
            args=(data,),
            jac=jax.jit(jax.grad(value)),
            constraints=limit | {"args": (data,)},
            method="SLSQP",
            options={"ftol": 1e-15, "maxiter": 1000},
        )
    if not found.success:
        raise RuntimeError(f"SLSQP failed: {found.message}")
    return found.x


def main(argv: Sequence[str] | None = None) -> dict[str, float]:
    """Train and draw. Returns each optimiser's distance from SciPy's weights."""
    parser = command_line(__doc__, "constrained_classifier")
    parser.add_argument("--steps", type=count, default=10_000, help="[10000]")
    options = parser.parse_args(argv)

    data = tumours()
    best = scipy_solution(data)
    non_negative = jg.optax.project(optax.projections.projection_non_negative)

    def both(optimizer: optax.GradientTransformation) -> Any:
        multiplier = optax.chain(optimizer, non_negative)
        return jg.optax.players(
            {"weights": optimizer, "multiplier": multiplier}, maximize="multiplier"
        )

    optimizers = {
        "Descent-ascent": both(optax.sgd(RATE)),
        "Optimistic": both(jg.optax.optimistic(RATE)),
        "Extragradient": jg.optax.extragradient(both(optax.sgd(RATE))),
    }

    def report(name: str, weights: Any) -> float:
        distance = float(np.linalg.norm(np.asarray(weights) - best))
        print(
            f"{name:<16}objective {objective(weights, data):.6f}"
            f"  malignant loss {excess(weights, data) + LIMIT:.6f}"
            f"  distance {distance:.1e}"
        )
        return distance

    report("SLSQP", jnp.asarray(best))
    start = {"weights": jnp.zeros(len(best)), "multiplier": jnp.zeros(())}
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    scores = {}
    for (name, optimizer), style in zip(
        optimizers.items(), ["o", "-", "--"], strict=True
    ):
        path = {0: start}
        params = train(
            make_step(optimizer),
            optimizer,
            start,
            data,
            steps=options.steps,
            key=jax.random.key(0),
            title=name,
            watch=path.__setitem__,
        )
        scores[name] = report(name, params["weights"])
        gaps = [np.linalg.norm(np.asarray(p["weights"]) - best) for p in path.values()]
        ax.semilogy(list(path), gaps, style, label=name)
    ax.set(xlabel="gradient evaluations", ylabel="distance from SLSQP's weights")
    ax.legend()
    save(figure, options.picture)
    return scores


if __name__ == "__main__":
    main()
