"""A method's recurrence with its settings as fractions, in the form that proofs use."""

import contextlib
from fractions import Fraction

from .. import recurrence as steps
from .._checks import is_traced
from ..methods import Method
from ..recurrence import Expression, Query, Unreadable, answer, slot
from .recurrence import Recurrence, Row, Stage, Track, defect


def _asking_at_its_point(stage: steps.Stage) -> steps.Stage:
    """The stage with the field at its point as the first query."""
    last = len(stage.queries)
    asked = stage._replace(queries=(*stage.queries, Query("field", stage.point)))
    return asked.keeping([last, *range(last)])


def _stage(stage: steps.Stage, player: int, inputs: int) -> Stage:
    names = [*map(slot, range(inputs)), *map(answer, range(len(stage.queries)))]

    def row(x: Expression) -> Row:
        weights = [x.weight(name).number for name in names]
        if None in weights:
            raise Unreadable("has a coefficient that is not a real number")
        return tuple(Fraction(weight or 0) for weight in weights)

    if any(query.oracle != "field" for query in stage.queries):
        raise Unreadable("uses products with the Jacobian of the field")
    queries = (query.rows[player] for query in stage.queries)
    return Stage(tuple(map(row, queries)), tuple(map(row, stage.state[player])))


def _record(method: Method) -> Recurrence:
    reading = steps.read(method)
    if reading.recurrence.period > 1:
        raise Unreadable("has coefficients that vary from step to step")
    start = reading.exact(reading.steady.start)
    step = reading.exact(_asking_at_its_point(reading.recurrence.cycle[0]))
    tracks = (
        Track(_stage(start, player, 1), _stage(step, player, len(rows)))
        for player, rows in enumerate(step.state)
    )
    recurrence = Recurrence(tuple(tracks), reading.steady.startup_steps)
    if reason := defect(recurrence):
        raise Unreadable(reason)
    return recurrence


def record(method: Method) -> Recurrence:
    """The exact recurrence of a method, or a `ValueError` that says why it has none."""
    if is_traced(method):
        raise TypeError(
            "A certificate needs concrete hyperparameters, so it cannot be computed "
            "under jit or vmap. Use jaxgames.sweep_certificates for many values."
        )
    try:
        return _record(method)
    except Unreadable as error:
        raise _refusal(method, str(error)) from None


def _refusal(method: Method, reason: str) -> ValueError:
    remedy = "Measure its rate with jaxgames.trajectory."
    with contextlib.suppress(ValueError):
        if "vary" in reason and method.limit() is not method:
            remedy = "Certify method.limit(), the method that it tends to."
    return ValueError(
        f"{type(method).__name__} cannot be certified: it {reason}. A certificate "
        "needs a step that is a fixed linear combination of points and fields. "
        f"{remedy}"
    )
