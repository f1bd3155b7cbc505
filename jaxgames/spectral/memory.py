"""The radius of a large step, after its memory's modes are split off.

On a game without a field, a step holds the point still and shrinks its memory by some
factor, such as the momentum. On a real game the memory's modes stay near that factor,
so a few steps less that factor remove them. What is left is a matrix of the game's own
size, which is eight times cheaper to square than one of twice the size.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._trees import HIGHEST
from .matrices import places_in, radius_at_least, radius_in_range

Parts: TypeAlias = list[Float[Array, "_ ..."]]
"""The entries of a state, leaf by leaf; a second axis holds several states."""
Step: TypeAlias = Callable[[Parts], Parts]

# More steps than these at once would lose the weaker states to rounding.
_STEPS_A_ROUND, _ROUNDS = 14, 4
# Four random states all have under a thousandth of a given mode once in 10¹² draws.
_TESTS, _LEAST_SHARE = 4, 1e-3

_product = functools.partial(jnp.matmul, precision=HIGHEST)


class _Subspace(NamedTuple):
    """A subspace, by a basis whose rows `order[:n]` are the identity.

    Attributes:
        image: The basis after a step.
        error: How far that is from the subspace.
        spread: A bound on the distance of the other modes from the memory's factor.
    """

    basis: Float[Array, "m n"]
    image: Float[Array, "m n"]
    order: Int[Array, " m"]
    error: Float[Array, ""]
    spread: Float[Array, ""]


def _noise(dtype: np.dtype, *shape: int) -> Array:
    return jnp.asarray(np.random.default_rng(0).normal(size=shape).astype(dtype))


class _Map(NamedTuple):
    """A step on the columns of a matrix, and the rows at which its parts begin."""

    step: Step
    cuts: list[int]

    def __call__(self, states: Float[Array, "m k"]) -> Float[Array, "m k"]:
        return jnp.vstack(self.step(jnp.split(states, self.cuts)))

    def repeated(self, states: Array, shift: Array, times: Array) -> Array:
        """Steps less `shift`, between which the parts are not joined."""

        def once(_: Array, parts: Parts) -> Parts:
            return jax.tree.map(lambda x, y: x - shift * y, self.step(parts), parts)

        return jnp.vstack(
            jax.lax.fori_loop(0, times, once, jnp.split(states, self.cuts))
        )


def _refined(basis: Array, step: _Map, shift: Array, steps: Array) -> _Subspace:
    """The subspace after some steps less `shift`, which test states take too."""
    (rows, size), dtype = basis.shape, basis.dtype
    states = jnp.hstack([basis, _noise(dtype, rows, _TESTS)])
    states = step.repeated(states, shift, steps)
    factors, _, order = jax.lax.linalg.lu(states[:, :size])
    rest = jax.lax.linalg.triangular_solve(
        factors[:size],
        factors[size:].T,
        left_side=True,
        transpose_a=True,
        lower=True,
        unit_diagonal=True,
    ).T
    basis = jnp.vstack([np.eye(size, dtype=dtype), rest])[places_in(order)]
    image = step(basis)
    tests = jnp.hstack([_product(image, _noise(dtype, size, 1)), states[:, size:]])
    inside = _product(rest, tests[order[:size]])
    outside = jnp.linalg.norm(tests[order[size:]] - inside, axis=0)
    error = outside[0] / jnp.linalg.norm(tests[:, 0])
    spread = (outside[1:].max() / _LEAST_SHARE) ** (1 / steps.astype(dtype))
    return _Subspace(basis, image, order, error, spread)


def _decay(step: _Map, idle: _Map, start: Array) -> tuple[Array, Array]:
    """The memory's factor, and a guess at what a step less that leaves of its modes."""
    noise = _noise(start.dtype, len(start), 1)
    memory = idle(noise) - noise
    memory /= jnp.linalg.norm(memory)
    shift = jnp.sum(memory * idle(memory))
    return shift, jnp.linalg.norm(step(memory) - shift * memory) / abs(1 - shift)


def _other_block(found: _Subspace, step: _Map) -> Float[Array, "m-n m-n"]:
    """A matrix that has the modes outside the subspace."""
    (rows, size), dtype = found.basis.shape, found.basis.dtype
    kept, dropped = found.order[:size], found.order[size:]
    image = step(jax.nn.one_hot(dropped, rows, dtype=dtype, axis=0))
    return image[dropped] - _product(found.basis[dropped], image[kept])


def radius_without_memory(
    moving: Step, idle: Step, first: Parts
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The spectral radius of a linear map, and whether it could be found in this way.

    The guesses decide the time alone: the subspace must be invariant to 12 digits in
    float64, and the modes outside it count unless a bound shows that they are smaller.

    Args:
        moving: The map, on each column.
        idle: The same on a game without a field.
        first: The states at the start, for each unit vector as the point.
    """
    cuts, start = np.cumsum([len(x) for x in first])[:-1].tolist(), jnp.vstack(first)
    (rows, size), dtype, step = start.shape, start.dtype, _Map(moving, cuts)
    eps = float(jnp.finfo(dtype).eps)
    tolerance = max(eps**0.75 / 2, size * eps / 4)
    shift, rate = _decay(step, _Map(idle, cuts), start)

    def refine(state: tuple[_Subspace, Array, Array]) -> tuple[_Subspace, Array, Array]:
        before, rate, rounds = state
        needed = jnp.log(tolerance / before.error) / jnp.log(jnp.clip(rate, eps, 0.9))
        steps = jnp.clip(jnp.ceil(needed) + jnp.minimum(rounds, 1), 2, _STEPS_A_ROUND)
        after = _refined(before.basis, step, shift, steps.astype(np.int32))
        return after, (after.error / before.error) ** (1 / steps), rounds + 1

    def is_worth_more(state: tuple[_Subspace, Array, Array]) -> Array:
        found, rate, rounds = state
        reach = found.error * rate ** (_STEPS_A_ROUND * (_ROUNDS - rounds))
        return (rounds == 0) | ((found.error > tolerance) & (reach <= tolerance))

    order, zero = jnp.arange(rows, dtype=np.int32), jnp.zeros((), dtype)
    guess = _Subspace(start, start, order, rate, zero + np.inf)
    found, _, _ = jax.lax.while_loop(is_worth_more, refine, (guess, rate, zero))

    def of_both_blocks() -> tuple[Array, Array]:
        radius, is_sound = radius_in_range(found.image[found.order[:size]])
        radius, is_too = jax.lax.cond(
            abs(shift) + found.spread < radius,
            lambda: (radius, is_sound),
            lambda: radius_at_least(_other_block(found, step), radius),
        )
        return radius, is_sound & is_too

    nothing = zero, jnp.zeros((), bool)
    return jax.lax.cond(found.error <= tolerance, of_both_blocks, lambda: nothing)
