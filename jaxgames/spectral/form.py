"""The terms of a step's polynomial on one mode, apart from their weights."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ..recurrence import (
    Expression,
    Family,
    Polynomial,
    Recurrence,
    System,
    characteristic,
    denominators,
    systems,
)

Terms: TypeAlias = tuple[tuple[tuple[int, ...], int | float], ...]
"""The powers of the mode in each term, and its weight: a constant, or an index."""

# Beyond these sizes a matrix is used as it is. Minors would be too many, and a long
# real polynomial has near-double roots that its matrix keeps apart.
_MOST_COMPLEX_SLOTS, _LONGEST_REAL = 6, 4


class Form(NamedTuple):
    """All of a `ModeStep` but its numbers."""

    family: Family
    period: int
    coefficients: tuple[Terms, ...] | None
    """The characteristic polynomial of a period, unless that is too long."""
    slots: int
    entries: tuple[tuple[Terms, ...], ...]
    """The matrix of a step, if it is needed. Its indices are into `ModeStep.table`."""
    order: tuple[int, ...]
    """Which row of the table each step of a period takes."""
    denominators: tuple[Terms, ...]
    questions: int = 0
    """How often a period asks the game, which bounds its degree in an eigenvalue."""

    @property
    def is_real(self) -> bool:
        """Whether the mode has two players, and so a real matrix."""
        return self.family in ("plane", "bilinear")

    @property
    def is_shifted(self) -> bool:
        """Whether the polynomial is in `z - 1`, which keeps a pair of roots near 1."""
        return self.is_real and self.coefficients is not None

    @property
    def roots(self) -> int:
        """The number of roots that are not always zero."""
        return self.slots if self.coefficients is None else len(self.coefficients) - 1

    @property
    def by_matrix(self) -> bool:
        """Whether the radius is taken from the matrix, not from the polynomial."""
        if self.is_real:
            return self.roots > _LONGEST_REAL
        return self.coefficients is None and self.slots > _MOST_COMPLEX_SLOTS

    @property
    def has_polynomial(self) -> bool:
        """Whether the polynomial is short enough to tell where its roots lie."""
        return self.roots <= (_MOST_COMPLEX_SLOTS if self.coefficients is None else 10)

    @property
    def is_confocal(self) -> bool:
        """Whether there are two roots with one product on all modes (heavy ball)."""
        if self.is_real or self.coefficients is None or self.roots != 2:
            return False
        first, _, last = self.coefficients
        return not any(any(powers) for powers, _ in (*first, *last))


Weight: TypeAlias = tuple[Expression, int]
"""An expression in the settings, and the power of the mode that it multiplies."""


@functools.lru_cache(maxsize=256)
def planned(
    recurrence: Recurrence, family: Family
) -> tuple[Form, list[Weight], list[tuple[list[Expression], int]]]:
    """The form of a recurrence, and the expressions of its numbers and of its table."""
    weights: dict[Weight, int] = {}

    def terms(polynomial: Polynomial) -> Terms:
        return tuple(
            (powers, float(x.number))
            if x.number is not None and not any(powers)
            else (powers, weights.setdefault((x, sum(powers)), len(weights)))
            for powers, x in polynomial
        )

    exact = characteristic(recurrence, family, family in ("plane", "bilinear"))
    poles = denominators(recurrence, family) if family == "eigenvalue" else ()
    coefficients = None if exact is None else tuple(map(terms, exact))
    form = Form(
        family, recurrence.period, coefficients, 0, (), (), tuple(map(terms, poles))
    )
    table: list[tuple[list[Expression], int]] = []
    if exact is None or form.by_matrix:
        steps = systems(recurrence, family)
        distinct = list(dict.fromkeys(steps))
        size = max(len(x.rows) for x in distinct)
        entries = tuple(
            tuple(_tabled(distinct, i, j, table) for j in range(size))
            for i in range(size)
        )
        order = tuple(map(distinct.index, steps))
        questions = sum(len(stage.queries) for stage in recurrence.pruned.cycle)
        form = form._replace(
            slots=steps[0].slots, entries=entries, order=order, questions=questions
        )
    return form, list(weights), table


def _tabled(
    steps: Sequence[System], i: int, j: int, table: list[tuple[list[Expression], int]]
) -> Terms:
    """The terms that one entry has in any step, with their weights added to a table."""
    each = [dict(x.rows[i][j]) if max(i, j) < len(x.rows) else {} for x in steps]
    found = []
    for powers in sorted(set().union(*each)):
        found.append((powers, len(table)))
        table.append(([x.get(powers, Expression({})) for x in each], sum(powers)))
    return tuple(found)
