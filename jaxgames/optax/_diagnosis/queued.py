"""Compiled calls that return at once, so that the host works beside the device."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
from jax.tree_util import Partial

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def queued_jit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """As `eqx.filter_jit`, but with no wait. The result must hold only arrays."""

    @functools.partial(jax.jit, static_argnums=(1, 2))
    def compiled(arrays: tuple, others: tuple, structure: Any) -> Result:
        return structure.unflatten(eqx.combine(arrays, others))()

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        leaves, structure = jax.tree.flatten(Partial(function, *args, **kwargs))
        return compiled(*eqx.partition(tuple(leaves), eqx.is_array), structure)

    return call
