"""How closed forms read their arguments.

Python and NumPy numbers are computed with NumPy in float64, whatever JAX's mode: a
rate of `1 - 1e-9` would not survive float32. If any argument is a JAX array, all are
computed with JAX in its dtype, so the same formula can be traced.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._checks import is_traced
from ..regions import Region, is_valid


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is a JAX array, else `numpy`."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def alike(*values: Any) -> list[Any]:
    """Real values as arrays of one library, floating dtype and shape."""
    xp = namespace(*values)
    dtypes = [x.dtype for x in values if isinstance(x, jax.Array)] or [np.dtype(float)]
    dtype = max([*dtypes, np.dtype("float32")], key=lambda dtype: dtype.itemsize)
    return xp.broadcast_arrays(*(xp.asarray(value, dtype=dtype) for value in values))


def parameters(region: Any, *names: str) -> list[Any]:
    """The named parameters of a region, `alike`; NaN if it is traced and invalid."""
    leaves, tree = jax.tree.flatten(region)
    region = tree.unflatten(alike(*leaves))
    values = [getattr(region, name) for name in names]
    if not is_traced(region):
        return values
    valid = is_valid(region)
    return [jnp.where(valid, value, jnp.nan) for value in values]


def require(holds: Any, value: Any, message: Callable[[], str]) -> Any:
    """`value` under an assumption: a failure raises if concrete, is NaN if traced."""
    if is_traced(holds):
        return jnp.where(holds, value, jnp.nan)
    if not np.all(holds):
        raise ValueError(message())
    return value


def expect(function: str, region: Any, *kinds: type, remedy: str = "") -> None:
    """Raise `TypeError` unless `region` is of one of the kinds a function covers."""
    if isinstance(region, kinds):
        return
    *others, last = (kind.__name__ for kind in kinds)
    listed = f"{', '.join(others)} or {last}" if others else last
    if isinstance(region, type) and issubclass(region, Region):
        got, remedy = f"the class {region.__name__}", "Call it with its parameters."
    else:
        got = repr(region)
    raise TypeError(f"{function} takes {listed}, got {got}. {remedy}".strip())


def ratio(top: Any, bottom: Any, otherwise: float) -> Any:
    """`top / bottom`, or `otherwise` where `bottom` is zero."""
    xp = namespace(top, bottom)
    return xp.where(bottom == 0, otherwise, top / xp.where(bottom == 0, 1, bottom))[()]


def positive(name: str, value: Any) -> Any:
    """`value`, which a formula needs to be above zero."""
    return require(value > 0, value, lambda: f"{name} must be positive, got {value}.")


def complex_of(x: Any, y: Any) -> Any:
    """`x + iy`, for parts that are `alike`."""
    return jax.lax.complex(x, y) if namespace(x, y) is jnp else np.add(x, 1j * y)
