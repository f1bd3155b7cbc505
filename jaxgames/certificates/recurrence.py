"""A linear method as rational matrices: its queries of the field, and its state."""

from fractions import Fraction
from typing import NamedTuple, TypeAlias

Row: TypeAlias = tuple[Fraction, ...]


class Stage(NamedTuple):
    """Rows of weights on the stage's inputs, followed by the field at each query.

    A query with a weight on its own field is implicit, as the proximal point's is.
    """

    queries: tuple[Row, ...]
    state: tuple[Row, ...]

    @property
    def inputs(self) -> int:
        """The number of vectors that go in."""
        return len(self.state[0]) - len(self.queries)


class Track(NamedTuple):
    """One player's part of a method.

    `start` takes the starting point to the state after the start-up steps. `step`
    takes a state to the next, and its first query is the current point.
    """

    start: Stage
    step: Stage

    @property
    def point(self) -> Row:
        """The current point, as weights on the state."""
        return self.step.queries[0][: self.step.inputs]

    @property
    def at_rest(self) -> Row:
        """The state at a solution, in multiples of that solution."""
        return tuple(row[0] for row in self.start.state)


class Recurrence(NamedTuple):
    """A method: a track for each of two players, who make their queries together."""

    players: tuple[Track, ...]
    startup_steps: int


def _keeps_solutions(track: Track) -> bool:
    """Whether a run from a solution stays there, so that it may be moved to zero."""

    def value(row: Row) -> Fraction:
        return sum(
            (a * b for a, b in zip(row, track.at_rest, strict=False)), Fraction()
        )

    return (
        all(row[0] == 1 for row in track.start.queries)
        and all(value(row) == 1 for row in track.step.queries)
        and tuple(map(value, track.step.state)) == track.at_rest
    )


def defect(recurrence: Recurrence) -> str | None:
    """Why a recurrence is not an iteration that can be certified, if it is not."""
    counts = {(len(t.start.queries), len(t.step.queries)) for t in recurrence.players}
    if len(recurrence.players) != 2 or len(counts) != 1:
        return "does not have two players with the same queries"
    for track in recurrence.players:
        size = len(track.step.state)
        if not size or not track.step.queries or len(track.start.state) != size:
            return "has no state, no query, or a state that changes its size"
        for stage, inputs in ((track.start, 1), (track.step, size)):
            width = inputs + len(stage.queries)
            if any(len(row) != width for row in stage.queries + stage.state):
                return "has rows of the wrong length"
            for own, row in enumerate(stage.queries, inputs):
                if row[own] > 0 or any(row[own + 1 :]):
                    return "has an implicit step that need not have a solution"
        if track.step.queries[0][size]:
            return "does not make its first query at its point"
        if not _keeps_solutions(track):
            return "does not stay at a solution when it starts there"
    return None
