"""The vectors and inequalities that a proof about a recurrence is made of."""

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._checks import is_traced
from ..recurrence import rational
from ..regions import ConvexConcave, StronglyMonotone
from .inequalities import Inequalities, convex_concave, monotone
from .recurrence import Recurrence, Stage, Track

LARGEST_BASIS = 40
REGIONS = {kind.__name__: kind for kind in (ConvexConcave, StronglyMonotone)}


class GameClass(NamedTuple):
    """A region with exact parameters."""

    name: str
    mu: Fraction
    L: Fraction

    @property
    def gridded(self) -> bool:
        """Whether the games are functions of two players, not merely fields."""
        return self.name == ConvexConcave.__name__


def game_class(region: Any) -> GameClass:
    """The class of games that a region stands for."""
    if type(region) not in REGIONS.values():
        raise TypeError(
            "A certificate is for a class of nonlinear games, so region must be "
            "regions.ConvexConcave(mu, L) or regions.StronglyMonotone(mu, L); got "
            f"{region!r}. For linear games use jaxgames.spectral_radius."
        )
    if is_traced(region) or np.ndim(region.mu) or np.ndim(region.L):
        raise ValueError(
            f"mu and L must be concrete scalars, got {region!r}. "
            "Use jaxgames.sweep_certificates for many values."
        )
    return GameClass(type(region).__name__, rational(region.mu), rational(region.L))


class Window(NamedTuple):
    """A stage on a Gram basis. Each list runs over the blocks.

    `before` is the stage's input: the Lyapunov state `ξ` for a step, the starting point
    for the start. `after` is the `ξ` that follows. `ξ` is the method's state and then
    the field, each in the block's `units`. At `at_rest` the field is zero everywhere.
    """

    before: list[np.ndarray]
    after: list[np.ndarray]
    at_rest: list[np.ndarray]
    inequalities: Inequalities


class Claims(NamedTuple):
    """The step and the start of a recurrence, and the point as weights on `ξ`."""

    step: Window
    start: Window
    point: list[np.ndarray]
    units: list[np.ndarray]
    strong: bool


def tracks_on(recurrence: Recurrence, games: GameClass) -> tuple[Track, ...]:
    """The track of each block."""
    if games.gridded:
        return recurrence.players
    if len(set(recurrence.players)) > 1:
        raise ValueError(
            "The method treats its players differently (it alternates, or has a step "
            "size for each), but a StronglyMonotone field has no players. "
            "Use regions.ConvexConcave(mu, L)."
        )
    return recurrence.players[:1]


def _units(track: Track, L: Fraction) -> np.ndarray:
    """The rough size of each entry of `ξ`, which frees the program of the scale."""
    size = len(track.step.state)
    units = [abs(weight) for weight in track.at_rest] + [L] * len(track.step.queries)
    for _, i in itertools.product(range(size), range(size)):
        if not units[i]:
            row = zip(track.step.state[i], units, strict=True)
            largest = max(abs(weight) * unit for weight, unit in row)
            bits = largest.numerator.bit_length() - largest.denominator.bit_length()
            units[i] = Fraction(2) ** bits if largest else largest
    return np.array([unit or Fraction(1) for unit in units[:size]] + [L], object)


def _padded(rows: Any, width: int) -> np.ndarray:
    rows = np.asarray(rows, object)
    return np.hstack([rows, np.zeros((len(rows), width - rows.shape[1]), object)])


def _window(
    tracks: Sequence[Track],
    units: list[np.ndarray],
    games: GameClass,
    is_step: bool,
    convert: Callable[[np.ndarray], np.ndarray],
    mu: Any,
) -> Window:
    stages: list[Stage] = [track.step if is_step else track.start for track in tracks]
    count = len(stages[0].queries)
    states, visits, rests = [], [], []
    for track, stage, unit in zip(tracks, stages, units, strict=True):
        scales = np.array(
            [*(unit[:-1] if is_step else [1]), *[games.L] * count], object
        )
        state = np.array(stage.state, object) * scales
        queries = [np.array(query, object) * scales for query in stage.queries]
        following = np.array(track.point, object) @ state
        visits.append([tuple(row) for row in (0 * scales, *queries, following)])
        states.append(state / unit[:-1, None])
        rests.append(np.array(track.at_rest, object) / unit[:-1] if is_step else [1])

    # A node is a point, as a row for each block. The first is the solution.
    visited = list(zip(*visits, strict=True))
    lines = [list(dict.fromkeys(rows)) for rows in visits]
    gridded = games.gridded and is_step
    nodes = list(itertools.product(*lines) if gridded else dict.fromkeys(visited))
    fresh = itertools.count(count)
    queried = visited[1:-1]
    column = [queried.index(n) if n in queried else next(fresh) for n in nodes[1:]]
    extra = next(fresh)
    if max(stage.inputs for stage in stages) + extra > LARGEST_BASIS:
        advice = " Try regions.StronglyMonotone, which needs fewer." if gridded else ""
        raise ValueError(
            f"The proof would need more than {LARGEST_BASIS} vectors, as the method "
            f"evaluates the field at {count} points or keeps a long state.{advice}"
        )

    before, after, at_rest, points, fields = [], [], [], [], []
    for b, stage in enumerate(stages):
        width = stage.inputs + extra
        basis = np.eye(width, dtype=int).astype(object)
        field = np.vstack([0 * basis[:1], basis[stage.inputs :][column]])
        following = field[nodes.index(visited[-1])]
        before.append(convert(basis[: stage.inputs + is_step]))
        after.append(convert(np.vstack([_padded(states[b], width), following])))
        at_rest.append(convert(_padded([rests[b]], width)[0]))
        points.append(convert(_padded([node[b] for node in nodes], width)))
        fields.append(convert(field))
    if gridded:
        valid = convex_concave(points, fields, mu, (len(lines[0]), len(lines[1])))
    else:
        valid = monotone(points, fields, mu)
    return Window(before, after, at_rest, valid)


def claims(
    recurrence: Recurrence,
    games: GameClass,
    convert: Callable[[np.ndarray], np.ndarray] = lambda array: array,
    mu: Any = None,
) -> Claims:
    """Lay a recurrence out on a Gram basis.

    Args:
        recurrence: The method.
        games: The class of games.
        convert: Maps an array of fractions to the kind of number to compute with.
        mu: Replaces `mu / L`, which lets it be a variable.
    """
    tracks = tracks_on(recurrence, games)
    units = [_units(track, games.L) for track in tracks]
    if mu is None:
        mu = convert(np.array([games.mu / games.L], object))[0]
    step, start = (
        _window(tracks, units, games, is_step, convert, mu) for is_step in (True, False)
    )
    point = [
        convert(np.array([*track.point, 0], object) * unit)
        for track, unit in zip(tracks, units, strict=True)
    ]
    return Claims(step, start, point, units, games.mu > 0)
