"""What the two GAN examples share: the optimisers compared, and one training step."""

from typing import Any

import equinox as eqx
import optax
from jaxtyping import Array, PyTree

import jaxgames as jg

from .common import Step


def optimizers(rate: float) -> dict[str, optax.GradientTransformation]:
    """Optimisers for the parameters `(generator, critic)`."""
    adam = optax.adam(rate, b1=0.0, b2=0.9)
    negative = optax.chain(
        optax.scale_by_adam(b1=0.0, b2=0.9), jg.optax.momentum(rate, -0.5)
    )
    return {
        "Adam": adam,
        "Alternating": jg.optax.alternate(
            {"critic": negative, "generator": negative}, ("generator", "critic")
        ),
        "ExtraAdam": jg.optax.extragradient(adam),
        "Anderson": optax.chain(adam, jg.optax.anderson(memory=10)),
        "Damped-Anderson": optax.chain(
            adam, jg.optax.anderson(memory=10, damping=0.5, regularization=0.1)
        ),
    }


def make_step(game: jg.Game, optimizer: Any, name: str) -> Step:
    """A step on a game whose losses take `(generator, critic, data, key)`.

    Each step costs one evaluation of both players' gradients. So it is half a step of
    ExtraAdam, but a whole round of alternation, which takes `grad_fn`.
    """

    def step(params: PyTree, state: Any, data: Any, key: Array) -> tuple[PyTree, Any]:
        def grad_fn(params: PyTree) -> PyTree:
            return game.field(params, data, key)  # Each player's own gradient.

        extra = {"grad_fn": grad_fn} if name == "Alternating" else {}
        updates, state = optimizer.update(grad_fn(params), state, params, **extra)
        return eqx.apply_updates(params, updates), state

    return step
