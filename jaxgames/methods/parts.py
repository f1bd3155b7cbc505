"""What the built-in steps share: step sizes, projections and taking turns."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from .._checks import Scalar, function, is_traced, real
from .._trees import add, floats, replace_player, scale, subtract
from ..games import Game

Count: TypeAlias = Int[Array, ""]
Schedule: TypeAlias = Callable[[Count], Any]
StepSize: TypeAlias = Scalar | Schedule | tuple[Scalar | Schedule, ...]


def step_sizes(name: str) -> Callable[[Any], Any]:
    """A converter for a number, a schedule, or a tuple of these over the players."""

    def one(value: Any) -> Any:
        return (function(name) if callable(value) else real(name, minimum=0))(value)

    def convert(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return tuple(map(one, value))
        return one(value)

    return convert


def positive(name: str) -> Callable[[Any], Any]:
    """A converter for a real number that the step divides by."""

    def convert(value: Any) -> Any:
        array = real(name)(value)
        if not is_traced(array) and (np.asarray(array) <= 0).any():
            raise ValueError(f"{name} must be positive, got {value}.")
        return array

    return convert


def first_count() -> Count:
    """The number of steps taken before the first."""
    return jnp.zeros((), jnp.int32)


def value_at(step_size: Any, count: Count, factor: Any = None) -> Any:
    """The step size in force after `count` steps, times an optional factor."""
    if isinstance(step_size, tuple):
        return tuple(value_at(part, count, factor) for part in step_size)
    value = step_size(count) if callable(step_size) else step_size
    return value if factor is None else scale(factor, jnp.asarray(value))


class Mover(NamedTuple):
    """Whoever moves now: all the players at once, or one of them."""

    step_size: Any
    project: Callable[[PyTree], PyTree] | None

    def descend(self, point: PyTree, direction: PyTree) -> PyTree:
        """`project(point - step_size * direction)`."""
        moved = subtract(point, scale(self.step_size, direction))
        return moved if self.project is None else self.project(moved)

    def advance(self, point: PyTree, velocity: PyTree) -> tuple[PyTree, PyTree]:
        """`project(point + velocity)`, and the displacement that this really is."""
        moved = add(point, velocity)
        if self.project is None:
            return moved, velocity
        moved = self.project(moved)
        return moved, floats(subtract(moved, point))


def everyone(game: Game, step_size: Any) -> Mover:
    """The mover of a simultaneous step."""
    return Mover(step_size, game.project if game.constrained else None)


def take_turns(
    move: Callable[..., tuple[PyTree, ...]],
    game: Game,
    step_size: Any,
    trees: tuple[PyTree, ...],
    args: tuple[Any, ...],
    *,
    alternating: bool,
) -> tuple[PyTree, ...]:
    """Apply `move(mover, field, *trees) -> trees` to all players, or to each in turn.

    `trees` holds the point, then the method's memory, each shaped like the point.
    """
    if not alternating:
        return move(everyone(game, step_size), game.field(trees[0], *args), *trees)
    for player, own in enumerate(_own_step_sizes(game, trees[0], step_size)):
        field = game.player_field(player, trees[0], *args)
        project = partial(game.project_player, player) if game.constrained else None
        parts = move(Mover(own, project), field, *(tree[player] for tree in trees))
        trees = tuple(
            replace_player(tree, player, part)
            for tree, part in zip(trees, parts, strict=True)
        )
    return trees


def _own_step_sizes(game: Game, point: PyTree, step_size: Any) -> tuple[Any, ...]:
    if game.players is None and (game.constrained or not isinstance(point, tuple)):
        raise ValueError(
            "An alternating method needs players. Build the game with minimax or "
            "nash, or give an unconstrained vector_field a tuple as its point."
        )
    players = game.players or len(point)
    if not isinstance(step_size, tuple):
        return (step_size,) * players
    if len(step_size) != players:
        raise ValueError(
            f"Got {len(step_size)} step sizes for {players} players. "
            "Give one number, or a tuple with one for each player."
        )
    return step_size


def refuse_constraints(method: Any, game: Game) -> None:
    """Raise if a method with no projected form meets a constrained game."""
    if game.constrained:
        raise ValueError(
            f"{type(method).__name__} cannot honour the game's projections. "
            "Use a method that projects, such as Extragradient or Optimistic."
        )


def refuse_analysis(method: Any, reason: str) -> NoReturn:
    """Raise for a method whose rate is not a spectral radius."""
    raise ValueError(
        f"{type(method).__name__} has no linear recurrence with constant coefficients: "
        f"{reason}. Measure its rate with jaxgames.trajectory(...).rate or "
        "jaxgames.sweep_trajectories."
    )


def working_dtype(point: PyTree) -> np.dtype:
    """The dtype for a method's own scalars: the point's widest, float32 at least."""
    dtypes = [jnp.finfo(x.dtype).dtype for x in jax.tree.leaves(floats(point))]
    return max([np.dtype("float32"), *dtypes], key=lambda dtype: dtype.itemsize)
