"""Running a method, with random hyperparameters, on a batch of small linear games."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .linear_games import MatrixGame
from .precision import host_jit

DRAWS = 12
WARM_UP = 16
_DISTANT_STEP = 10**6


class Snapshot(NamedTuple):
    """A batch of states: all floating-point entries, and the other leaves by index."""

    floats: Float[np.ndarray, "draws entries"]
    counters: dict[int, np.ndarray]


class Run(NamedTuple):
    """The states of a batch of runs, with their entries and points stacked in time."""

    states: list[Snapshot]
    floats: Float[np.ndarray, "steps draws entries"]
    points: Float[np.ndarray, "steps draws players"]

    def late_states(self) -> list[Snapshot]:
        """The last states, and the last once more with its counters far advanced."""
        last, before = self.states[-1], self.states[-2]
        distant = {
            i: x if x.dtype == bool else x + (x - before.counters[i]) * _DISTANT_STEP
            for i, x in last.counters.items()
        }
        return [*self.states[: WARM_UP // 2 : -1], Snapshot(last.floats, distant)]


def agree(a: np.ndarray, b: np.ndarray, draws: np.ndarray) -> Bool[np.ndarray, " n"]:
    """Whether each entry of two (time, draw, entry) arrays is equal up to rounding."""
    a, b = a[:, draws], b[:, draws]
    size = np.maximum.accumulate(np.abs(b), axis=0).max(axis=0, keepdims=True)
    return np.all(np.abs(a - b) <= 1e-8 * size, axis=(0, 1))


class Probe:
    """A method's `init` and `step`, compiled once for `players` scalar players."""

    def __init__(self, tree: Any, outline: tuple[Any, ...], players: int) -> None:
        rng = np.random.default_rng(1)
        self.players = players
        self._drawn = {
            i: _draw(rng, leaf)
            for i, leaf in enumerate(outline)
            if isinstance(leaf, jax.ShapeDtypeStruct)
        }
        self._method = lambda drawn: tree.unflatten(
            [drawn.get(i, leaf) for i, leaf in enumerate(outline)]
        )
        method = self._method({i: x[0] for i, x in self._drawn.items()})
        self.name = type(method).__name__
        state = jax.eval_shape(method.init, (np.zeros(()),) * players)
        if not hasattr(state, "point"):
            raise TypeError(f"The state of {self.name} must have a `point` attribute.")
        self._leaves, self._tree = jax.tree.flatten(state)
        self.places = [
            (i, entry)
            for i, leaf in enumerate(self._leaves)
            if jnp.issubdtype(leaf.dtype, jnp.floating)
            for entry in range(math.prod(leaf.shape))
        ]
        point = self._tree.unflatten(range(len(self._leaves))).point
        self._point = [self.places.index((leaf, 0)) for leaf in point]
        self.in_point = np.isin(np.arange(len(self.places)), self._point)
        self._init = host_jit(jax.vmap(self._init_one))
        self._step = host_jit(jax.vmap(self._step_one))

    def _snapshot(self, state: Any) -> tuple[Array, dict[int, Array]]:
        leaves = dict(enumerate(jax.tree.leaves(state)))
        floats = [leaves.pop(i) for i, entry in self.places if entry == 0]
        return jnp.concatenate([jnp.ravel(x).astype(float) for x in floats]), leaves

    def _init_one(self, drawn: dict[int, Array], z0: Array) -> Any:
        return self._snapshot(self._method(drawn).init(tuple(z0)))

    def _step_one(self, drawn: dict[int, Array], matrix: Array, at: Snapshot) -> Any:
        leaves = []
        for i, leaf in enumerate(self._leaves):
            if i in at.counters:
                leaves.append(at.counters[i])
            else:
                start = self.places.index((i, 0))
                entries = at.floats[start : start + math.prod(leaf.shape)]
                leaves.append(entries.reshape(leaf.shape).astype(leaf.dtype))
        game = MatrixGame(matrix, ((),) * self.players)
        state = self._tree.unflatten(leaves)
        return self._snapshot(self._method(drawn).step(game, state))

    def _advance(self, matrices: np.ndarray, at: Snapshot) -> Snapshot:
        return Snapshot(*jax.device_get(self._step(self._drawn, matrices, at)))

    def run(self, matrices: np.ndarray, starts: np.ndarray) -> Run:
        """The first steps of each draw, on its own game and from its own start."""
        states = [Snapshot(*jax.device_get(self._init(self._drawn, starts)))]
        for _ in range(WARM_UP):
            states.append(self._advance(matrices, states[-1]))
        floats = np.stack([state.floats for state in states])
        return Run(states, floats, floats[..., self._point])

    def matrix(
        self, matrices: np.ndarray, rest: Snapshot, entries: np.ndarray
    ) -> Float[np.ndarray, "draws m m"]:
        """The step's matrix on the masked entries, around a state at rest."""
        units = np.eye(len(entries))[entries]
        moved = (rest._replace(floats=rest.floats + unit) for unit in units)
        columns = [self._advance(matrices, at).floats[:, entries] for at in moved]
        return np.stack(columns, axis=-1)


def _draw(rng: np.random.Generator, leaf: jax.ShapeDtypeStruct) -> np.ndarray:
    """Values for a leaf: half of them typical, half large and of either sign."""
    shape = (DRAWS // 2, *leaf.shape)
    if leaf.dtype != np.float64:
        return np.ones((DRAWS, *leaf.shape), leaf.dtype)
    return np.concatenate([rng.uniform(0.1, 0.7, shape), rng.uniform(-2, 2, shape)])
