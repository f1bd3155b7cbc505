"""Running the library's own programs apart from the caller's JAX settings."""

import contextlib
from collections.abc import Iterator

import jax
import jax.core
import numpy as np
from jax.sharding import Mesh, get_abstract_mesh

moves_data = jax.transfer_guard("allow")
"""Decorates a function that takes numbers from the host, or reads some back."""


@contextlib.contextmanager
def own_settings(*, x64: bool) -> Iterator[None]:
    """Compute at once, compiled, outside any mesh, and with no debugging checks.

    Sweeps and searches move data between host and device by design, and a NaN or an
    infinity in a cell is one of their results. The settings are those of this thread.
    """
    with (
        jax.core.eval_context(),
        _no_mesh(),
        jax.enable_x64(x64),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


def _no_mesh() -> contextlib.AbstractContextManager:
    if get_abstract_mesh().empty:  # Setting it anyway would miss JAX's caches.
        return contextlib.nullcontext()
    return jax.set_mesh(Mesh(np.empty((), object), ()))
