"""Searching for the best rate, and for a proof of it."""

import contextlib
import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .certificate import Status
from .claims import GameClass, claims
from .program import Program, SolverFailed
from .proof import Proof, flaw
from .recurrence import Recurrence
from .rounding import rounded

# A smaller margin than this is within the solver's error.
_SMALLEST_MARGIN = 1e-9
_AMPLE_MARGIN = 1e-7
_RATE_TOLERANCE = 1e-7
_FASTEST_RATE = 1e-3
# The shares of 1 - rate that are given up, in turn, until a proof rounds.
_CONCESSIONS = (1e-5, 1e-4, 1e-3, 1e-2, 4e-2)
_NEGLIGIBLE = (1e-9, 1e-7, 1e-5, 0.0)


def program_for(recurrence: Recurrence, games: GameClass) -> Program:
    """The program of a recurrence on a class of games."""
    try:
        laid_out = claims(recurrence, games, lambda array: array.astype(float))
    except OverflowError as error:
        raise SolverFailed("the program's coefficients overflow") from error
    with np.errstate(all="ignore"):
        return Program(laid_out, recurrence.startup_steps)


def best_rate(program: Program, guess: float) -> float | None:
    """The smallest rate that has a proof: 1 if `mu = 0`, and `None` if none has.

    Brent's method bisects on the margin. The `guess`, the worst linear game's rate, is
    often the answer, so it is tried first; it is not assumed to be a lower bound.
    """
    from scipy.optimize import brentq

    margin = program.margin(1.0)
    if margin <= _SMALLEST_MARGIN:
        return None
    proved = [1.0]

    @functools.cache
    def excess(rate: float) -> float:
        try:
            value = (margin if rate == 1 else program.margin(rate)) - _SMALLEST_MARGIN
        except SolverFailed:
            return -margin
        if value > 0:
            proved.append(rate)
        return value

    if not program.claims.strong:
        return 1.0
    guess = guess if guess < 1 else 0.0
    tolerance = _RATE_TOLERANCE * min(1, 1e3 * max(1 - guess, 1e-6))
    for rate in (guess + 2 * tolerance, guess, _FASTEST_RATE):
        if _FASTEST_RATE <= rate < min(proved) and excess(rate) <= 0:
            if min(proved) - rate > 3 * tolerance:
                brentq(excess, rate, min(proved), xtol=tolerance, disp=False)
            break
    return min(proved) if min(proved) < 1 else None


class Finding(NamedTuple):
    """The solver's verdict. If it is "certified", `program` has a proof of `rate`."""

    status: Status
    rate: float = math.nan
    program: Program | None = None
    failure: str = ""


def decide(
    recurrence: Recurrence,
    games: GameClass,
    guess: float,
    wanted: Fraction | None = None,
) -> Finding:
    """Whether the wanted rate has a proof, or else which is the best that has."""
    try:
        program = program_for(recurrence, games)
        if wanted is None:
            rate = best_rate(program, guess)
        else:
            holds = program.margin(float(wanted)) > _SMALLEST_MARGIN
            rate = float(wanted) if holds else None
    except SolverFailed as error:
        return Finding("solver failed", failure=str(error))
    return Finding("not found") if rate is None else Finding("certified", rate, program)


def conceded(best: float) -> list[Fraction]:
    """Short decimals a little above the best rate, in rising order."""
    if best == 1:
        return [Fraction(1)]
    rates = []
    for share in _CONCESSIONS:
        gap = share * (1 - best)
        grid = 10 ** math.ceil(1 - math.log10(gap))
        rates.append(Fraction(math.ceil((best + gap) * grid), grid))
    return rates


def find_proof(
    program: Program,
    recurrence: Recurrence,
    games: GameClass,
    rates: list[Fraction],
    exact: bool,
) -> tuple[Proof, bool]:
    """A proof of the first of the rates that yields one, and whether it is exact."""
    laid_out, numerical = claims(recurrence, games), []
    for rate in rates:
        statement = Proof(recurrence, games, rate, Fraction(0), (), {}, {})
        with contextlib.suppress(SolverFailed):
            most = program.margin(float(rate)) / 2
            for margin in dict.fromkeys([min(most, _AMPLE_MARGIN), most]):
                try:
                    solution = program.smallest_constant(float(rate), margin)
                except SolverFailed:
                    continue
                numerical.append(rounded(statement, laid_out, solution, None))
                if not exact:
                    return numerical[0], False
                for negligible in _NEGLIGIBLE:
                    proof = rounded(statement, laid_out, solution, negligible)
                    if flaw(proof, laid_out) is None:
                        return proof, True
    if not numerical:
        raise SolverFailed("Clarabel found a rate but not its constant")
    return numerical[0], False
