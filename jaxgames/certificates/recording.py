"""Reading a method's recurrence off its own step, run on Gram-basis vectors.

The step runs in rational arithmetic, on a state that stands for every state the method
can reach after its start-up steps. The recurrence is therefore exact, and holds at
every later step.
"""

import contextlib
import itertools
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any

import jax
import jax.errors
import numpy as np

from .._checks import is_traced
from ..methods import Method
from .interpreter import exact, run
from .recurrence import Recurrence, Row, Stage, Track, defect
from .symbols import VARYING, Linear, Opaque, Symbol, unknown, widened
from .tracing import FIELD, Traced, Unrepresentable, is_hyperparameter, outline, trace

MOST_STARTUP_STEPS = 8
# Two sets of players' dimensions, which must lead to one recurrence.
_SIZES = ((1, 1), (2, 3))
NEEDS_VALUES = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
)


def _flat(arrays: Sequence[np.ndarray]) -> list[Any]:
    return [x for array in arrays for x in array.flat]


def _shaped(elements: Sequence[Any], like: Sequence[np.ndarray]) -> list[np.ndarray]:
    ends = itertools.accumulate(array.size for array in like)
    return [
        np.array(elements[end - array.size : end], object).reshape(array.shape)
        for array, end in zip(like, ends, strict=True)
    ]


def _lost(point: Sequence[Any]) -> Opaque | None:
    """Why the elements are not the coordinates of a linear point, if they are not."""
    if all(isinstance(x, Linear) and x.coordinate == i for i, x in enumerate(point)):
        return None
    return unknown("replaces or reorders the coordinates of the point", *point)


