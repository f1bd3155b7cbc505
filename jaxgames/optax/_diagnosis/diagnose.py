"""How far training is from blowing up, and why."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import PyTree

from ..._checks import integer, is_traced
from ..._flat import precision_of
from .._arguments import coordinates
from .._closures import Optimizer
from .._frozen import check_smooth
from .._separate import Optimizers
from .._states import ExtragradientState, ProjectState, nodes_of
from .gains import BLOW_UP
from .miniature import Groups, Habits, Model, Replay, groups_of, habits, replay
from .reduction import Reduction, depth_of, model_of, reduce
from .result import Diagnosis, Finding, summary

# The multiples of the learning rates tried, times the strongest mode.
_STRENGTHS = 2.0 ** np.arange(-9, 5.1, 1 / 3)


def diagnose(
    optimizer: Optimizers,
    state: optax.OptState,
    params: PyTree,
    grad_fn: Callable[..., PyTree],
    batches: Iterable[Any] | None = None,
    *,
    products: int = 10,
    steps: int = 50,
) -> Diagnosis:
    """How far the learning rates can rise, and how much of the dynamics is rotation.

    Call it from a training loop, outside `jit`; it needs no equilibrium and forms no
    Jacobian. A few products with the Jacobian give a small linear model of the game,
    as the optimiser's present preconditioner scales it. The optimiser itself is then
    run on that model at many multiples of its rates. It compiles once for a `grad_fn`,
    so pass the same function each time, and the data in `batches`.

    Args:
        optimizer: Any chain that is linear once its second moments are held: SGD, Adam,
            RMSProp and their kin, with clipping, schedules, `players`, `alternate` or
            `extragradient`. Others are refused. A dict or tuple of chains stands for
            a loop with separate optimisers that take turns in that order; `state` and
            `params` then have the same keys.
        state: Its present state; of an `nnx.Optimizer`, the `.opt_state`.
        params: The present parameters.
        grad_fn: `grad_fn(params, batch)` gives the gradients that `optimizer.update`
            takes. Without `batches` it is `grad_fn(params)`.
        batches: A list of batches, or an array of random keys. Three show the spread.
        products: The Jacobian-vector products for a batch, and the copies of the
            parameters held. Players who take turns or differ in momentum each need
            that many products.
        steps: A run blows up if its gradient becomes 10 times as long within this many
            steps.

    Examples:
        >>> optimizer = jg.optax.players(optax.sgd(0.1), maximize=1)
        >>> z, grad_fn = (jnp.ones(()), jnp.ones(())), jax.grad(lambda z: z[0] * z[1])
        >>> found = jg.optax.diagnose(optimizer, optimizer.init(z), z, grad_fn)
        >>> print(f"{found.headroom:.1f} {found.rotation:.2f} {found.growth:.3f}")
        3.1 1.00 1.005
    """
    products = integer("products", minimum=4)(products)
    steps = integer("steps", minimum=2)(steps)
    arguments, point = _checked(grad_fn, batches), coordinates(params)
    if is_traced(state, point, arguments):
        raise TypeError("diagnose needs concrete values; call it outside jit.")
    leaves = jax.tree.leaves(point)
    if not leaves or any(jnp.iscomplexobj(x) for x in leaves):
        raise ValueError("params must hold real floating-point arrays.")
    chain = Optimizer.of(optimizer)
    check_smooth(chain, chain.typical_numbers(), point)
    groups, momentum = _read(jax.device_get(habits(chain, state, point)))
    size, eps = sum(x.size for x in leaves), precision_of(point)

    def examine(reduction: Reduction) -> Callable[[], Finding]:
        """Start the runs on a batch's model; the result waits for them."""
        reduction = jax.device_get(reduction)
        depth, is_whole = depth_of(reduction, min(eps, 1e-6))
        if not np.isfinite(reduction.hessenberg[:depth, :depth]).all():
            raise ValueError("The gradient, its derivative or the state is not finite.")
        shallow = depth if is_whole or depth == size else 3 * depth // 4
        models = [model_of(reduction, x, products) for x in (depth, shallow)]
        values, vectors, matrix = _modes(models[0].matrix)
        matrices = matrix, _modes(models[1].matrix)[2]
        models = [x._replace(matrix=y) for x, y in zip(models, matrices, strict=True)]
        factors = _STRENGTHS / (abs(values).max() or 1)
        dtype = reduction.hessenberg.dtype
        both = jax.tree.map(lambda *x: np.array(x, dtype), *models)
        runs = replay(chain, state, point, groups, both, factors.astype(dtype), steps)
        return lambda: _finding(
            reduction, values, vectors, both, factors, jax.device_get(runs)
        )

    reductions = [
        reduce(chain, state, params, grad_fn, batch, groups, products)
        for batch in arguments
    ]
    remarks = []
    if nodes_of(state, ProjectState):
        remarks.append("projections are left out, which is wrong if one is active.")
    findings = [finish() for finish in [*map(examine, reductions)]]
    looks_ahead = bool(nodes_of(state, ExtragradientState))
    return summary(findings, momentum, looks_ahead, remarks)


