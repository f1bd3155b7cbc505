"""Derivatives of functions that may have only a forward or only a reverse rule."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr
from jaxtyping import Array, Float, PyTree


def reverse_only(function: Callable[[PyTree], PyTree], x: PyTree) -> bool:
    """Whether the derivative at `x` goes through a `jax.custom_vjp` rule."""
    program = jax.make_jaxpr(lambda x, v: jax.jvp(function, (x,), (v,))[1])
    return _has_reverse_rule(program(x, x))


def _has_reverse_rule(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(_has_reverse_rule, value))
    return isinstance(value, Jaxpr | ClosedJaxpr) and any(
        equation.primitive.name == "custom_lin"
        or _has_reverse_rule(list(equation.params.values()))
        for equation in value.eqns
    )


def linearized(
    function: Callable[[PyTree], PyTree], x: PyTree
) -> tuple[PyTree, Callable[[PyTree], PyTree]]:
    """`jax.linearize`, which transposes the reverse rule if there is no other."""
    if not reverse_only(function, x):
        return jax.linearize(function, x)
    value, pull = jax.vjp(function, x)
    push = jax.linear_transpose(lambda cotangent: pull(cotangent)[0], value)
    return value, lambda tangent: push(tangent)[0]


def applicable(
    linear: Callable[[Array], Array], like: Array
) -> Callable[[Array], Array]:
    """A linear map that can be evaluated, even if it holds a reverse-only rule."""
    if not _has_reverse_rule(jax.make_jaxpr(linear)(like)):
        return linear
    pull = jax.linear_transpose(linear, like)
    return lambda x: jax.linear_transpose(lambda y: pull(y)[0], like)(x)[0]


def dense_jacobian(
    function: Callable[[Array], Array], x: Float[Array, " n"]
) -> Float[Array, "m n"]:
    """The Jacobian of a map between real vectors, at full precision."""
    with jax.default_matmul_precision("highest"):
        return (jax.jacrev if reverse_only(function, x) else jax.jacfwd)(function)(x)
