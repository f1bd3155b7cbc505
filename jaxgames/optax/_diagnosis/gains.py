"""An optimiser's gain on each coordinate, and how a growing gradient lowers it."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

from ..._flat import flatten, length
from ...methods.parts import working_dtype
from .._arguments import cast_like
from .._closures import Optimizer
from .._driver import driven
from .._frozen import Frozen, first_move
from .._roles import Role, restored
from .miniature import TAKEN

# A gradient blows up when it becomes this many times as long.
BLOW_UP = 10.0
# The coordinates whose second moments are followed.
_SAMPLES = 64


class Sample(NamedTuple):
    """Coordinates that stand for all.

    Attributes:
        weights: How many coordinates each stands for.
        uptake: The rise of its second moment, as a share, for each unit of its squared
            entry in a scaled gradient whose present length is 1.
    """

    places: Int[Array, " s"]
    weights: Float[Array, " s"]
    uptake: Float[Array, " s"]


class Gains:
    """The diagonal `G` of an optimiser's coming move, `-G grads`.

    Attributes:
        shrinkage: The length of the real move over that of the linear one.
    """

    def __init__(
        self, optimizer: Optimizer, state: optax.OptState, point: PyTree, grads: PyTree
    ) -> None:
        self.frozen = Frozen(optimizer.build(working_dtype(point)), point)
        self.state = restored(self.frozen.fresh, state, [True] * len(self.frozen.roles))
        self.grads, self.unflatten = flatten(grads)
        coming, self.diagonal = self._after(grads)
        real = flatten(first_move(self.frozen.respond, grads, coming)[0])[0]
        self.shrinkage = length(real) / length(self.diagonal * self.grads)

    def _after(self, seen: PyTree) -> tuple[optax.OptState, Float[Array, " d"]]:
        # Adam takes in a gradient before it divides by the second moment. Without
        # that, a unit that wakes up in this batch would have a gain of 1 / ε.
        frozen, state = self.frozen, self.state
        with driven():
            update = frozen.optimizer.update
            new = update(seen, state, frozen.point, grad_fn=lambda _: seen)[1]
        moments = frozen.split(cast_like(new, state), [Role.MOMENT, Role.MOMENT_COUNT])
        new = frozen.start(eqx.combine(moments[0], state), TAKEN)
        memory, rest = frozen.split(new, [Role.MEMORY])
        new = eqx.combine(jax.tree.map(jnp.zeros_like, memory), rest)
        ones = jax.tree.map(jnp.ones_like, seen)
        return new, -flatten(first_move(frozen.update, ones, new)[0])[0]

    def sample(self, shares: Float[Array, " d"]) -> Sample:
        """Pick coordinates by the shares of a scaled gradient's square that they take.

        The optimiser is shown a blown-up gradient with those shares.
        """
        root, size = jnp.sqrt(abs(self.diagonal)), len(shares)
        squares = BLOW_UP**2 * shares
        extra = jnp.sqrt(squares) * length(root * self.grads) / root
        seen = jnp.hypot(self.grads, jnp.where(root > 0, extra, 0))
        lower = self._after(self.unflatten(seen))[1]
        if size <= _SAMPLES:
            places, weights = jnp.arange(size), jnp.ones_like(shares)
        else:
            marks = (jnp.arange(_SAMPLES, dtype=shares.dtype) + 0.5) / _SAMPLES
            places = jnp.searchsorted(jnp.cumsum(shares), marks)
            weights = 1 / (_SAMPLES * shares[places])
        rise = (self.diagonal[places] / lower[places]) ** 2 - 1
        uptake = jnp.nan_to_num(rise / squares[places], posinf=0)
        return Sample(places, weights, jnp.maximum(uptake, 0))
