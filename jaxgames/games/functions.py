"""Calling a user's functions, and checking what they return."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._trees import floats, map_floats, with_players

_NOT_TRACEABLE = """\
jaxgames traces a game's functions, so write them with jax.numpy. To keep NumPy or
other outside code, compute the field there and call it through jax.pure_callback:

    def field(z):
        return jax.pure_callback(numpy_field, z, z, vmap_method="sequential")

    jaxgames.solve(jaxgames.vector_field(field), z0=z0)

Such a field has no derivatives, unless you give it a jax.custom_jvp or custom_vjp."""


def call(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, with the remedy attached if JAX cannot trace it."""
    try:
        return function(*args)
    except (
        jax.errors.TracerArrayConversionError,
        jax.errors.ConcretizationTypeError,
    ) as error:
        if _NOT_TRACEABLE not in getattr(error, "__notes__", ()):
            error.add_note(_NOT_TRACEABLE)
        raise


def gradient(loss: Callable[[PyTree], Float[Array, ""]], z: PyTree) -> PyTree:
    """The direction of steepest ascent; for complex `z`, JAX gives its conjugate."""
    slope = eqx.filter_grad(loss)(z)
    return jax.tree.map(lambda x: x.conj() if jnp.iscomplexobj(x) else x, slope)


def shaped_like(name: str, value: PyTree, z: PyTree) -> PyTree:
    """`value`, which a user's function returned, in the structure and dtypes of `z`."""
    if isinstance(z, tuple | list) and isinstance(value, tuple | list):
        value = with_players(z, list(value)) if len(value) == len(z) else value
    try:
        value = map_floats(_of_shape, floats(z), value)
    except (TypeError, ValueError) as error:
        got, wanted = (jax.tree.map(jnp.shape, floats(t)) for t in (value, z))
        raise ValueError(
            f"{name} must return the structure and shapes of its input, {wanted}; "
            f"got {got}."
        ) from error

    def cast(x: Array, new: Array) -> Array:
        if jnp.iscomplexobj(new) and not jnp.iscomplexobj(x):
            raise TypeError(
                f"{name} returned complex numbers at a real point. Start from a "
                "complex point, such as z0 + 0j, or return the real part."
            )
        return new.astype(x.dtype)

    return map_floats(cast, floats(z), value)


def _of_shape(x: Array, value: Any) -> Array:
    value = jnp.asarray(value)
    if value.shape != x.shape:
        raise ValueError(f"shape {value.shape} is not {x.shape}")
    return value
