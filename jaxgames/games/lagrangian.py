"""Constraints with no projection, priced by one more player."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from .._checks import function
from .._flat import real_dtype
from .._trees import add, as_point, dot, replace_player, scale, with_players
from .functions import call, gradient
from .game import Game, checked_game, checked_point

Constraint: TypeAlias = Callable[..., PyTree]


def _optional(name: str) -> Callable[[Any], Any]:
    return lambda value: None if value is None else function(name)(value)


class Lagrangian(Game):
    """A game's players, and after them one who holds the multipliers."""

    game: Game = eqx.field(converter=checked_game)
    inequalities: Constraint | None = eqx.field(converter=_optional("inequalities"))
    equalities: Constraint | None = eqx.field(converter=_optional("equalities"))

    def __check_init__(self) -> None:
        if self.inequalities is None and self.equalities is None:
            raise TypeError("lagrangian needs inequalities=, equalities= or both.")

    @property
    def players(self) -> int:
        return self._last + 1

    @property
    def _last(self) -> int:
        return self.game.players or 1

    @property
    def _with_losses(self) -> int | None:
        return self.game._with_losses

    @property
    def constrained(self) -> bool:
        return self.inequalities is not None or self.game.constrained

    @property
    def has_proximal(self) -> bool:
        return self.game.has_proximal

    def _inner(self, z: PyTree) -> PyTree:
        """The point of the game without the constraints."""
        return tuple(z[: self._last]) if self.game.players else z[0]

    def _values(self, z: PyTree, args: tuple[Any, ...]) -> PyTree:
        """The constraints at `z`, in the form of the multipliers."""
        parts = z[: self._last]
        given = {"inequalities": self.inequalities, "equalities": self.equalities}
        # The multipliers of an inner Lagrangian are no arguments of a constraint.
        parts = parts[: _original_players(self.game)]
        values = [
            _checked_values(name, call(constraint, *parts, *args), real_dtype(parts))
            for name, constraint in given.items()
            if constraint is not None
        ]
        return tuple(values) if values[1:] else values[0]

    def _kinds(self, multipliers: PyTree) -> tuple[PyTree, PyTree]:
        """The parts of such a tree for the inequalities and for the equalities."""
        if self.inequalities is None:
            return None, multipliers
        return (multipliers, None) if self.equalities is None else tuple(multipliers)

    def _priced(self, z: PyTree, args: tuple[Any, ...]) -> PyTree:
        """The constraints, in the containers and dtypes of the point's multipliers."""
        values, multipliers = self._values(z, args), z[self._last]
        if _shapes(values) != _shapes(multipliers):
            raise ValueError(
                "The last player holds one multiplier for each constraint, in arrays "
                f"of the shapes {_shapes(values)}; got {_shapes(multipliers)}. Leave "
                "them out of a start, and they start at 0."
            )
        leaves, structure = jax.tree.flatten(multipliers)
        pairs = zip(jax.tree.leaves(values), leaves, strict=True)
        return structure.unflatten(x.astype(like.dtype) for x, like in pairs)

    def field(self, z: PyTree, *args: Any) -> PyTree:
        z = checked_point(self, z)
        own = self.game.field(self._inner(z), *args)
        own = own if self.game.players else [own]
        *charges, values = gradient(lambda z: dot(z[-1], self._priced(z, args)), z)
        return with_players(z, [*map(add, own, charges), scale(-1.0, values)])

    def player_field(self, player: int, z: PyTree, *args: Any) -> PyTree:
        z = checked_point(self, z)
        if player == self._last:
            return scale(-1.0, self._priced(z, args))
        if not self.game.players:
            return self.field(z, *args)[0]

        def charge(part: PyTree) -> Array:
            return dot(z[-1], self._priced(replace_player(z, player, part), args))

        own = self.game.player_field(player, self._inner(z), *args)
        return add(own, gradient(charge, z[player]))

    def aux(self, z: PyTree, *args: Any) -> Any:
        return self.game.aux(self._inner(z), *args)

    def _is_defined(self, z: PyTree, *args: Any) -> Bool[Array, ""] | bool:
        return self.game._is_defined(self._inner(z), *args)

    def _saving(self, player: int, z: PyTree, part: PyTree, *args: Any) -> Array:
        return self.game._saving(player, self._inner(z), part, *args)

    def _shared(self, z: PyTree, *args: Any) -> tuple[PyTree, PyTree]:
        inner = self.game._shared(self._inner(z), *args)
        own = self._kinds(self._values(z, args))
        return (inner[0], own[0]), (inner[1], own[1])

    def _completed(self, z: PyTree, *args: Any) -> PyTree:
        if self.game.players is None:
            if self._has_multipliers(z, args):
                return z
            z = (z,)
        elif isinstance(z, tuple | list) and len(z) < self.players:
            z = checked_point(self.game, self.game._completed(z, *args))
        else:
            return z
        values = eqx.filter_eval_shape(self._values, as_point(z), args)
        return (*z, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), values))

    def _has_multipliers(self, z: PyTree, args: tuple[Any, ...]) -> bool:
        """A pair may be a vector field's own point, so only a trial can tell."""
        if isinstance(z, tuple | list) and len(z) == 2:
            with contextlib.suppress(TypeError, ValueError, LookupError):
                eqx.filter_eval_shape(self.field, z, *args)
                return True
        return False

    def project_player(self, player: int, part: PyTree) -> PyTree:
        if player < self._last:
            if self.game.players:
                return self.game.project_player(player, part)
            return self.game.project(part)
        signed, free = self._kinds(part)
        kept = jax.tree.map(lambda x: jnp.where(x < 0, 0, x), signed)
        return jax.tree.structure(part).unflatten(jax.tree.leaves((kept, free)))

    def prox_player(self, player: int, part: PyTree, step_size: Any) -> PyTree:
        if player == self._last:
            return self.project_player(player, part)
        if self.game.players:
            return self.game.prox_player(player, part, step_size)
        return self.game.prox(part, step_size)


