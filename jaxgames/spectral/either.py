"""Elementwise functions that leave NumPy arrays in NumPy, where nothing is compiled."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def in_numpy(*values: Any) -> bool:
    """Whether some of the values are NumPy's, and none is JAX's."""
    kinds = [x for x in values if isinstance(x, (np.ndarray, np.generic, jax.Array))]
    return bool(kinds) and all(isinstance(x, (np.ndarray, np.generic)) for x in kinds)


def _either(name: str) -> Callable[..., Any]:
    return lambda *args: getattr(np if in_numpy(*args) else jnp, name)(*args)


asarray, exp, log = _either("asarray"), _either("exp"), _either("log")
maximum, sqrt, where = _either("maximum"), _either("sqrt"), _either("where")
