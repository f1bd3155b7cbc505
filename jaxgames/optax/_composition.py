"""Warnings for compositions that run, but do not compute what they seem to.

Each transformation has a state of its own type, so a state shows what it is made of.
That covers what a transformation wraps. Of its neighbours in a chain optax tells a link
nothing, so `_enclosing` reads the state of the chain from the calls in progress. Only
warnings rest on that: where it finds no chain, the updates are the same.
"""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import optax

from ._states import (
    AlternateState,
    AndersonState,
    ExtragradientState,
    ProjectState,
    nodes_of,
)

MIXED_ALONE = (
    "Anderson mixing of one player alone cannot see the others move, and diverges even "
    "on a bilinear game. Mix all players together: "
    "optax.chain(players(...), anderson())."
)


class _Neighbours(NamedTuple):
    """The states of the links that run before a transformation, and after it."""

    before: list[optax.OptState]
    after: list[optax.OptState]


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=4)


def _holds(state: optax.OptState, part: optax.OptState) -> bool:
    return any(x is part for x in jax.tree.leaves(state, is_leaf=lambda x: x is part))


def _enclosing(part: Any) -> Iterator[optax.OptState]:
    """The states of optax's own wrappers that are now updating `part`."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("optax."):
            state: Any = frame.f_locals.get("state")
            if state is not part and _holds(state, part):
                yield state
        frame = frame.f_back


def _neighbours(part: Any) -> _Neighbours:
    found = _Neighbours([], [])
    for state in _enclosing(part):
        links = tuple(state.values()) if isinstance(state, Mapping) else state
        if type(links) is not tuple:
            continue
        own = next(i for i, link in enumerate(links) if _holds(link, part))
        # Masked links in a row act side by side, each on its own parameters.
        beside = optax.MaskedState if isinstance(links[own], optax.MaskedState) else ()
        found.before.extend(x for x in links[:own] if not isinstance(x, beside))
        found.after.extend(x for x in links[own + 1 :] if not isinstance(x, beside))
    return found


def mixers_in(state: optax.OptState) -> int:
    """How many `anderson` links of a state have parameters to mix."""
    return sum(x.history is not None for x in nodes_of(state, AndersonState))


def check_own_state(state: optax.OptState) -> None:
    """Warn if one player's optimiser mixes."""
    if mixers_in(state):
        _warn(MIXED_ALONE)


def check_mixing(state: AndersonState) -> None:
    """Warn if `anderson` mixes a part of the game, or undoes a projection."""
    if any(mixers_in(outer) > 1 for outer in _enclosing(state)):
        _warn(MIXED_ALONE)
    before, after = _neighbours(state)
    if nodes_of(before, ProjectState) and not nodes_of(after, ProjectState):
        _warn(
            "anderson comes after project, and a mix of feasible parameters need not "
            "be feasible. Project once more after it: optax.chain(optimizer, "
            "anderson(), project(...)). For one player's constraint, that last link is "
            "players({'free': optax.identity(), 'bound': project(...)})."
        )


def check_looking_state(state: optax.OptState) -> None:
    """Warn if the optimiser that looks ahead for `extragradient` cannot do so."""
    if nodes_of(state, optax.MultiStepsState | optax.ApplyEvery):
        _warn(
            "Gradients are accumulated inside extragradient, which then looks ahead by "
            "nothing and is plain descent-ascent. Accumulate outside: "
            "optax.MultiSteps(extragradient(...), k)."
        )
    if mixers_in(state):
        _warn(
            "anderson inside extragradient takes the look-ahead for a step. Mix whole "
            "steps: optax.chain(extragradient(...), anderson()), with grad_fn=."
        )


def check_half_step(state: optax.OptState) -> None:
    """Warn if the optimiser that looks ahead takes several calls for a step too."""
    if nodes_of(state, AlternateState | ExtragradientState):
        _warn(
            "Without grad_fn, alternate or extragradient inside extragradient spends "
            "every other call on a look-ahead that is discarded. Pass grad_fn= to "
            "update."
        )


def check_last(name: str, state: optax.OptState, *, whole: bool) -> None:
    """Warn of later links, which miss the points that `name` visits on its own.

    `whole` tells whether a call is a whole step, and not a half-step or a turn.
    """
    after = _neighbours(state).after
    if mixers_in(after) and not whole:
        _warn(
            f"anderson after {name} needs each call to be a whole step. Pass grad_fn= "
            "to update."
        )
    sees_every_move = isinstance(state, AlternateState) and not whole
    known = ProjectState | AndersonState
    if not sees_every_move and not all(nodes_of(link, known) for link in after):
        _warn(
            f"A link after {name} in a chain does not reach the points that {name} "
            "visits within a step, so a learning rate there gives another method, "
            f"which may diverge. Move it inside: {name}(optax.chain(..., "
            "optax.scale(...)))."
        )
