"""Games built from a user's functions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from .._checks import flag, function
from .._trees import floats, map_floats, replace_player, scale, with_players
from .game import Game, checked_point

Projection: TypeAlias = Callable[[PyTree], PyTree]
Projections: TypeAlias = Sequence[Projection | None] | None


def _projections(value: Projections) -> tuple[Projection | None, ...] | None:
    if value is None:
        return None
    if not isinstance(value, tuple | list):
        raise TypeError(
            "projections must be a tuple with a function or None for each player, "
            f"got {value!r}."
        )
    return tuple(p if p is None else function("A projection")(p) for p in value)


def _losses(value: Sequence[Callable[..., Any]]) -> tuple[Callable[..., Any], ...]:
    if not isinstance(value, tuple | list) or not value:
        raise TypeError(
            f"losses must be a list with one function for each player, got {value!r}."
        )
    return tuple(map(function("A loss"), value))


def _shaped_like(name: str, value: PyTree, z: PyTree) -> PyTree:
    """`value`, which a user's function returned, in the structure and dtypes of `z`."""
    if isinstance(z, tuple | list) and isinstance(value, tuple | list):
        value = with_players(z, list(value)) if len(value) == len(z) else value
    try:
        return map_floats(_leaf_like, floats(z), value)
    except (TypeError, ValueError) as error:
        got, wanted = (jax.tree.map(jnp.shape, floats(t)) for t in (value, z))
        raise ValueError(
            f"{name} must return the structure and shapes of its input, {wanted}; "
            f"got {got}."
        ) from error


def _leaf_like(x: Array, value: Any) -> Array:
    value = jnp.asarray(value)
    if value.shape != x.shape:
        raise ValueError(f"shape {value.shape} is not {x.shape}")
    return value.astype(x.dtype)


class _FromFunctions(Game):
    projections: tuple[Projection | None, ...] | None = eqx.field(
        default=None, converter=_projections, kw_only=True
    )
    has_aux: bool = eqx.field(
        default=False, static=True, converter=flag("has_aux"), kw_only=True
    )

    def __check_init__(self) -> None:
        if self.projections is None or self.players is None:
            return
        if len(self.projections) != self.players:
            raise ValueError(
                f"The game has {self.players} players but projections has "
                f"{len(self.projections)} entries. Give None for a free player."
            )

    @property
    def constrained(self) -> bool:
        return any(p is not None for p in self.projections or ())

    def project_player(self, player: int, part: PyTree) -> PyTree:
        projection = self.projections[player] if self.projections else None
        if projection is None:
            return part
        name = f"The projection of player {player}"
        return eqx.combine(_shaped_like(name, projection(floats(part)), part), part)

    def _split(self, output: Any) -> tuple[Any, Any]:
        if not self.has_aux:
            return output, None
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise TypeError("With has_aux=True the function must return (value, aux).")
        return output[0], output[1]

    def _scalar(self, name: str, output: Any) -> Float[Array, ""]:
        value, _ = self._split(output)
        if not eqx.is_array_like(value):
            raise TypeError(
                f"{name} must return a scalar, got a {type(value).__name__}. "
                "If it returns (loss, aux), pass has_aux=True."
            )
        if jnp.ndim(value) != 0:
            raise ValueError(
                f"{name} must return a scalar, got shape {jnp.shape(value)}. "
                "Sum or average it."
            )
        return jnp.asarray(value) * 1.0


class Minimax(_FromFunctions):
    f: Callable[..., Any] = eqx.field(converter=function("f"))

    @property
    def players(self) -> int:
        return 2

    def _value(self, z: PyTree, *args: Any) -> Float[Array, ""]:
        return self._scalar("The loss f", self.f(*z, *args))

    def field(self, z: PyTree, *args: Any) -> PyTree:
        gradient = eqx.filter_grad(self._value)(checked_point(self, z), *args)
        return replace_player(gradient, 1, scale(-1.0, gradient[1]))

    def player_field(self, player: int, z: PyTree, *args: Any) -> PyTree:
        gradient = _own_gradient(self._value, player, checked_point(self, z), args)
        return scale(-1.0, gradient) if player == 1 else gradient

    def _is_defined(self, z: PyTree, *args: Any) -> Bool[Array, ""]:
        return jnp.isfinite(self._value(z, *args))

    def aux(self, z: PyTree, *args: Any) -> Any:
        return self._split(self.f(*z, *args))[1] if self.has_aux else None


