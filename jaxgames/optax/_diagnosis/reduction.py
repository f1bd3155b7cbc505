"""The preconditioned Jacobian in a Krylov space of the gradient.

If the optimiser's first move is `-G g` for a diagonal `G`, the operator is
`sign(G) √|G| J √|G|`. It is similar to `G J`, and symmetric for a game that is the
minimisation of one loss, so that no rotation is seen where there is none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from ..._derivatives import linearized
from ..._flat import flatten, length
from ..._trees import scale
from ...methods.parts import working_dtype
from .._arguments import cast_like, coordinates, gradient_function
from .._closures import Optimizer
from .._driver import driven
from .._frozen import Frozen, first_move
from .._roles import Role, restored
from .miniature import TAKEN, Groups

# The share of a random vector in the start, for modes that the gradient leaves out.
_NUDGE = 0.05
# A gradient blows up when it becomes this many times as long.
BLOW_UP = 10.0


class Reduction(NamedTuple):
    """An operator `A` in an orthonormal basis `Q`, whose rows are split into groups.

    Attributes:
        hessenberg: `Q'AQ`.
        grams: `Qᵢ'Qᵢ` for each group.
        blocks: `Qᵢ'AQⱼ`, for all groups `j` but the last.
        rest: `Qᵢ'r`, where `r` is what the basis leaves of the last product.
        shrinkage: The length of the real move over that of the linear one.
        uptake: The share by which one more such gradient raises the second moments.
    """

    hessenberg: Float[Array, "k k"]
    grams: Float[Array, "groups k k"]
    blocks: Float[Array, "groups-1 groups k k"]
    rest: Float[Array, "groups k"]
    shrinkage: Float[Array, ""]
    uptake: Float[Array, ""]


@eqx.filter_jit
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
    from matfree import decomp

    point = coordinates(params)
    gradient = gradient_function("diagnose", lambda z: grad_fn(z, *batch), params)
    grads, push = linearized(gradient, point)
    gain, *scalars = _gains(optimizer, state, point, grads)
    root, (flat, unflatten) = jnp.sqrt(abs(gain)), flatten(grads)
    signed = jnp.sign(gain) * root

    def operator(v: Array) -> Array:
        return signed * flatten(push(unflatten(root * v)))[0]

    def unit(v: Array) -> Array:
        return v / jnp.where(length(v) > 0, length(v), 1)

    random = jax.random.normal(jax.random.key(0), flat.shape, flat.dtype)
    start = unit(signed * flat) + _NUDGE * unit(jnp.where(gain == 0, 0, random))
    k = min(products, len(flat))
    with jax.default_matmul_precision("highest"):
        arnoldi: Any = decomp.hessenberg(k, reortho="full", custom_vjp=False)
        rows, hessenberg, rest, _ = arnoldi(operator, start)
        if len(groups) == 1:
            whole = jnp.eye(k, dtype=flat.dtype)[None]
            none = jnp.zeros((0, 1, k, k), flat.dtype)
            return Reduction(hessenberg, whole, none, 0 * whole[:, 0], *scalars)
        masks = jnp.stack([_mask(point, group) for group in groups])

        def by_group(v: Array) -> Array:
            return (masks * v[None]) @ rows.T

        def columns(function: Callable[[Array], Array], mask: Array) -> Array:
            found = jax.lax.map(lambda q: by_group(function(mask * q)), rows)
            return jnp.moveaxis(found, 0, -1)

        grams = columns(lambda q: q, jnp.ones_like(flat))
        blocks = jax.lax.map(lambda mask: columns(operator, mask), masks[:-1])
        return Reduction(hessenberg, grams, blocks, by_group(rest), *scalars)


def _mask(point: PyTree, group: tuple[int, ...]) -> Float[Array, " d"]:
    leaves = enumerate(jax.tree.leaves(point))
    return flatten([jnp.full_like(x, place in group) for place, x in leaves])[0]


def _gains(
    optimizer: Optimizer, state: optax.OptState, point: PyTree, grads: PyTree
) -> tuple[Float[Array, " d"], Float[Array, ""], Float[Array, ""]]:
    """The diagonal `G` of the coming step, its shrinkage and its uptake."""
    built = optimizer.build(working_dtype(point))
    frozen = Frozen(built, point)
    state = restored(frozen.fresh, state, [True] * len(frozen.roles))
    ones, flat = jax.tree.map(jnp.ones_like, grads), flatten(grads)[0]

    def after(size: Array) -> tuple[optax.OptState, Array]:
        # Adam takes in a gradient before it divides by the second moment. Without
        # that, a unit that wakes up in this batch would have a gain of 1 / ε.
        seen = scale(size, grads)
        with driven():
            new = built.update(seen, state, point, grad_fn=lambda _: seen)[1]
        moments = frozen.split(cast_like(new, state), [Role.MOMENT, Role.MOMENT_COUNT])
        new = frozen.start(eqx.combine(moments[0], state), TAKEN)
        memory, rest = frozen.split(new, [Role.MEMORY])
        new = eqx.combine(jax.tree.map(jnp.zeros_like, memory), rest)
        return new, -flatten(first_move(frozen.update, ones, new)[0])[0]

    states, (gain, lower) = jax.vmap(after)(jnp.array([1, BLOW_UP], flat.dtype))
    coming = jax.tree.map(lambda x: x[0], states)
    real = flatten(first_move(frozen.respond, grads, coming)[0])[0]
    rise = (jnp.sum(abs(gain) * flat**2) / jnp.sum(abs(lower) * flat**2)) ** 2
    uptake = jnp.nan_to_num(rise - 1) / (BLOW_UP**2 - 1)
    return gain, length(real) / length(gain * flat), uptake


def depth_of(reduction: Reduction, eps: float) -> tuple[int, bool]:
    """The vectors before the Krylov space ran out, and whether it did."""
    matrix = reduction.hessenberg
    for depth in range(1, len(matrix)):
        if not matrix[depth, depth - 1] > 30 * eps * abs(matrix[:depth, :depth]).max():
            return depth, True
    return len(matrix), False


def model_of(
    reduction: Reduction, depth: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The operator and the gradient on the first vectors, split by group.

    Each group gets an orthonormal basis of its own, padded with zeros to `size`.
    """
    hessenberg, grams, blocks, rest, *_ = (np.asarray(x, float) for x in reduction)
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
    return matrix.swapaxes(1, 2).reshape(count * size, -1), start
