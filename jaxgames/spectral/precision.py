"""The floating-point type that an analysis works in."""

import contextlib
import functools
from collections.abc import Callable, Generator
from typing import Any

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._settings import own_settings


def working_dtype(*trees: PyTree) -> np.dtype:
    """The widest float among the arrays, float32 at least; else JAX's default.

    Python numbers, which modules keep as NumPy float64 scalars, have no say.
    """
    sizes = [
        jnp.finfo(x.dtype).bits
        for x in jax.tree.leaves(trees)
        if eqx.is_inexact_array(x) and not _is_plain_number(x)
    ]
    return jnp.result_type(np.float32 if sizes and max(sizes) <= 32 else float)


def _is_plain_number(x: Any) -> bool:
    if isinstance(x, np.ndarray | np.generic):
        return x.ndim == 0 and x.dtype == np.float64
    return x.weak_type


def cast(tree: PyTree, dtype: Any) -> PyTree:
    """Every real or complex number of a tree as an array of the given precision."""

    def convert(x: Any) -> Any:
        if not (isinstance(x, float) or eqx.is_inexact_array(x)):
            return x
        wanted = np.result_type(dtype, np.complex64) if jnp.iscomplexobj(x) else dtype
        return x.astype(wanted) if isinstance(x, jax.Array) else np.asarray(x, wanted)

    return jax.tree.map(convert, tree)


@contextlib.contextmanager
def on_host() -> Generator[None, None, None]:
    """Compute at once, in float64 on this process's CPU; for small problems."""
    with own_settings(x64=True), jax.default_device(_host_device()):
        yield


def _host_device() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return _private_cpu()


@functools.cache
def _private_cpu() -> Any:
    """A CPU though `JAX_PLATFORMS` names none, since a TPU has no true float64."""
    from jaxlib.xla_client import make_cpu_client

    return make_cpu_client(num_devices=1).local_devices()[0]


@functools.cache
def _quick_options() -> dict[str, Any]:
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def host_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` for small problems, where compiling takes longer than running.

    XLA's older code generator for CPUs takes half the time, so it is used if present.
    """
    return jax.jit(function, compiler_options=_quick_options())