class Nash(_FromFunctions):
    losses: tuple[Callable[..., Any], ...] = eqx.field(converter=_losses)

    @property
    def players(self) -> int:
        return len(self.losses)

    def field(self, z: PyTree, *args: Any) -> PyTree:
        z = checked_point(self, z)
        parts = [self.player_field(i, z, *args) for i in range(self.players)]
        return with_players(z, parts)

    def player_field(self, player: int, z: PyTree, *args: Any) -> PyTree:
        loss = functools.partial(self._loss, player)
        return _own_gradient(loss, player, checked_point(self, z), args)

    def _loss(self, player: int, z: PyTree, *args: Any) -> Float[Array, ""]:
        output = self.losses[player](*z, *args)
        return self._scalar(f"The loss of player {player}", output)

    def _is_defined(self, z: PyTree, *args: Any) -> Bool[Array, ""]:
        losses = (self._loss(player, z, *args) for player in range(self.players))
        return jnp.stack([jnp.isfinite(loss) for loss in losses]).all()

    def aux(self, z: PyTree, *args: Any) -> Any:
        if not self.has_aux:
            return None
        return tuple(self._split(loss(*z, *args))[1] for loss in self.losses)


class VectorField(_FromFunctions):
    F: Callable[..., Any] = eqx.field(converter=function("F"))

    @property
    def players(self) -> None:
        return None

    def field(self, z: PyTree, *args: Any) -> PyTree:
        z = checked_point(self, z)
        return _shaped_like("F", self._split(self.F(z, *args))[0], z)

    def aux(self, z: PyTree, *args: Any) -> Any:
        return self._split(self.F(z, *args))[1] if self.has_aux else None

    def project(self, z: PyTree) -> PyTree:
        return self.project_player(0, z)


def _own_gradient(
    loss: Callable[..., Float[Array, ""]], player: int, z: PyTree, args: tuple[Any, ...]
) -> PyTree:
    def of_own(own: PyTree) -> Float[Array, ""]:
        return loss(replace_player(z, player, own), *args)

    return eqx.filter_grad(of_own)(z[player])


def minimax(
    f: Callable[..., Any], *, projections: Projections = None, has_aux: bool = False
) -> Game:
    """The game in which `x` minimises and `y` maximises `f(x, y, *args)`.

    Its field is `F = (∇x f, -∇y f)`, and a point is a tuple `(x, y)` of pytrees.

    Args:
        f: Returns a scalar, or `(scalar, aux)` with `has_aux=True`.
        projections: For each player `None`, or a function that maps the player's
            variables to the nearest feasible ones, as in `optax.projections`.
        has_aux: Whether `f` also returns auxiliary data.

    Examples:
        >>> game = jg.minimax(lambda x, y: x * y)
        >>> [float(part) for part in game.field((1.0, 2.0))]
        [2.0, -1.0]
    """
    return Minimax(f, projections=projections, has_aux=has_aux)


def nash(
    losses: Sequence[Callable[..., Any]],
    *,
    projections: Projections = None,
    has_aux: bool = False,
) -> Game:
    """The game in which player `i` minimises `losses[i](z_1, ..., z_n, *args)`.

    Its field holds each player's gradient of their own loss. `projections` and
    `has_aux` are as in `minimax`; the auxiliary data is a tuple over the players.

    Examples:
        >>> game = jg.nash([lambda a, b: (a - b) ** 2, lambda a, b: a * b])
        >>> [float(part) for part in game.field((3.0, 1.0))]
        [4.0, 3.0]
    """
    return Nash(losses, projections=projections, has_aux=has_aux)


def vector_field(
    F: Callable[..., Any],
    *,
    projection: Projection | None = None,
    has_aux: bool = False,
) -> Game:
    """The problem of finding a zero of `F(z, *args)`, for any pytree `z`.

    With a `projection` of the whole point it is a variational inequality. Without
    one, alternating methods take the entries of a tuple `z` as the players.

    Examples:
        >>> game = jg.vector_field(lambda z: z**2 - 2)
        >>> float(game.field(3.0))
        7.0
    """
    projections = None if projection is None else (projection,)
    return VectorField(F, projections=projections, has_aux=has_aux)
