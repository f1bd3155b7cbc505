"""Compiling a stage for the local devices, and keeping them busy."""

import collections
import math
import os
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from .cache import Cache
from .chunks import even_size, pieces
from .stages import Stage

_MOST_THREADS = 16
_SHARED, _SPLIT = PartitionSpec(), PartitionSpec("chunks")
_compiled: Cache[Any] = Cache(64)


def working_dtype(dtype: Any) -> np.dtype:
    """The precision of a sweep: float64, unless asked otherwise or on a TPU."""
    if dtype is None:
        return np.dtype("float32" if jax.default_backend() == "tpu" else "float64")
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype must be 'float32' or 'float64', got {dtype!r}.")


def streams() -> int:
    """How many calls can run at once: on a lone CPU device, one for each core."""
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


def chunk_function(
    stage: Stage, outer: Sequence[str], inner: Sequence[str], block: int
) -> Callable[..., dict[str, Array]]:
    """The function from arrays, scalars and the axes of one chunk to flat results.

    The target is built once for each combination of the `outer` axes, and is the same
    for all the cells of the `inner` ones, which are vectorised `block` at a time.
    """

    def compute(
        arrays: list[Any], scalars: dict[str, Array], axes: dict[str, Array]
    ) -> dict[str, Array]:
        kernel, (method, deferred, *others) = stage.open(arrays)

        def on_target(place: dict[str, Array]) -> dict[str, Array]:
            target = stage.build(deferred, scalars | place)

            def build(cell: dict[str, Array]) -> tuple[Any, ...]:
                values = scalars | place | cell
                parts = (method, target, *others)
                return tuple(stage.build(part, values) for part in parts)

            cells = _product(axes, inner)
            return _in_blocks(lambda some: kernel.block(build, some), cells, block)

        if outer:
            together = max(block // math.prod(len(axes[name]) for name in inner), 1)
            results = _in_blocks(jax.vmap(on_target), _product(axes, outer), together)
        else:
            results = on_target({})
        variables = kernel.variables(stage.dtype).items()
        return {name: results[name].astype(x.dtype).ravel() for name, x in variables}

    return compute


def _product(axes: dict[str, Array], names: Sequence[str]) -> dict[str, Array]:
    """Every combination of some axes. With none, there is one unnamed cell."""
    if not names:
        return {"": jnp.zeros(1)}
    grids = jnp.meshgrid(*(axes[name] for name in names), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}


def _aligned(size: int) -> int:
    """A block size rounded up, by under a sixteenth, to fill vector registers.

    XLA's loops on CPU are three times slower over an odd number of cells.
    """
    lanes = min(2 ** (size // 32).bit_length(), 16)
    return pieces(size, lanes) * lanes


def _in_blocks(function: Callable, cells: dict[str, Array], most: int) -> Any:
    """Apply a batched function to one block after another, repeating the last cell."""
    length = len(next(iter(cells.values())))
    size = _aligned(even_size(length, most))
    count = pieces(length, size)
    if size == length:
        return function(cells)
    blocks = {
        name: jnp.pad(x, (0, count * size - length), "edge").reshape(count, size)
        for name, x in cells.items()
    }
    results = jax.lax.map(function, blocks)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], results)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), "chunks")


def placed(tree: Any, *, split: bool = False) -> Any:
    """Arrays on this process's devices: a copy on each, or split along their rows."""
    if jax.local_device_count() == 1:
        return jax.device_put(tree)
    return jax.device_put(tree, NamedSharding(_mesh(), _SPLIT if split else _SHARED))


def compiled(
    stage: Stage, outer: tuple[str, ...], inner: tuple[str, ...], block: int, *args: Any
) -> Callable[..., dict[str, Array]]:
    """`chunk_function` for one chunk a device, stacked along the axes' first dimension.

    The arguments are `placed`. The devices exchange nothing, so each leaves a loop as
    soon as its own cells end.
    """
    devices = tuple(jax.local_devices())

    def compile_() -> Any:
        compute = chunk_function(stage, outer, inner, block)

        def on_device(arrays: Any, scalars: Any, axes: Any) -> dict[str, Array]:
            return compute(arrays, scalars, {name: x[0] for name, x in axes.items()})

        if len(devices) == 1:
            return jax.jit(on_device).lower(*args).compile()
        specs = (_SHARED, _SHARED, _SPLIT)
        sharded = jax.shard_map(
            on_device, mesh=_mesh(), in_specs=specs, out_specs=_SPLIT, check_vma=False
        )
        return jax.jit(sharded).lower(*args).compile()

    shapes = tuple(x.shape for x in args[-1].values())
    precision = getattr(jax.config, "jax_default_matmul_precision", None)
    key = stage.key, outer, inner, block, shapes, devices, precision
    return _compiled.get(key, compile_)


def in_threads(jobs: Iterable[Callable[[], int]]) -> Generator[int, None, None]:
    """The results of jobs, in order, with few under way at any time.

    One thread more than there are streams lets results be written while the devices
    work. After an error or an interrupt, the jobs that have begun are finished.
    """
    threads = streams() + 1
    waiting: collections.deque[Future[int]] = collections.deque()
    pool = ThreadPoolExecutor(threads, "jaxgames")
    try:
        for job in jobs:
            waiting.append(pool.submit(job))
            if len(waiting) >= 4 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
