"""Anderson mixing as a link of a chain."""

from typing import Any

import jax
import optax
from jaxtyping import PyTree

from .._settings import moves_data
from ..methods.mixing.mixer import Mixer
from ..methods.mixing.tables import like
from ..methods.parts import Count, first_count, value_at
from ._arguments import (
    ScalarOrSchedule,
    cast_like,
    initial_point,
    is_placeholder,
    required_params,
)
from ._composition import check_mixing
from ._states import AndersonState


@moves_data
def anderson(
    memory: int = 10,
    *,
    restart: bool = True,
    damping: ScalarOrSchedule = 0.0,
    regularization: ScalarOrSchedule | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Replace each update by a step from the best mix of the recent parameters.

    It mixes all players together, and needs `params`. Only `project` may follow it in a
    chain, and must if the parameters are constrained. After `optax.sgd` it follows
    `Anderson(GDA(...))`; after Adam it is the GDA-AM that He et al. train GANs with.
    Earlier links keep their own state, which is not mixed: to accelerate a method
    together with its velocity, use `from_method(Anderson(method))`.

    The state holds at most `2 * memory + 2` copies of the parameters, in their dtypes
    and shardings. Donate it to the jitted training step, or each step copies it all.

    Args:
        memory: The most differences kept. Under `optax.inject_hyperparams`, name it
            in `static_args`.
        restart: Whether to empty a full table, or else to drop only its oldest entry.
        damping: The share of the plain update in each move, from 0 to 1 (no mixing).
            On noisy gradients mixing acts like averaging, which damping offsets. A
            number or a schedule.
        regularization: A ridge on the mixing weights, relative to the size of the
            updates. It keeps noise from causing long jumps: try 0.1 to 1. A number or
            a schedule.

    Examples:
        >>> optimizer = optax.chain(optax.sgd(0.1), jg.optax.anderson(memory=1))
        >>> x = jnp.array(5.0)
        >>> state = optimizer.init(x)
        >>> for _ in range(2):
        ...     updates, state = optimizer.update(x - 2, state, x)
        ...     x = optax.apply_updates(x, updates)
        >>> round(float(x), 9)
        2.0
    """

    def mixer_at(count: Count) -> Mixer:
        settings = value_at(damping, count), value_at(regularization, count)
        return Mixer(memory, restart, *settings)

    first = mixer_at(first_count())

    def init(params: PyTree) -> Any:
        if is_placeholder(params):
            return AndersonState(first_count(), None)._replace(history=0)
        x = jax.tree.leaves(initial_point(params))
        return AndersonState(first_count(), first.init(x) if x else None)

    def update(
        updates: PyTree, state: Any, params: PyTree = None, **_: Any
    ) -> tuple[PyTree, Any]:
        point = required_params("anderson", params)
        x, structure = jax.tree.flatten(point)
        if not x:
            return updates, state
        check_mixing(state)
        f = jax.tree.leaves(cast_like(updates, point))
        move, history = mixer_at(state.steps).step(state.history, x, f)
        state = AndersonState(optax.safe_increment(state.steps), history)
        return structure.unflatten(like(move, x)), state

    return optax.GradientTransformationExtraArgs(init, update)
