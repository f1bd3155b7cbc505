"""A proof's Lyapunov function along a run of its recurrence on a real game."""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._trees import add, dot, floats, scale, subtract, with_players, zeros_like
from ..games import Game
from .claims import tracks_on
from .proof import Proof
from .recurrence import Row, Stage

# For each block, its part of each of some vectors.
Blocks = list[list[PyTree]]


def _combination(row: Row, vectors: Sequence[PyTree]) -> PyTree:
    terms = [scale(float(w), v) for w, v in zip(row, vectors, strict=False) if w]
    return functools.reduce(add, terms, zeros_like(vectors[0]))


def values_along(
    proof: Proof, game: Game, z0: PyTree, solution: PyTree, steps: int, args: Any
) -> Float[Array, " n"]:
    """`V` at the end of the start-up, and after each of `steps` further steps."""
    tracks = tracks_on(proof.recurrence, proof.games)

    def split(z: PyTree) -> list[PyTree]:
        return list(floats(z)) if proof.games.gridded else [floats(z)]

    def evaluate(parts: list[PyTree], step_sizes: list[float]) -> list[PyTree]:
        # The recurrence runs on offsets from the solution.
        offset = with_players(z0, parts) if proof.games.gridded else parts[0]
        z = add(solution, offset)
        if any(step_sizes):
            sizes = tuple(step_sizes) if len(set(step_sizes)) > 1 else step_sizes[0]
            z, found = game.resolvent(z, sizes, *args)
            return split(scale(jnp.where(found, 1.0, jnp.nan), game.field(z, *args)))
        return split(game.field(z, *args))

    def advance(stages: list[Stage], inputs: Blocks) -> tuple[Blocks, Blocks]:
        known = [list(block) for block in inputs]
        for rows in zip(*(stage.queries for stage in stages), strict=True):
            own = [-float(row[len(k)]) for row, k in zip(rows, known, strict=True)]
            fields = evaluate(list(map(_combination, rows, known)), own)
            known = [[*k, field] for k, field in zip(known, fields, strict=True)]
        following = [
            [_combination(row, k) for row in stage.state]
            for stage, k in zip(stages, known, strict=True)
        ]
        return following, known

    def step(state: Blocks, _: None) -> tuple[Blocks, Array]:
        following, known = advance([track.step for track in tracks], state)
        terms = [
            float(Q[i, j]) * dot(xi[i], xi[j])
            for Q, xi in zip(proof.Q, known, strict=True)
            for i in range(len(Q))
            for j in range(len(Q))
        ]
        return following, functools.reduce(add, terms)

    @eqx.filter_jit
    def run() -> Array:
        offsets = [[part] for part in split(subtract(z0, solution))]
        state, _ = advance([track.start for track in tracks], offsets)
        return jax.lax.scan(step, state, length=steps + 1)[1]

    return run()
