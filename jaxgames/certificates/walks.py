"""Stages of a recurrence, run one after another on the vectors of a Gram basis.

The solution is the origin, and each answer is measured from its value there. A vector
is sparse: pairs of a basis vector's number and its weight.
"""

import itertools
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from .recurrence import Oracle, Row, Stage

Vector: TypeAlias = tuple[tuple[int, Fraction], ...]
Node: TypeAlias = tuple[Vector, ...]
"""A point of the game, as a vector for each block."""
State: TypeAlias = list[list[Vector]]

REACTION = -1
"""The number of the basis vector `F(z*) / L`, on which only a start can depend."""


def combination(row: Iterable[Fraction], vectors: Iterable[Vector]) -> Vector:
    """The weighted sum of the vectors; weights beyond the last vector are ignored."""
    total: dict[int, Fraction] = {}
    for factor, vector in zip(row, vectors, strict=False):
        for number, weight in vector if factor else ():
            product = factor * weight
            total[number] = total[number] + product if number in total else product
    return tuple(sorted(item for item in total.items() if item[1]))


def basis(number: int, weight: Fraction = Fraction(1)) -> Vector:
    """A multiple of one basis vector."""
    return ((number, weight),)


def answer_unit(reaction: Fraction, L: Fraction) -> Fraction:
    """The size of an answer that rests at `reaction * F(z*)`."""
    return abs(reaction) * L or Fraction(1)


class Landing(NamedTuple):
    """Where a projection or a proximal step ends, and the number of its answer.

    The answer is a subgradient if it `pushes` against the field at the solution, and
    otherwise only known to be normal to the set.
    """

    point: Vector
    answer: int
    pushes: bool


class Walk:
    """Keeps the points that a run visits, and the numbers of the answers there."""

    def __init__(self, state: State, L: Fraction, constrained: bool) -> None:
        self.state, self._L, self.constrained = state, L, constrained
        self.fields: dict[Node, int] = {}
        self.landings: list[list[Landing]] = [[] for _ in state]
        self._numbers = itertools.count(max(map(len, state)))

    def field_at(self, node: Node) -> int:
        """The number of the field at a point, which is new if the point is."""
        return self.fields.setdefault(node, next(self._numbers))

    def take(
        self, stages: Sequence[Stage], reactions: Sequence[Row] | None
    ) -> list[list[int]]:
        """Advance the state, and return the numbers of each block's answers.

        Args:
            stages: One for each block.
            reactions: What each answer is at rest, in multiples of `F(z*)`. With `None`
                the state is not measured from rest, and may gain a part `REACTION`.
        """
        known = [list(vectors) for vectors in self.state]
        numbers: list[list[int]] = [[] for _ in stages]

        def answer(b: int, number: int) -> None:
            """Append the next answer of a block."""
            stage, k = stages[b], len(numbers[b])
            oracle, row = stage.oracles[k], stage.queries[k]
            rest = reactions[b][k] if reactions else self._rest(oracle, row, known[b])
            offset = basis(REACTION, rest * self._L) if rest and not reactions else ()
            known[b].append(offset + basis(number, answer_unit(rest, self._L)))
            numbers[b].append(number)
            if oracle != "field":
                point = combination(row, known[b])
                self.landings[b].append(Landing(point, number, bool(rest)))

        def land(b: int) -> None:
            """Answer a block's queries up to its next one of the field."""
            for oracle in stages[b].oracles[len(numbers[b]) :]:
                if oracle == "field":
                    break
                answer(b, next(self._numbers))

        blocks = range(len(stages))
        for b in blocks:
            land(b)
        for places in zip(*(stage.fields for stage in stages), strict=True):
            rows = [stage.queries[k] for stage, k in zip(stages, places, strict=True)]
            is_implicit = any(any(rows[b][len(known[b]) :]) for b in blocks)
            number = (
                next(self._numbers)
                if is_implicit
                else self.field_at(tuple(map(combination, rows, known)))
            )
            for b in blocks:
                answer(b, number)
                land(b)
            if is_implicit:
                self.fields[tuple(map(combination, rows, known))] = number
        self.state = [
            [combination(row, vectors) for row in stage.state]
            for stage, vectors in zip(stages, known, strict=True)
        ]
        return numbers

    def _rest(self, oracle: Oracle, row: Row, known: list[Vector]) -> Fraction:
        """An answer's multiple of `F(z*)`: a normal takes back the step along it."""
        if oracle != "projection":
            return Fraction(1 if oracle == "field" else -1)
        along = dict(combination(row, known)).get(REACTION, Fraction(0))
        return min(-along / (row[len(known)] * self._L), Fraction(0))


def matrix(vectors: Sequence[Vector], columns: dict[int, int]) -> np.ndarray:
    """Vectors as dense rows, given the column of each basis vector."""
    rows = np.zeros((len(vectors), len(columns)), object)
    for row, vector in zip(rows, vectors, strict=True):
        for number, weight in vector:
            row[columns[number]] = weight
    return rows