def _checked(grad_fn: Any, batches: Iterable[Any] | None) -> list[tuple[Any, ...]]:
    """The further arguments of `grad_fn`, for each batch."""
    if not callable(grad_fn):
        raise TypeError(
            "grad_fn must be the function that computes the gradients, such as "
            f"jax.grad(loss); got a {type(grad_fn).__name__}."
        )
    if batches is None:
        return [()]
    if isinstance(batches, tuple | Mapping):
        raise TypeError(
            f"batches must be a list of batches, got a {type(batches).__name__}. For "
            "one batch, write [batch]."
        )
    if arguments := [(batch,) for batch in batches]:
        return arguments
    raise ValueError("batches is empty.")


def _read(found: Habits) -> tuple[Groups, float]:
    """The groups of leaves and the largest momentum, or a refusal."""
    if found.mixes:
        raise ValueError(
            "The optimiser mixes coordinates, as consensus does through J'. diagnose "
            "cannot follow that; use spectral_radius(from_optax(...), linearize(...))."
        )
    paths = np.asarray(found.paths)
    groups = groups_of(paths)
    if not groups:
        raise ValueError("The optimiser moves nothing: is its learning rate 0 now?")
    first, second, _ = paths[0][:, [group[0] for group in groups]]
    return groups, float(np.max(second / first) - 2)


def _modes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors, and the matrix without negative curvature."""
    values, vectors = np.linalg.eig(matrix)
    negative = np.where(np.real(values) < -1e-9 * abs(values).max(), np.real(values), 0)
    if negative.any():
        matrix = matrix - ((vectors * negative) @ np.linalg.pinv(vectors)).real
    return values, vectors, matrix


def _headroom(factors: np.ndarray, lengths: np.ndarray, limit: float) -> float:
    """The first factor at which the gradient passes a limit, between those tried."""
    peaks = np.log(np.nan_to_num(lengths, nan=1e30, posinf=1e30).max(axis=1) + 1e-30)
    over = np.flatnonzero(peaks > math.log(limit))
    if not len(over):
        return math.inf
    around = slice(max(over[0] - 1, 0), over[0] + 1)
    return float(np.interp(math.log(limit), peaks[around], factors[around]))


def _finding(
    reduction: Reduction,
    values: np.ndarray,
    vectors: np.ndarray,
    models: Model,
    factors: np.ndarray,
    runs: Replay,
) -> Finding:
    grads, start = np.asarray(runs.grads), models.start[0]
    with np.errstate(all="ignore"):
        squares = np.einsum("...i,...i", grads @ models.metric[:, None], grads)
    lengths = np.sqrt(abs(squares), dtype=float)
    headroom = _headroom(factors, lengths[0], BLOW_UP)
    low, high = (_headroom(factors, lengths[0], x * BLOW_UP) for x in (0.5, 2))
    last = grads[0, min(np.searchsorted(factors, headroom), len(factors) - 1), -1]
    both = np.nan_to_num(np.stack([start, last], axis=1), posinf=0, neginf=0)
    now, blown = abs(np.linalg.lstsq(vectors, both)[0].T)
    limit, strongest = values[np.argmax(blown * abs(values))], abs(values).max() or 1
    return Finding(
        headroom=headroom,
        rotation=float(now**2 @ abs(np.imag(values)) / (now**2 @ abs(values) or 1)),
        negative_curvature=float(max(-np.real(values).min(), 0) / strongest),
        growth=float(max(abs(np.linalg.eigvals(runs.matrix.astype(float))).max(), 1)),
        is_limited_by_rotation=bool(abs(limit.imag) > 0.3 * abs(limit)),
        shallow_headroom=_headroom(factors, lengths[1], BLOW_UP),
        softness=high / low if math.isfinite(high) else math.inf,
        shrinkage=float(reduction.shrinkage),
    )
