"""What kind of recurrence a step is, found by running it on small random games.

A state holds *slots*, which are linear in the starting point and feed back into it,
and a *clock*: everything else, such as a step count. The answers depend only on the
method's class and static options, so they are found once, with random hyperparameters,
and hold for traced ones.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from ..games import Game
from ..methods.method import Method, checked_method
from .precision import on_host
from .probe import DRAWS, WARM_UP, Probe, agree

_MEASURE = "Measure its rate with trajectory(...).rate or sweep_trajectories."


@dataclass(frozen=True, eq=False)
class Structure:
    """The shape of a method's recurrence, on players that are scalars."""

    kind: Literal["eigenvalues", "adjoint", "players"]
    """What of `J` matters: its spectrum, also its transpose, or also its blocks."""
    slots: tuple[tuple[int, int], ...]
    """Each slot's leaf of the state, and its flat index in that leaf."""
    owners: tuple[int, ...]
    """The player to whom each slot belongs."""
    counters: dict[int, np.ndarray]
    """The state's integer and boolean leaves after start-up."""
    needs_warm_up: bool
    """Whether a floating-point part of the clock changes during start-up."""
    sample: Callable[[Float[np.ndarray, "draws n n"]], Float[np.ndarray, "_ m m"]]
    """The recurrence's matrix on the given Jacobians, for random hyperparameters."""


def structure_of(method: Method, players: int = 2) -> Structure:
    """The structure of the method's limit.

    Raises:
        ValueError: If the step is not linear, or its coefficients never settle.
    """
    leaves, tree = jax.tree.flatten(checked_method(method).limit())
    outline = tuple(
        jax.ShapeDtypeStruct(np.shape(x), np.float64)
        if isinstance(x, float) or eqx.is_inexact_array(x)
        else jax.ShapeDtypeStruct(x.shape, x.dtype)
        if eqx.is_array(x)
        else x
        for x in leaves
    )
    return _structure(tree, outline, players)


@functools.lru_cache(maxsize=256)
def _structure(tree: Any, outline: tuple[Any, ...], players: int) -> Structure:
    probe = _untraced(Probe, tree, outline, players)
    return _untraced(_examine, probe)


def _untraced(function: Callable[..., Any], *args: Any) -> Any:
    """Call in float64 on the CPU, in a thread that no trace or mesh reaches."""

    def call() -> Any:
        with on_host(), np.errstate(all="ignore"):
            return function(*args)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


def _examine(probe: Probe) -> Structure:
    n, rng = probe.players, np.random.default_rng(0)
    game = rng.normal(size=(DRAWS, n, n)) / n
    u, v = rng.normal(size=(2, DRAWS, n))
    rest, from_u, from_v = (probe.run(game, z0) for z0 in (0 * u, u, v))
    usable = np.asarray(np.isfinite(from_u.points).all(axis=(0, 2)))

    # Very large and very small starts expose clipping and added constants.
    linear = np.any(from_u.floats[:, usable] != 0, axis=(0, 1))
    for size in (1e9, -1e-9):
        mixed = probe.run(game, size * (u + v))
        total = size * (from_u.points + from_v.points)
        if not usable.any() or not agree(mixed.points, total, usable).all():
            raise ValueError(
                f"{probe.name} has no linear recurrence: its step is not linear in "
                f"the point, even on a linear game. {_MEASURE}"
            )
        linear &= agree(mixed.floats, size * (from_u.floats + from_v.floats), usable)

    clocks = rest.late_states()
    maps = np.stack([probe.matrix(game, clock, linear) for clock in clocks])
    live = _feeding(np.any(maps[:, usable] != 0, axis=(0, 1)), probe.in_point[linear])
    maps = maps[:, :, live][..., live].reshape(len(clocks), DRAWS, -1)
    if not agree(maps, maps[:1], usable).all():
        raise ValueError(
            f"The coefficients of {probe.name} vary from step to step, so it has no "
            f"spectral radius. Use constant ones or define limit(). {_MEASURE}"
        )
    is_slot = linear.copy()
    is_slot[linear] = live

    def equivariant(basis: np.ndarray) -> bool:
        start = np.einsum("dij,dj->di", basis, u)
        moved = probe.run(basis @ game @ np.linalg.inv(basis), start)
        expected = np.einsum("dij,kdj->kdi", basis, from_u.points)
        return bool(agree(moved.points, expected, usable).all())

    rotation = np.linalg.qr(rng.normal(size=game.shape))[0]
    kind = "adjoint" if equivariant(rotation) else "players"
    if equivariant(rotation * rng.uniform(0.5, 2, (DRAWS, 1, n))):
        kind = "eigenvalues"

    alone = [probe.run(game * np.eye(n), u * own).floats for own in np.eye(n)]
    owners = np.argmax([np.any(x[:, usable] != 0, axis=(0, 1)) for x in alone], axis=0)
    return Structure(
        kind=kind,
        slots=tuple(probe.places[i] for i in np.flatnonzero(is_slot)),
        owners=tuple(int(owner) for owner in owners[is_slot]),
        counters={i: x[0] for i, x in clocks[0].counters.items()},
        needs_warm_up=bool(np.any(rest.floats[:, usable] != rest.floats[:1, usable])),
        sample=lambda J: _untraced(probe.matrix, J, clocks[0], is_slot)[usable],
    )


def _feeding(
    depends: Bool[np.ndarray, "m m"], targets: Bool[np.ndarray, " m"]
) -> Bool[np.ndarray, " m"]:
    """The targets and all that they depend on, however indirectly."""
    for _ in targets:
        targets = targets | depends[targets].any(axis=0)
    return targets


class SteadyStep(NamedTuple):
    """A step after start-up, as a linear map on the leaves that hold slots."""

    leaves: dict[int, Array]
    """Those leaves in the first state, by their index among the state's leaves."""
    state: Callable[[dict[int, Array]], Any]
    """The state that has these leaves, and the clock after start-up."""
    advance: Callable[[dict[int, Array]], dict[int, Array]]
    """One step."""


def steady_step(method: Method, game: Game, z: PyTree) -> SteadyStep:
    """The step of the method's limit on a linear game, for a tuple of arrays `z`."""
    structure, method = structure_of(method, len(z)), method.limit()
    held = sorted({leaf for leaf, _ in structure.slots})

    def pick(state: Any) -> dict[int, Array]:
        leaves = jax.tree.leaves(state)
        return {i: leaves[i] for i in held}

    rest = method.init(jax.tree.map(jnp.zeros_like, z))
    if structure.needs_warm_up:
        rest = jax.lax.fori_loop(0, WARM_UP, lambda _, s: method.step(game, s), rest)
    clock, tree = jax.tree.flatten(rest)

    def state(leaves: dict[int, Array]) -> Any:
        known = structure.counters | leaves
        return tree.unflatten([known.get(i, x) for i, x in enumerate(clock)])

    return SteadyStep(
        pick(method.init(z)), state, lambda x: pick(method.step(game, state(x)))
    )