class _Run:
    """Runs a traced method and keeps the points at which it evaluates the field."""

    def __init__(self, traced: Traced, values: list[np.ndarray]) -> None:
        self.traced, self.values = traced, values
        self.queries: list[list[Linear]] = []

    def call(self, jaxpr: Any, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        return run(jaxpr, [*self.values, *arrays], {FIELD.name: self.field})

    def field(
        self, x: np.ndarray, y: np.ndarray, hx: Any = 0, hy: Any = 0
    ) -> list[np.ndarray]:
        point = _flat([x, y])
        sizes = _flat([np.broadcast_to(hx, x.shape), np.broadcast_to(hy, y.shape)])
        lost = _lost(point)
        if any(isinstance(size, Symbol) for size in sizes):
            lost = unknown("takes an implicit step of a size that depends on z", *sizes)
        if lost:
            return [np.full(x.shape, lost), np.full(y.shape, lost)]
        known = not any(sizes) and point in self.queries
        name = ("field", self.queries.index(point) if known else len(self.queries))
        field = [Linear(i, {name: Fraction(1)}) for i in range(len(point))]
        if not known:
            parts = zip(point, sizes, field, strict=True)
            self.queries.append([z - size * g for z, size, g in parts])
        return _shaped(field, [x, y])


def _steady(
    first: _Run, state: list[np.ndarray]
) -> tuple[_Run, dict[int, Linear]] | Opaque:
    """The run of a step from any state after `state`, and the vectors it leaves."""
    known = _flat(state)
    while True:
        known = [
            Linear(x.coordinate, {i: Fraction(1)}) if isinstance(x, Linear) else x
            for i, x in enumerate(known)
        ]
        steady, arrays = _Run(first.traced, first.values), _shaped(known, state)
        point = steady.call(steady.traced.point, arrays)
        if lost := _lost(_flat(point)):
            return lost
        steady.field(*point)
        following = _flat(steady.call(steady.traced.step, arrays))
        wider = list(map(widened, known, following))
        if wider == known:
            vectors = [i for i, x in enumerate(known) if isinstance(x, Linear)]
            return steady, {i: 0 * known[i] + following[i] for i in vectors}
        known = wider


def _needed(vectors: dict[int, Linear], queries: list[list[Linear]]) -> list[int]:
    """The state's vectors, less those with a life of their own that is never used.

    A running average of the points is left out. A velocity that has no weight stays,
    since it may help the Lyapunov function.
    """
    used: set[Hashable] = {
        name for query in queries for x in query for name in x.weights
    }
    while new := {n for i in vectors if i in used for n in vectors[i].weights} - used:
        used |= new
    return [i for i, x in vectors.items() if vectors.keys() & x.weights.keys() <= used]


def _stage(inputs: Sequence[Hashable], queries: list[Any], state: list[Any]) -> Stage:
    names = [*inputs, *(("field", k) for k in range(len(queries)))]

    def row(x: Any) -> Row:
        weights = x.weights if isinstance(x, Linear) else {}
        return tuple(weights.get(name, Fraction(0)) for name in names)

    return Stage(tuple(map(row, queries)), tuple(map(row, state)))


def _tracks(
    traced: Traced, values: list[np.ndarray], sizes: tuple[int, int]
) -> tuple[list[Track], int]:
    """The track of each coordinate, and the number of start-up steps."""
    first = _Run(traced, values)
    z0 = [Linear(i, {"start": Fraction(1)}) for i in range(sum(sizes))]
    state = first.call(traced.init, _shaped(z0, [np.empty(size) for size in sizes]))
    steps = 0
    while isinstance(found := _steady(first, state), Opaque):
        state, steps = first.call(traced.step, state), steps + 1
        lost = _lost(_flat(first.call(traced.point, state)))
        if lost or steps > MOST_STARTUP_STEPS:
            raise Unrepresentable((lost or found).reason)
    (steady, vectors), elements = found, _flat(state)
    needed, tracks = _needed(vectors, steady.queries), []
    for c in range(sum(sizes)):
        own = [i for i in needed if vectors[i].coordinate == c]
        start = ["start"], [q[c] for q in first.queries], [elements[i] for i in own]
        step = own, [q[c] for q in steady.queries], [vectors[i] for i in own]
        tracks.append(Track(_stage(*start), _stage(*step)))
    return tracks, steps


def _recurrence(
    traced: Traced, values: list[np.ndarray], sizes: tuple[int, int]
) -> Recurrence:
    tracks, steps = _tracks(traced, values, sizes)
    x, y = tracks[: sizes[0]], tracks[sizes[0] :]
    if any(track != player[0] for player in (x, y) for track in player):
        raise Unrepresentable("treats the coordinates of a player differently")
    recurrence = Recurrence((x[0], y[0]), steps)
    if reason := defect(recurrence):
        raise Unrepresentable(reason)
    return recurrence


def _values(method: Method) -> list[np.ndarray]:
    return [exact(x) for x in jax.tree.leaves(method) if is_hyperparameter(x)]


def _record(method: Method, traces: dict[Hashable, Traced]) -> Recurrence:
    if (key := outline(method)) in traces:
        return _recurrence(traces[key], _values(method), _SIZES[0])
    try:
        traced = [trace(method, sizes, is_hyperparameter) for sizes in _SIZES]
        values, traces[key] = _values(method), traced[0]
    except NEEDS_VALUES:
        # The method does Python or NumPy arithmetic on its hyperparameters.
        traced, values = [trace(method, sizes, lambda _: False) for sizes in _SIZES], []
    first, second = map(_recurrence, traced, [values] * 2, _SIZES)
    if first != second:
        raise Unrepresentable("depends on the dimension of the game")
    return first


def record(method: Method, traces: dict[Hashable, Traced] | None = None) -> Recurrence:
    """The exact recurrence of a method, or a `ValueError` that says why it has none.

    Methods that differ only in their hyperparameters are traced once if they are
    given the same dictionary as `traces`.
    """
    if is_traced(method):
        raise TypeError(
            "A certificate needs concrete hyperparameters, so it cannot be computed "
            "under jit or vmap. Use jaxgames.sweep_certificates for many values."
        )
    try:
        return _record(method, {} if traces is None else traces)
    except Unrepresentable as error:
        raise _refusal(method, str(error)) from None
    except NEEDS_VALUES as error:
        raise _refusal(method, "branches in Python on its state") from error


def _refusal(method: Method, reason: str) -> ValueError:
    remedy = "Measure its rate with jaxgames.trajectory."
    with contextlib.suppress(ValueError):
        if reason == VARYING.reason and method.limit() is not method:
            remedy = "Certify method.limit(), the method that it tends to."
    return ValueError(
        f"{type(method).__name__} cannot be certified: it {reason}. A certificate "
        "needs a step that is a fixed linear combination of points and fields. "
        f"{remedy}"
    )
