"""Extragradient around any optimiser."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import PyTree

from .._trees import add, subtract, where, zeros_like
from ._arguments import (
    GradFn,
    cast_like,
    checked_optimizer,
    gradient_function,
    initial_point,
    required_params,
)
from ._composition import check_half_step, check_last, check_looking_state
from ._driver import driver
from ._states import ExtragradientState


def extragradient(
    inner: optax.GradientTransformation,
    *,
    extrapolation: optax.GradientTransformation | None = None,
) -> optax.GradientTransformationExtraArgs:
    """Look ahead with an optimiser, then step from the start with the gradient there.

    `extragradient(optax.adam(...))` is ExtraAdam. `update` needs `params`, and has
    two forms:

    - `update(grads, state, params)` takes half a step, so successive calls
      extrapolate and then step, and a training loop needs no change. After an odd
      number of calls, `eval_params` gives the true iterate.
    - `update(grads, state, params, grad_fn=grad_fn)` takes a whole step, and calls
      `grad_fn(params)` for the second gradient.

    Put clipping, scaling and `project` inside `inner`, so that both halves get them,
    and `optax.MultiSteps` outside. `inner` receives the extra arguments of `update`.

    Args:
        inner: The optimiser. Its moments and schedules advance at both half-steps.
        extrapolation: A separate optimiser for the look-ahead; each of the two then
            advances once a step. `jaxgames.Extragradient(η, γ, β)` is
            `extragradient(momentum(η, β), extrapolation=optax.sgd(γ))`.

    Examples:
        >>> optimizer = jg.optax.extragradient(optax.sgd(0.5))
        >>> x, grad_fn = jnp.array(1.0), jax.grad(lambda x: x**2 / 2)
        >>> state = optimizer.init(x)
        >>> updates, state = optimizer.update(grad_fn(x), state, x, grad_fn=grad_fn)
        >>> float(optax.apply_updates(x, updates))
        0.75
    """
    inner = checked_optimizer("inner", inner)
    scout = None
    if extrapolation is not None:
        scout = checked_optimizer("extrapolation", extrapolation)

    def init(params: PyTree) -> ExtragradientState:
        point = initial_point(params)
        scout_state = optax.EmptyState() if scout is None else scout.init(point)
        inner_state = inner.init(point)
        check_looking_state(inner_state if scout is None else scout_state)
        return ExtragradientState(
            jnp.array(False), zeros_like(point), inner_state, scout_state
        )

    def step(
        grads: PyTree, state: ExtragradientState, start: PyTree, extra: dict[str, Any]
    ) -> tuple[PyTree, ExtragradientState]:
        update = driver().around(inner.update)
        move, new = update(grads, state.inner_state, start, **extra)
        new = cast_like(new, state.inner_state)
        return cast_like(move, start), state._replace(inner_state=new)

    def look(
        grads: PyTree, state: ExtragradientState, start: PyTree, extra: dict[str, Any]
    ) -> tuple[PyTree, ExtragradientState]:
        if scout is None:
            return step(grads, state, start, extra)
        update = driver().around(scout.update)
        move, new = update(grads, state.extrapolation_state, start, **extra)
        new = cast_like(new, state.extrapolation_state)
        return cast_like(move, start), state._replace(extrapolation_state=new)

    def half_step(
        grads: PyTree, state: ExtragradientState, point: PyTree, extra: dict[str, Any]
    ) -> tuple[PyTree, ExtragradientState]:
        second = state.extrapolated
        start = where(second, state.anchor, point)
        if scout is None:
            move, new = step(grads, state, start, extra)
        else:
            move, new = jax.lax.cond(
                second,
                lambda: step(grads, state, start, extra),
                lambda: look(grads, state, start, extra),
            )
        # In this order the way back from the look-ahead adds no rounding of its own
        # near the anchor, and a projection onto zero lands on zero.
        move = subtract(add(start, move), point)
        return move, new._replace(extrapolated=~second, anchor=start)

    def update(
        updates: PyTree,
        state: Any,
        params: PyTree = None,
        *,
        grad_fn: GradFn | None = None,
        **extra: Any,
    ) -> tuple[PyTree, ExtragradientState]:
        point = required_params("extragradient", params)
        check_last("extragradient", state, whole=grad_fn is not None)
        if grad_fn is None:
            looking = state.inner_state if scout is None else state.extrapolation_state
            check_half_step(looking)
            move, state = half_step(updates, state, point, extra)
        else:
            gradient = gradient_function("extragradient", grad_fn, params)
            driver().charge(lambda: 1)
            ahead, state = look(updates, state, point, extra | {"grad_fn": gradient})

            def gradient_ahead(z: PyTree) -> PyTree:
                return gradient(add(z, ahead))

            extra["grad_fn"] = gradient_ahead
            move, state = step(gradient_ahead(point), state, point, extra)
            state = state._replace(extrapolated=jnp.zeros_like(state.extrapolated))
        return cast_like(move, updates), state

    return optax.GradientTransformationExtraArgs(init, update)
