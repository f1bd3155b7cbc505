"""Elementwise functions that leave NumPy arrays in NumPy, where nothing is compiled."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np


def in_numpy(*values: Any) -> bool:
    """Whether some values are NumPy's, and the rest are plain numbers or types."""
    found = False
    for x in values:
        if isinstance(x, (np.ndarray, np.generic)):
            found = True
        elif not isinstance(x, (int, float, np.dtype)):
            return False
    return found


def _either(name: str) -> Callable[..., Any]:
    return lambda *args: getattr(np if in_numpy(*args) else jnp, name)(*args)


asarray, exp, log = _either("asarray"), _either("exp"), _either("log")
maximum, sqrt, where = _either("maximum"), _either("sqrt"), _either("where")
