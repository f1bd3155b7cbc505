"""What an array element may be while a step runs in exact arithmetic.

It is a `Fraction`, a combination of Gram-basis vectors (`Linear`), a step counter
(`AtLeast`), or something of which nothing is known (`Opaque`).
"""

import dataclasses
from collections.abc import Hashable
from fractions import Fraction
from typing import Any


class Symbol:
    """Arithmetic shared by the elements that are not plain numbers."""

    def __add__(self, other: Any) -> Any:
        return unknown("is not linear: it adds a constant", self, other)

    def __mul__(self, other: Any) -> Any:
        return unknown("is not linear: it multiplies vectors", self, other)

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __neg__(self) -> Any:
        return self * Fraction(-1)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other


@dataclasses.dataclass(frozen=True)
class Opaque(Symbol):
    """A value that no linear recurrence describes. It is harmless until it is used."""

    reason: str


VARYING = Opaque("has coefficients that vary from step to step")


@dataclasses.dataclass(frozen=True)
class AtLeast(Symbol):
    """A counter, which may have any value from `bound` upwards."""

    bound: Fraction

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Symbol):
            return super().__add__(other)
        return AtLeast(self.bound + other)


@dataclasses.dataclass(frozen=True)
class Linear(Symbol):
    """One `coordinate` of the combination `Σ weights[name] * name` of named vectors."""

    coordinate: int
    weights: dict[Hashable, Fraction]

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Linear):
            return self if other == 0 else super().__add__(other)
        if other.coordinate != self.coordinate:
            return Opaque("mixes different coordinates of the point")
        weights = self.weights | other.weights
        for name in self.weights.keys() & other.weights.keys():
            weights[name] += self.weights[name]
            if not weights[name]:
                del weights[name]
        return Linear(self.coordinate, weights)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Symbol):
            return super().__mul__(other)
        weights = {name: w * other for name, w in self.weights.items()} if other else {}
        return Linear(self.coordinate, weights)


def unknown(reason: str, *operands: Any) -> Opaque:
    """The result of an operation that cannot be followed, with its first cause."""
    causes = [x for x in operands if isinstance(x, Opaque)]
    if causes:
        return next((cause for cause in causes if cause != VARYING), VARYING)
    if any(isinstance(x, AtLeast) for x in operands):
        return VARYING
    return Opaque(reason)


def widened(old: Any, new: Any) -> Any:
    """What an element of the state is known to be, if one step takes `old` to `new`."""
    if isinstance(old, Opaque):
        return old
    if isinstance(new, Opaque):
        return new
    if isinstance(old, Linear) or isinstance(new, Linear):
        either = old + new
        return old if isinstance(old, Linear) and isinstance(either, Linear) else either
    if old == new:
        return old
    low, high = (x.bound if isinstance(x, AtLeast) else x for x in (old, new))
    return AtLeast(low) if high >= low else VARYING
