"""Methods that are written as their equation."""

import abc
import inspect
from typing import Any, ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._trees import as_point, floats
from ..games import Game
from .field import Field, Turn
from .method import Method
from .parts import Count, first_count
from .point import Coordinates, Point

Remembered: TypeAlias = Point | Array
Update: TypeAlias = Point | tuple[Remembered, ...]


class State(eqx.Module):
    """The point, the count of steps, and each thing remembered under its own name."""

    point: PyTree
    memory: tuple[Coordinates | Array, ...]
    count: Count
    names: tuple[str, ...] = eqx.field(static=True)
    vectors: frozenset[str] = eqx.field(static=True, repr=False)

    def __getattr__(self, name: str) -> Coordinates | Array:
        if name not in vars(self).get("names", ()):
            raise AttributeError(f"The state has no attribute {name!r}.")
        return self.memory[self.names.index(name)]


class Equation(Method):
    """A method given by its equation alone: write `update(self, F, z, ...)`.

    `z` is a point with arithmetic and `F` is the field. Each further parameter is a
    vector to remember, which starts as `z` or, if its default is `0`, as zero. Return
    the next point, followed by the next value of each. Give the class a static field
    `alternating`, and the players apply the equation in turn.

    Examples:
        >>> class Reflected(jg.Equation):
        ...     step_size: float
        ...
        ...     def update(self, F, z, previous):
        ...         return z - self.step_size * F(2 * z - previous), z
        >>> game = jg.minimax(lambda x, y: x * y)
        >>> bool(jg.solve(game, Reflected(0.4), (1.0, 1.0)).converged)
        True
    """

    _state: ClassVar[type[State]] = State

    @abc.abstractmethod
    def update(self, F: Field, z: Point, *args: Any, **memory: Any) -> Update:
        """The next point; with memory, a tuple of it and each thing remembered."""

    def start(self, z: Point) -> dict[str, Remembered]:
        """What is remembered before the first step, by the names `update` takes.

        Override it to remember numbers, or to start from other values.
        """
        memory: dict[str, Remembered] = {}
        for name, given in list(inspect.signature(self.update).parameters.items())[2:]:
            zero = given.default
            if zero is given.empty:
                memory[name] = z
            elif type(zero) in (int, float, complex) and zero == 0:
                memory[name] = zero * z.zeros() if type(zero) is complex else z.zeros()
            else:
                raise TypeError(
                    f"{type(self).__name__}.update has {name}={zero!r}, but only 0 "
                    "and 0j are defaults. Define start(self, z) for any other start."
                )
        return memory

    def init(self, z0: PyTree) -> State:
        z0 = as_point(z0)
        memory = self.start(Point(floats(z0)))
        if taken := memory.keys() & State.__annotations__.keys():
            raise TypeError(f"{min(taken)!r} is a part of every state. Rename it.")
        vectors = frozenset(name for name, x in memory.items() if isinstance(x, Point))
        values = tuple(
            x.tree if isinstance(x, Point) else _number(x) for x in memory.values()
        )
        return self._state(z0, values, first_count(), tuple(memory), vectors)

    def step(self, game: Game, state: State, *args: Any) -> State:
        point, names = state.point, state.names
        values: list[Any] = [Point(floats(point))] + [
            Point(x) if name in state.vectors else x
            for name, x in zip(names, state.memory, strict=True)
        ]
        if not getattr(self, "alternating", False):
            values = self._next(Field(game, point, args, state.count), names, values)
        else:
            for i in range(_players(game, point)):
                whole = eqx.combine(values[0].tree, point)
                own = [x[i] if isinstance(x, Point) else x for x in values]
                own = self._next(Turn(game, whole, args, state.count, i), names, own)
                values = [
                    old.with_part(i, new) if isinstance(old, Point) else new
                    for old, new in zip(values, own, strict=True)
                ]
        z, *memory = (x.tree if isinstance(x, Point) else x for x in values)
        z = eqx.combine(z, point)
        return self._state(z, tuple(memory), state.count + 1, names, state.vectors)

    def _next(self, F: Field, names: tuple[str, ...], old: list[Any]) -> list[Any]:
        """`update`'s results, checked against the old values and in their dtypes."""
        new = self.update(F, old[0], **dict(zip(names, old[1:], strict=True)))
        new = list(new) if isinstance(new, tuple) else [new]
        if jax.tree.structure(new) != jax.tree.structure(old):
            raise TypeError(
                f"{type(self).__name__}.update must return {', '.join(('z', *names))}, "
                "in this order and each of the kind that it was given."
            )
        return jax.tree.map(self._like, old, new)

    def _like(self, old: Array, new: Array) -> Array:
        if jnp.iscomplexobj(new) and not jnp.iscomplexobj(old):
            raise TypeError(
                f"{type(self).__name__}.update returns a complex value for a real one. "
                "Take its .real, or start the memory at 0j."
            )
        dtype = jnp.result_type(old)
        return new if getattr(new, "dtype", None) == dtype else jnp.asarray(new, dtype)


def _number(value: Array) -> Array:
    """An array whose dtype stays the same through a loop."""
    return jnp.asarray(value, jnp.result_type(value))


def _players(game: Game, point: PyTree) -> int:
    if game.players is None and (game.constrained or not isinstance(point, tuple)):
        raise ValueError(
            "An alternating method needs players. Build the game with minimax or "
            "nash, or give an unconstrained vector_field a tuple as its point."
        )
    return game.players or len(point)