def _original_players(game: Game) -> int:
    if isinstance(game, Lagrangian):
        return _original_players(game.game)
    return game.players or 1


def _shapes(tree: PyTree) -> list[tuple[int, ...]]:
    return [jnp.shape(x) for x in jax.tree.leaves(tree)]


def _checked_values(name: str, values: PyTree, dtype: Any) -> PyTree:
    leaves = jax.tree.leaves(values)
    if not leaves or not all(map(eqx.is_array_like, leaves)):
        raise TypeError(f"{name} must return numbers or arrays, got {values!r}.")
    if any(jnp.result_type(x).kind in "bc" for x in leaves):
        raise TypeError(
            f"{name} must return real numbers, not comparisons or complex numbers. "
            "For a <= b or a == b, return a - b."
        )
    return jax.tree.map(lambda x: jnp.asarray(x).astype(dtype), values)


def lagrangian(
    game: Game,
    inequalities: Constraint | None = None,
    equalities: Constraint | None = None,
) -> Game:
    """The game under constraints that have no projection, or that players share.

    One more player, the last, holds the multipliers: each other player pays
    `λ·g + μ·h` besides, and `λ` stays at 0 or above. All pay the same prices, so a
    solution is Rosen's normalised equilibrium. The result is an ordinary game, and is
    monotone if `game` is, `g` is convex and `h` is affine.

    The multipliers have the structure of what `g` or `h` returns, or are a pair
    `(λ, μ)` if both are given. A start may leave them out, and they then start at 0.
    The point of a `vector_field` counts as one player.

    Args:
        game: The game, with any projections and proximal terms of its own.
        inequalities: `g(*players, *args)`, a pytree of arrays to be at most 0.
        equalities: `h(*players, *args)`, likewise, to be 0.

    Examples:
        >>> game = jg.nash([lambda a, b: (a - 3) ** 2, lambda a, b: (b - 2) ** 2])
        >>> shared = jg.lagrangian(game, inequalities=lambda a, b: a + b - 4)
        >>> found = jg.solve(shared, jg.Extragradient(0.3), (0, 0), tol=1e-5)
        >>> [round(float(part), 3) for part in found.point]
        [2.5, 1.5, 1.0]
    """
    return Lagrangian(game, inequalities, equalities)
