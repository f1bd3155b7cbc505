"""Extragradient around any optimiser."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, PyTree

from .._trees import add, subtract, where, zeros_like
from ._arguments import (
    GradFn,
    cast_like,
    checked_optimizer,
    coordinates,
    gradient_function,
    is_absent,
    required_params,
)


class ExtragradientState(NamedTuple):
    """While `extrapolated`, the parameters are a look-ahead from `anchor`."""

    extrapolated: Bool[Array, ""]
    anchor: PyTree
    inner_state: optax.OptState
    extrapolation_state: optax.OptState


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

    Put clipping, scaling and `project` inside `inner`, so that both halves get them.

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
        point = coordinates(params)
        scout_state = optax.EmptyState() if scout is None else scout.init(point)
        return ExtragradientState(
            jnp.array(False), zeros_like(point), inner.init(point), scout_state
        )

    def step(
        grads: PyTree, state: ExtragradientState, start: PyTree, extra: dict[str, Any]
    ) -> tuple[PyTree, ExtragradientState]:
        move, new = inner.update(grads, state.inner_state, start, **extra)
        new = cast_like(new, state.inner_state)
        return cast_like(move, start), state._replace(inner_state=new)

    def look(
        grads: PyTree, state: ExtragradientState, start: PyTree, extra: dict[str, Any]
    ) -> tuple[PyTree, ExtragradientState]:
        if scout is None:
            return step(grads, state, start, extra)
        move, new = scout.update(grads, state.extrapolation_state, start, **extra)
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
        if grad_fn is None:
            move, state = half_step(updates, state, point, extra)
        else:
            gradient = gradient_function("extragradient", grad_fn, params)
            move, state = look(updates, state, point, extra)
            move, state = step(gradient(add(point, move)), state, point, extra)
            state = state._replace(extrapolated=jnp.zeros_like(state.extrapolated))
        return cast_like(move, updates), state

    return optax.GradientTransformationExtraArgs(init, update)


def eval_params(state: optax.OptState, params: PyTree) -> PyTree:
    """The true iterate, for evaluation and export, between two half-steps too.

    To resume training, save `params` and `state` themselves.

    Args:
        state: An optimiser's state. `extragradient` may be anywhere in it, or absent.
        params: The current parameters.

    Examples:
        >>> optimizer = jg.optax.extragradient(optax.sgd(0.5))
        >>> x = jnp.array(1.0)
        >>> updates, state = optimizer.update(x, optimizer.init(x), x)
        >>> x = optax.apply_updates(x, updates)
        >>> float(x), float(jg.optax.eval_params(state, x))
        (0.5, 1.0)
    """

    def is_ours(node: Any) -> bool:
        return isinstance(node, ExtragradientState)

    for node in filter(is_ours, jax.tree.leaves(state, is_leaf=is_ours)):
        params = _anchored(node, params)
    return params


def _anchored(state: ExtragradientState, params: PyTree) -> PyTree:
    def choose(anchor: Any, param: Any) -> Any:
        if is_absent(anchor):
            return param
        # A state that came out of vmap has one flag for each run.
        flag = jnp.asarray(state.extrapolated)
        flag = flag.reshape(flag.shape + (1,) * (anchor.ndim - flag.ndim))
        return jnp.where(flag, anchor, param)

    return jax.tree.map(choose, state.anchor, params, is_leaf=is_absent)
