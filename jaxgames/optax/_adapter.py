"""Any method as a gradient transformation."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, PyTree

from .._trees import subtract
from ..games import Game
from ..methods import Anderson
from ..methods.method import Method, checked_method
from ._arguments import (
    GradFn,
    cast_like,
    checked_order,
    gradient_function,
    initial_point,
    is_masked,
    is_placeholder,
    is_same,
    required_params,
)
from ._composition import MIXED_ALONE
from ._driver import driver
from ._labels import check_complete, mask_of, merge, owners


class MethodState(NamedTuple):
    """The method's state as bare arrays, which every checkpoint format can hold."""

    arrays: tuple[Array, ...]
    failed: Bool[Array, ""]


class _Gradients(Game):
    """The game that a training loop shows through `grads` and `grad_fn`."""

    evaluate: Callable[[PyTree], PyTree] = eqx.field(static=True)

    @property
    def players(self) -> None:
        return None

    def field(self, z: PyTree, *args: Any) -> PyTree:
        return self.evaluate(z)


def from_method(
    method: Method, labels: Any = None, *, order: Sequence[Hashable] | None = None
) -> optax.GradientTransformationExtraArgs:
    """Turn any `jaxgames.Method`, such as a tuned one, into a transformation.

    One `update` is one step of the method, with the gradients as its field; wrap it in
    `players` if someone maximises. It needs `params`. If the method asks for the field
    anywhere but at `params`, it needs `grad_fn=` too. `optax.tree.get(state, "failed")`
    tells whether the last step's inner solve failed.

    The method's settings are schedules only where it takes them, as for step sizes.
    To schedule another, build the method under `optax.inject_hyperparams`.

    Args:
        method: The method.
        labels: Who owns what, as in `players`. It is used with `order`.
        order: The labels of the method's first player, second player and so on, for
            alternation or one step size a player. A tuple of parameters needs none.

    Examples:
        >>> optimizer = jg.optax.from_method(jg.Extragradient(0.5))
        >>> x, grad_fn = jnp.array(1.0), jax.grad(lambda x: x**2 / 2)
        >>> state = optimizer.init(x)
        >>> updates, state = optimizer.update(grad_fn(x), state, x, grad_fn=grad_fn)
        >>> float(optax.apply_updates(x, updates))
        0.75
    """
    method = checked_method(method)
    name = f"from_method({type(method).__name__})"
    if order is None and labels is not None:
        raise ValueError(
            "labels needs order, which says who is the method's first player and who "
            "its second, as in order=('generator', 'critic')."
        )
    order = checked_order(order)

    def running() -> Method:
        return method.limit() if driver().at_limit else method

    def split(tree: PyTree) -> PyTree:
        if order is None:
            return tree
        owned = owners(labels, tree)
        return tuple(eqx.filter(tree, mask_of(label, owned)) for label in order)

    def join(z: PyTree, point: PyTree) -> PyTree:
        if order is None:
            return z
        return merge(owners(labels, point), dict(zip(order, z, strict=True)))

    def init(params: PyTree) -> Any:
        if is_placeholder(params):
            return MethodState((), jnp.array(False))._replace(arrays=0)
        point = initial_point(params)
        if isinstance(method, Anderson) and is_masked(point):
            warnings.warn(MIXED_ALONE, UserWarning, stacklevel=2)
        if order is not None:
            check_complete("order", order, owners(labels, point))
        elif getattr(method, "alternating", False) and not isinstance(point, tuple):
            raise ValueError(
                "An alternating method needs the order of play. Name the players, as "
                "in from_method(method, order=('generator', 'critic'))."
            )
        # Copies, because a buffer shared with the parameters cannot be donated twice.
        arrays = map(jnp.array, jax.tree.leaves(running().init(split(point))))
        return MethodState(tuple(arrays), jnp.array(False))

    def update(
        updates: PyTree,
        state: Any,
        params: PyTree = None,
        *,
        grad_fn: GradFn | None = None,
        **_: Any,
    ) -> tuple[PyTree, MethodState]:
        point = required_params(name, params)
        start = split(point)

        def field(z: PyTree) -> PyTree:
            if is_same(z, start):
                return split(cast_like(updates, point))
            return split(gradient_function(name, grad_fn, params)(join(z, point)))

        structure = jax.tree.structure(jax.eval_shape(running().init, start))
        before = jax.tree.unflatten(structure, state.arrays)
        # The loop owns the parameters, and may have projected them since.
        before = eqx.tree_at(lambda s: s.point, before, start)
        driver().charge(lambda: method.evaluations_per_step - 1)
        after = running().step(_Gradients(field), before)
        arrays = cast_like(tuple(jax.tree.leaves(after)), tuple(state.arrays))
        failed = jnp.asarray(getattr(after, "failed", False))
        move = subtract(join(after.point, point), point)
        return cast_like(move, updates), MethodState(arrays, failed)

    return optax.GradientTransformationExtraArgs(init, update)
