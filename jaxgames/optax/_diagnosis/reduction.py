"""The preconditioned Jacobian in a Krylov space of the gradient.

If the optimiser's first move is `-G g` for a diagonal `G`, the operator is
`sign(G) √|G| J √|G|`. It is similar to `G J`, and symmetric for a game that is the
minimisation of one loss, so that no rotation is seen where there is none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from ..._derivatives import linearized
from ..._flat import flatten, length
from ..._krylov import arnoldi
from .._arguments import coordinates, gradient_function
from .._closures import Optimizer
from .gains import Gains, Sample
from .miniature import Groups, Model
from .queued import queued_jit

# The share of a random vector in the start, for modes that the gradient leaves out.
_NUDGE = 0.05


class Reduction(NamedTuple):
    """An operator `A` in an orthonormal basis `Q`, whose rows are split into groups.

    Attributes:
        hessenberg: `Q'AQ`.
        grams: `Qᵢ'Qᵢ` for each group.
        blocks: `Qᵢ'AQⱼ`, for all groups `j` but the last.
        rest: `Qᵢ'r`, where `r` is what the basis leaves of the last product.
        metrics: As `grams`, but without the scaling by `√|G|`.
        entries: The rows of each `Qᵢ` at the places of `sample`.
        shrinkage: The length of the real move over that of the linear one.
    """

    hessenberg: Float[Array, "k k"]
    grams: Float[Array, "groups k k"]
    blocks: Float[Array, "groups-1 groups k k"]
    rest: Float[Array, "groups k"]
    metrics: Float[Array, "groups k k"]
    entries: Float[Array, "groups k s"]
    sample: Sample
    shrinkage: Float[Array, ""]


@queued_jit
def reduce(
    optimizer: Optimizer,
    state: optax.OptState,
    params: PyTree,
    grad_fn: Callable[..., PyTree],
    batch: tuple[Any, ...],
    groups: Groups,
    products: int,
) -> Reduction:
    """Arnoldi's iteration, and a further product a step for each further group."""
    point = coordinates(params)
    gradient = gradient_function("diagnose", lambda z: grad_fn(z, *batch), params)
    grads, push = linearized(gradient, point)
    gains = Gains(optimizer, state, point, grads)
    gain, flat, unflatten = gains.diagonal, gains.grads, gains.unflatten
    root = jnp.sqrt(abs(gain))
    signed = jnp.sign(gain) * root

    def operator(v: Array) -> Array:
        return signed * flatten(push(unflatten(root * v)))[0]

    def unit(v: Array) -> Array:
        return v / jnp.where(length(v) > 0, length(v), 1)

    random = jax.random.normal(jax.random.key(0), flat.shape, flat.dtype)
    start = unit(signed * flat) + _NUDGE * unit(jnp.where(gain == 0, 0, random))
    k = min(products, len(flat))
    with jax.default_matmul_precision("highest"):
        rows, hessenberg, rest = arnoldi(operator, start, k)
        masks = jnp.stack([_mask(point, group) for group in groups])
        # The first vectors hold most of a run. Those after a breakdown are not finite.
        known = jnp.where(jnp.isfinite(rows), rows, 0)
        shares = (1 / jnp.arange(1, k + 1, dtype=flat.dtype)) @ known**2
        sample = gains.sample(shares / shares.sum())
        undo = jnp.where(root > 0, root.max() / root, 0) ** 2
        extras = (
            jnp.stack([(known * (undo * mask)[None]) @ known.T for mask in masks]),
            masks[:, None, sample.places] * known[None, :, sample.places],
            sample,
            gains.shrinkage,
        )
        if len(groups) == 1:
            whole = jnp.eye(k, dtype=flat.dtype)[None]
            none = jnp.zeros((0, 1, k, k), flat.dtype)
            return Reduction(hessenberg, whole, none, 0 * whole[:, 0], *extras)

        def by_group(v: Array) -> Array:
            return (masks * v[None]) @ rows.T

        def columns(function: Callable[[Array], Array], mask: Array) -> Array:
            found = jax.lax.map(lambda q: by_group(function(mask * q)), rows)
            return jnp.moveaxis(found, 0, -1)

        grams = columns(lambda q: q, jnp.ones_like(flat))
        blocks = jax.lax.map(lambda mask: columns(operator, mask), masks[:-1])
        return Reduction(hessenberg, grams, blocks, by_group(rest), *extras)


def _mask(point: PyTree, group: tuple[int, ...]) -> Float[Array, " d"]:
    leaves = enumerate(jax.tree.leaves(point))
    return flatten([jnp.full_like(x, place in group) for place, x in leaves])[0]


def depth_of(reduction: Reduction, eps: float) -> tuple[int, bool]:
    """The vectors before the Krylov space ran out, and whether it did."""
    matrix = reduction.hessenberg
    for depth in range(1, len(matrix)):
        if not matrix[depth, depth - 1] > 30 * eps * abs(matrix[:depth, :depth]).max():
            return depth, True
    return len(matrix), False


def model_of(reduction: Reduction, depth: int, size: int) -> Model:
    """The operator and the gradient on the first vectors, split by group.

    Each group gets an orthonormal basis of its own, padded with zeros to `size`.
    """
    hessenberg, grams, blocks, rest, metrics, entries, sample, _ = jax.tree.map(
        lambda x: np.asarray(x, float), reduction
    )
    count, kept = len(grams), min(depth + 1, len(hessenberg))
    # The products with the last group's part are those with the whole, less the others.
    whole = grams[:, :depth, :kept] @ np.nan_to_num(hessenberg[:kept, :depth])
    if not np.isfinite(whole).all():
        whole = grams[:, :depth, :depth] @ hessenberg[:depth, :depth]
    if depth == len(hessenberg):
        whole[..., -1] += rest
    blocks, grams = blocks[..., :depth, :depth], grams[:, :depth, :depth]
    blocks = np.concatenate([blocks, [whole - blocks.sum(axis=0)]])

    squares, vectors = np.linalg.eigh(grams)
    is_seen = squares > np.finfo(reduction.grams.dtype).eps ** 0.5
    bases = np.zeros((count, depth, size))
    bases[..., :depth] = vectors * (is_seen / np.sqrt(abs(squares) + 1e-300))[:, None]
    matrix = bases.mT[:, None] @ blocks.swapaxes(0, 1) @ bases[None]
    start = (bases.mT @ grams[..., :1]).ravel()
    metrics = bases.mT @ metrics[:, :depth, :depth] @ bases
    metric = np.einsum("gh,gij->gihj", np.eye(count), metrics).reshape(len(start), -1)
    entries = (bases.mT @ entries[:, :depth]).reshape(count * size, -1)
    left, spans, right = np.linalg.svd(entries * sample.weights**0.5, False)
    return Model(
        matrix=matrix.swapaxes(1, 2).reshape(count * size, -1),
        start=start,
        metric=metric / (start @ metric @ start),
        uptake=entries * sample.uptake**0.5,
        frame=(left * (spans > 1e-6)) @ right,
    )
