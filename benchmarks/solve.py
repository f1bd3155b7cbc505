"""`solve` against a hand-written `lax.while_loop`: `python -m benchmarks.solve`.

Both sides run the same method to the same tolerance, and evaluate the field as often.
Plain extragradient is the hard case: `jg.Extragradient` carries a velocity even at zero
momentum, so that no value recompiles, and the hand-written loop does not.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxgames as jg

from .harness import heading, measure, show_ratio, show_time

TOL, MAX_STEPS = 1e-8, 1_000_000


def payoff(x: Any, y: Any, A: Any, mu: Any) -> Any:
    """A strongly convex-concave function; a vector `A` couples entry by entry."""
    coupling = x @ (A @ y) if A.ndim == 2 else jnp.sum(A * x * y)
    return coupling + mu * (x @ x - y @ y) / 2


def field(z: Any, A: Any, mu: Any) -> Any:
    descent, ascent = jax.grad(payoff, (0, 1))(*z, A, mu)
    return descent, -ascent


def minus(z: Any, factor: Any, direction: Any) -> Any:
    return jax.tree.map(lambda a, b: a - factor * b, z, direction)


def extragradient(z: Any, memory: Any, g: Any, eta: Any, *args: Any) -> Any:
    return minus(z, eta, field(minus(z, eta, g), *args)), memory


def momentum(z: Any, velocity: Any, g: Any, eta: Any, *args: Any) -> Any:
    velocity = jax.tree.map(lambda v, g: -0.5 * v - eta * g, velocity, g)
    return jax.tree.map(jnp.add, z, velocity), velocity


def both(z: Any, velocity: Any, g: Any, eta: Any, *args: Any) -> Any:
    return momentum(z, velocity, field(minus(z, eta, g), *args), eta)


@jax.jit(static_argnums=0)
def by_hand(step: Callable[..., Any], z: Any, eta: Any, *args: Any) -> Any:
    def going(carry: Any) -> Any:
        _, _, (gx, gy), count = carry
        return (jnp.sqrt(gx @ gx + gy @ gy) > TOL) & (count < MAX_STEPS)

    def body(carry: Any) -> Any:
        z, memory, g, count = carry
        z, memory = step(z, memory, g, eta, *args)
        return z, memory, field(z, *args), count + 1

    start = z, jax.tree.map(jnp.zeros_like, z), field(z, *args), 0
    z, _, _, count = jax.lax.while_loop(going, body, start)
    return z, count


def compare(label: str, A: Any, mu: float, method: Any, step: Any) -> None:
    game, z0 = jg.minimax(payoff), (jnp.ones(len(A)), jnp.ones(len(A)))
    args = jnp.asarray(A), mu

    def solve(method: Any, z0: Any, args: Any) -> Any:
        return jg.solve(game, method, z0, TOL, MAX_STEPS, args)

    compiled, repeats = jax.jit(solve), 25 if len(A) <= 100 else 5
    ours = measure(lambda: compiled(method, z0, args), repeats)
    direct = measure(lambda: solve(method, z0, args), repeats)
    eta = float(method.step_size)
    theirs = measure(lambda: by_hand(step, z0, eta, *args), repeats)
    point, count = theirs.result
    assert ours.result.converged and ours.result.steps == count
    np.testing.assert_allclose(ours.result.point, point, atol=1e-12)
    heading(f"{method}, {label}, {int(count):,} steps")
    show_time("jg.solve under jax.jit", ours)
    show_time("jg.solve called directly, checking its arguments", direct)
    show_time("hand-written while_loop", theirs)
    show_ratio(
        "time against the hand-written loop", ours.best / theirs.best, at_most=1.2
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cases = [
        ("one variable a player", np.full(1, 0.1), 0.0005),
        ("dense 100 x 100", jg.problems.random_bilinear(100).B * 0.3, 0.02),
        ("dense 1,000 x 1,000", jg.problems.random_bilinear(1000).B * 0.5, 0.3),
        ("100,000 variables a player", np.linspace(0.1, 0.5, 100_000), 0.3),
    ]
    for label, A, mu in cases:
        compare(label, A, mu, jg.Extragradient(0.25), extragradient)
        compare(label, A, mu, jg.Extragradient(0.25, momentum=-0.5), both)
        compare(label, A, mu, jg.Momentum(0.25, -0.5), momentum)


if __name__ == "__main__":
    main()
