"""A model's running statistics, which are arrays but no variables of the game."""

from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from .game import Game


def _flax_kinds(node: Any) -> set[str]:
    kinds = type(node).__mro__
    return {kind.__name__ for kind in kinds if kind.__module__.startswith("flax.")}


def _are_statistics(z: PyTree) -> PyTree[bool]:
    """Which leaves are Linen's `batch_stats`, or NNX's `BatchStat`s."""

    def mark(path: tuple[Any, ...], node: Any) -> PyTree[bool]:
        is_listed = any(getattr(key, "key", None) == "batch_stats" for key in path)
        return jax.tree.map(lambda _: is_listed or is_statistic(node), node)

    def is_statistic(node: Any) -> bool:
        return "BatchStat" in _flax_kinds(node)

    return jax.tree.map_with_path(mark, z, is_leaf=is_statistic)


class _Holding(Game):
    """A game on the other leaves of its points."""

    game: Game
    held: PyTree

    @property
    def players(self) -> int | None:
        return self.game.players

    @property
    def constrained(self) -> bool:
        return self.game.constrained

    @property
    def has_proximal(self) -> bool:
        return self.game.has_proximal

    def _without(self, tree: PyTree) -> PyTree:
        return eqx.filter(tree, _are_statistics(tree), inverse=True)

    def field(self, z: PyTree, *args: Any) -> PyTree:
        return self._without(self.game.field(eqx.combine(z, self.held), *args))

    def project(self, z: PyTree) -> PyTree:
        return self._without(self.game.project(eqx.combine(z, self.held)))

    def prox(self, z: PyTree, step_size: Any) -> PyTree:
        return self._without(self.game.prox(eqx.combine(z, self.held), step_size))


def without_statistics(game: Game, z: PyTree) -> tuple[Game, PyTree]:
    """The game with the statistics in `z` held, and `z` with `None` in their place."""
    held, rest = eqx.partition(z, _are_statistics(z))
    return (_Holding(game, held), rest) if jax.tree.leaves(held) else (game, z)
