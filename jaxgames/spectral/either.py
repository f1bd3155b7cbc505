"""Elementwise functions that leave NumPy arrays in NumPy, where nothing is compiled."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

_NUMPY, _PLAIN = (np.ndarray, np.generic), (int, float, np.dtype)


def in_numpy(*values: Any) -> bool:
    """Whether some values are NumPy's, and the rest are plain numbers or types."""
    found = False
    for x in values:
        if isinstance(x, _NUMPY):
            found = True
        elif not isinstance(x, _PLAIN):
            return False
    return found


def _either(name: str) -> Callable[..., Any]:
    by_numpy, by_jax = getattr(np, name), getattr(jnp, name)
    return lambda *args: (by_numpy if in_numpy(*args) else by_jax)(*args)


asarray, exp, log = _either("asarray"), _either("exp"), _either("log")
maximum, sqrt, where = _either("maximum"), _either("sqrt"), _either("where")
