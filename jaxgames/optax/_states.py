"""The states that one transformation recognises in another.

Their fields are the keys of users' checkpoints, and so must stay as they are.
"""

from collections.abc import Hashable
from types import UnionType
from typing import Any, NamedTuple

import jax
import optax
from jaxtyping import Array, Bool, Int, PyTree

from ..methods.mixing.mixer import History
from ..methods.parts import Count


class ExtragradientState(NamedTuple):
    """While `extrapolated`, the parameters are a look-ahead from `anchor`."""

    extrapolated: Bool[Array, ""]
    anchor: PyTree
    inner_state: optax.OptState
    extrapolation_state: optax.OptState


class AlternateState(NamedTuple):
    """Who moves next, how far the round has got, and each player's own state."""

    turn: Int[Array, ""]
    position: Int[Array, ""]
    inner_states: dict[Hashable, optax.OptState]


class AndersonState(NamedTuple):
    """The steps taken, and what is kept of earlier parameters and updates."""

    steps: Count
    history: History | None


class ProjectState(NamedTuple):
    """Nothing but the mark of a projection."""


def nodes_of(state: optax.OptState, kind: type | UnionType) -> list[Any]:
    """The outermost parts of a state that are of a type."""
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]
