"""The user's optimiser on a few numbers in place of each array of parameters.

With its preconditioner held, an optimiser treats each coordinate as it does the others
of that array, up to a gain. So a miniature shows all that it does in time: its
momentum, its look-ahead and its order of play. Nothing is assumed about those.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from ..._trees import add, matmul, zeros_like
from ...methods.parts import working_dtype
from .._arguments import cast_like
from .._closures import Optimizer
from .._driver import driven
from .._frozen import Frozen, Linear, first_move
from .._roles import HELD, Role
from .queued import queued_jit

Groups: TypeAlias = tuple[tuple[int, ...], ...]
"""The places of the leaves that the optimiser treats alike."""
Carry: TypeAlias = tuple[PyTree, optax.OptState]

TAKEN = (*HELD, Role.CLOCK)


class _Miniature:
    """The optimiser on `sizes` numbers a leaf, scaled to first move by `-gradient`."""

    def __init__(
        self,
        optimizer: Optimizer,
        state: optax.OptState,
        point: PyTree,
        sizes: Sequence[int],
    ) -> None:
        leaves, self.structure = jax.tree.flatten(point)
        self.dtype = working_dtype(point)
        # A mask, as for weight decay, may go by the number of axes.
        self.origin = self.structure.unflatten(
            jnp.zeros((size,) + (1,) * (x.ndim - 1), self.dtype)
            for size, x in zip(sizes, leaves, strict=True)
        )
        self.frozen = Frozen(optimizer.build(self.dtype), self.origin)
        self.state = self.frozen.start(state, TAKEN, unit_moments=True)
        ones = jax.tree.map(jnp.ones_like, self.origin)
        move, self.calls = first_move(self.frozen.update, ones, self.state)
        self.inverse = jax.tree.map(lambda x: jnp.where(x == 0, 0, -1 / x), move)

    def step(
        self, carry: Carry, offset: PyTree, jacobian: Linear, gain: Linear = lambda x: x
    ) -> Carry:
        """One move on the field `offset + jacobian(z)`, passed through `gain`."""

        def scaled(grads: PyTree) -> PyTree:
            return jax.tree.map(jnp.multiply, self.inverse, grads)

        def call(_: Array, carry: Carry) -> Carry:
            z, state = carry
            move, state = self.frozen.update(
                scaled(add(offset, jacobian(z))),
                state,
                z,
                lambda d: scaled(jacobian(gain(d))),
            )
            return add(z, gain(move)), state

        return jax.lax.fori_loop(0, self.calls, call, carry)

    def decay(self) -> Float[Array, ""]:
        """What one move at a zero gradient leaves of the second moments."""

        def idle(_: Array, state: optax.OptState) -> optax.OptState:
            update, zeros = self.frozen.optimizer.update, self.origin
            with driven():
                return cast_like(
                    update(zeros, state, zeros, grad_fn=zeros_like)[1], state
                )

        state = jax.lax.fori_loop(0, self.calls, idle, self.state)
        moments = jax.tree.leaves(self.frozen.split(state, [Role.MOMENT])[0])
        return jnp.array([1, *(x.min() for x in moments)], self.dtype).min()


class Habits(NamedTuple):
    """How the optimiser moves each leaf.

    Attributes:
        paths: Three steps on a constant field, on a sloping one, and on one that joins
            the leaves.
        mixes: Whether it moved a coordinate that had no gradient.
    """

    paths: Float[Array, "3 3 leaves"]
    mixes: Bool[Array, ""]


@eqx.filter_jit
def habits(optimizer: Optimizer, state: optax.OptState, point: PyTree) -> Habits:
    """Try the optimiser on two coordinates a leaf, of which one has no gradient."""
    mini = _Miniature(optimizer, state, point, [2] * len(jax.tree.leaves(point)))
    offset = jax.tree.map(lambda x: x.at[0].set(1), mini.origin)

    def run(slope: Array, joint: Array) -> Array:
        def jacobian(z: PyTree) -> PyTree:
            total = sum(x.ravel()[0] for x in jax.tree.leaves(z))
            return jax.tree.map(
                lambda x: (slope * x).at[0].add(x[1] - joint * total), z
            )

        def step(carry: Carry, _: None) -> tuple[Carry, Array]:
            carry = mini.step(carry, offset, jacobian)
            return carry, ravel_pytree(carry[0])[0].reshape(-1, 2)

        return jax.lax.scan(step, (mini.origin, mini.state), length=3)[1]

    paths = jax.vmap(run)(*jnp.array([[0, 0.5, 0], [0, 0, 1]], mini.dtype))
    mixes = jnp.any(paths[0, ..., 1] != 0)
    return Habits(paths[..., 0], mixes)


def groups_of(paths: np.ndarray) -> Groups:
    """The leaves that move, grouped by their paths."""
    marks = np.concatenate([paths[0], paths[1], paths[2, :1]]).T
    groups: list[list[int]] = []
    for place in np.flatnonzero(marks[:, 0]).tolist():
        gaps = (abs(marks[place] - marks[group[0]]).max() for group in groups)
        alike = [group for group, gap in zip(groups, gaps, strict=True) if gap < 0.02]
        if alike:
            alike[0].append(place)
        else:
            groups.append([place])
    return tuple(map(tuple, groups))


class Model(NamedTuple):
    """The field `start + matrix z`, as the present preconditioner scales it.

    Attributes:
        metric: `g' metric g` is the squared length of the unscaled gradient, from 1.
        uptake: `(g uptake)²` is the rise of some coordinates' second moments, from 1.
        frame: Those coordinates of a move, weighted so that its length is kept.
    """

    matrix: Float[Any, "n n"]
    start: Float[Any, " n"]
    metric: Float[Any, "n n"]
    uptake: Float[Any, "n s"]
    frame: Float[Any, "n s"]


class Replay(NamedTuple):
    """The optimiser on linear models of the game, at multiples of its learning rates.

    Attributes:
        grads: The gradient at each step.
        matrix: The matrix of a step on the first model, at the present rates.
    """

    grads: Float[Array, "models factors steps n"]
    matrix: Float[Array, "m m"]


@queued_jit
def replay(
    optimizer: Optimizer,
    state: optax.OptState,
    point: PyTree,
    groups: Groups,
    models: Model,
    factors: Float[Array | np.ndarray, " factors"],
    steps: int,
) -> Replay:
    """Run on a stack of models; one leaf of each group holds its part of `z`.

    Where the gradient grows it raises the second moments, and the moves shrink there.
    """
    size, places = models.start.shape[1] // len(groups), [x[0] for x in groups]
    count = len(jax.tree.leaves(point))
    sizes = [size if place in places else 1 for place in range(count)]
    mini = _Miniature(optimizer, state, point, sizes)
    decay = mini.decay()

    def joined(z: PyTree) -> Array:
        return ravel_pytree([jax.tree.leaves(z)[place] for place in places])[0]

    def spread(vector: Array) -> PyTree:
        leaves = jax.tree.leaves(mini.origin)
        for place, part in zip(places, vector.reshape(-1, size), strict=True):
            leaves[place] = part.reshape(leaves[place].shape)
        return mini.structure.unflatten(leaves)

    def product(matrix: Array, factor: Array | float = 1.0) -> Linear:
        return lambda z: spread(factor * matmul(matrix, joined(z)))

    def run(model: Model, factor: Array) -> Array:
        jacobian, back = product(model.matrix, factor), model.frame.T

        def step(before: tuple[Carry, Array], _: None) -> Any:
            carry, moments = before

            def gain(move: PyTree) -> PyTree:
                flat, loss = joined(move), 1 - jax.lax.rsqrt(moments)
                lost = matmul(loss * matmul(flat, model.frame), back)
                return spread(flat - lost)

            carry = mini.step(carry, spread(model.start), jacobian, gain)
            grads = model.start + joined(jacobian(carry[0]))
            moments = decay * moments + matmul(grads, model.uptake) ** 2
            return (carry, jnp.maximum(moments, 1)), grads

        first = (mini.origin, mini.state), jnp.ones_like(model.uptake[0])
        return jax.lax.scan(step, first, length=steps)[1]

    def step_matrix(jacobian: Linear) -> Array:
        carry = mini.step((mini.origin, mini.state), mini.origin, jacobian)

        def is_live(x: Array) -> bool:
            return eqx.is_inexact_array(x) and x.size >= size

        def live(carry: Carry) -> PyTree:
            memory = mini.frozen.split(carry[1], [Role.MEMORY])[0]
            return eqx.filter((carry[0], memory), is_live)

        def advance(vector: Array) -> Array:
            moved = eqx.combine(unravel(vector), carry)
            return ravel_pytree(live(mini.step(moved, mini.origin, jacobian)))[0]

        vector, unravel = ravel_pytree(live(carry))
        return jax.vmap(advance)(jnp.eye(len(vector), dtype=vector.dtype)).T

    runs = jax.vmap(jax.vmap(run, (None, 0)), (0, None))(models, jnp.asarray(factors))
    return Replay(runs, step_matrix(product(models.matrix[0])))
