"""Following a method's clock until it repeats, for every step number.

The clock is followed step by step until it seems to move by the same amount in every
period. That is then proved by running one period on `value + amount * n` for an unknown
number `n` of periods. A comparison tells for how many periods its result holds, so a
change at a distant step is found without walking there.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from .expressions import ZERO, Atom, Expression, constant, rounded, variable
from .operations import COMPARISONS, Substitution, apply, exact
from .oracles import Unreadable

Clock: TypeAlias = Mapping[Atom, Expression]

PERIODS = variable("periods")
LONGEST_PERIOD = 1024
VARIES = "has coefficients that vary from step to step and never settle or repeat"
_TOO_LONG = f"has coefficients that do not repeat within {LONGEST_PERIOD:,} steps"
# A run counts its steps in 32 bits, so what happens only after these never does.
_LAST_STEP = 2**31 - 2 * LONGEST_PERIOD
_LONGEST_WALK, _MOST_JUMPS, _MOST_FORMULAS = 8 * LONGEST_PERIOD, 1024, 64
_UNDERFLOW = 750  # `exp(-750)` is zero in floating point.


class Cycle(NamedTuple):
    """The clock at each step of a period, and the given expressions there.

    The period starts at step `start`. Expressions that still hold `PERIODS` vary.
    """

    start: int
    clocks: list[Clock]
    values: list[list[Expression]]


class _Longer(Exception):
    """The period must be so many times as long."""


class _Decider:
    """Operations on `base + stride * PERIODS`, and how many periods they hold for."""

    def __init__(self) -> None:
        self.horizon: float = math.inf

    def __call__(self, name: str, *operands: Expression) -> Expression:
        if any(PERIODS in x.variables for x in operands):
            if name in (*COMPARISONS, "min", "max"):
                sign = self._sign(operands[0] - operands[1])
                if sign is not None and name in COMPARISONS:
                    return apply(name, sign, ZERO)
                if sign is not None:
                    return operands[(name == "min") == (sign == constant(1))]
            elif (result := self._on_line(name, *operands)) is not None:
                return result
        return apply(name, *operands)

    def _sign(self, x: Expression) -> Expression | None:
        if (line := _line(x)) is None:
            return None
        base, stride = line
        if stride and base * stride <= 0:
            self.horizon = min(self.horizon, max(math.ceil(-base / stride), 1))
        return apply("sign", constant(base))

    def _on_line(self, name: str, *operands: Expression) -> Expression | None:
        moving, *fixed = sorted(operands, key=lambda x: x.number is not None)
        if (line := _line(moving)) is None or any(x.number is None for x in fixed):
            return None
        (base, stride), other = line, fixed[0].number if fixed else None
        at_base = [constant(base) if x is moving else x for x in operands]
        if name in ("sign", "abs", "trunc", "rem") and moving is operands[0]:
            sign = self._sign(moving) or ZERO
            if name in ("sign", "abs"):
                return sign if name == "sign" else sign * moving
        if name in ("floor", "ceil", "trunc", "round"):
            _whole(stride / 2 if name == "round" else stride)
            return apply(name, *at_base) + constant(stride) * PERIODS.value
        if name.endswith(("sin", "cos")):
            turns = abs(rounded(stride)) / math.tau
            near = Fraction(turns).limit_denominator(LONGEST_PERIOD)
            if abs(near - turns) > (3e-7 if name[0] == "r" else 1e-14) * turns:
                return None
            _whole(near)
        elif name == "rem" and other and moving is operands[0]:
            _whole(stride / other)
        elif name == "bit_and" and other is not None and other >= 0:
            _whole(stride / 2 ** int(other).bit_length())
        elif name == "pow" and moving is operands[1] and other in (1, -1):
            _whole(stride / 2 if other == -1 else Fraction(0))
        elif name == "exp" or (name == "pow" and moving is operands[1] and other):
            # A factor that decays is zero from some step on.
            logarithm = moving * exact(math.log(abs(other)) if other else 1.0)
            sign = self._sign(logarithm + constant(_UNDERFLOW))
            return ZERO if sign == constant(-1) else None
        else:
            return None
        return apply(name, *at_base)


def _whole(number: Fraction) -> None:
    if number.denominator > 1:
        raise _Longer(number.denominator)


def _line(x: Expression) -> tuple[Fraction, Fraction] | None:
    once = ((PERIODS, 1),)
    if not x.terms.keys() <= {(), once}:
        return None
    return x.terms.get((), Fraction(0)), x.terms.get(once, Fraction(0))


def _shortened(x: Expression) -> Expression:
    """An expression with its long fractions rounded, as a float would be."""
    terms = {
        monomial: weight
        if max(abs(weight.numerator), weight.denominator) < 2**256
        else exact(rounded(weight)).terms.get((), Fraction(0))
        for monomial, weight in x.terms.items()
    }
    return Expression({monomial: x for monomial, x in terms.items() if x})


def ticked(updates: Clock, clock: Clock) -> Clock:
    """The clock one step later."""
    substitute = Substitution(clock)
    return {atom: _shortened(substitute(x)) for atom, x in updates.items()}


def _guess(walk: Sequence[Clock]) -> int | None:
    """The shortest period of the clock's moves in the later half of a walk."""
    late, names = walk[(len(walk) - 1) // 2 :], {}
    moves = [
        names.setdefault(tuple(b[atom] - a[atom] for atom in a), len(names))
        for a, b in itertools.pairwise(late)
    ]
    periods = range(1, min(len(moves) // 2, LONGEST_PERIOD) + 1)
    return next((p for p in periods if moves[p:] == moves[:-p]), None)


class _Trial(NamedTuple):
    """A period that was run for any number of turns, and for how many it holds."""

    clocks: list[Clock]
    values: list[list[Expression]]
    clock_horizon: float
    horizon: float


def _tried(
    updates: Clock, watched: Sequence[Expression], walk: Sequence[Clock], period: int
) -> _Trial | None:
    """Run a period from the end of the walk, or the multiple of it that is needed."""
    now, before, times = walk[-1], walk[-1 - period], 1
    while True:
        drift = {x: (now[x] - before[x]) * constant(times) for x in now}
        clocks: list[Clock] = [{x: now[x] + drift[x] * PERIODS.value for x in now}]
        own, others = _Decider(), _Decider()
        try:
            values = []
            for _ in range(period * times):
                values.append([*map(Substitution(clocks[-1], others), watched)])
                substitute = Substitution(clocks[-1], own)
                clocks.append({atom: substitute(x) for atom, x in updates.items()})
        except _Longer as longer:
            times *= longer.args[0]
            if period * times > LONGEST_PERIOD:
                raise Unreadable(_TOO_LONG) from None
            continue
        last = clocks.pop()
        if any(last[x] != clocks[0][x] + drift[x] for x in now):
            return None
        return _Trial(clocks, values, own.horizon, min(own.horizon, others.horizon))


def _after(clock: Clock, periods: int) -> Clock:
    substitute = Substitution({PERIODS: constant(periods)})
    return {atom: substitute(x) for atom, x in clock.items()}


def cycle_of(initial: Clock, updates: Clock, watched: Sequence[Expression]) -> Cycle:
    """The cycle that a clock ends in, with the values of some expressions along it."""
    if not updates:
        return Cycle(0, [{}], [[*watched]])
    walk, step, jumps, formulas = [initial], 0, 0, set()
    while len(walk) <= _LONGEST_WALK and jumps <= _MOST_JUMPS:
        for _ in range(max(len(walk) - 1, 4)):
            walk.append(ticked(updates, walk[-1]))
            step += 1
            formulas |= {x for x in walk[-1].values() if x.number is None}
            if len(formulas) > _MOST_FORMULAS + 2 * len(updates):
                raise Unreadable(VARIES)
        period = _guess(walk)
        if period is None or (trial := _tried(updates, watched, walk, period)) is None:
            continue
        length = len(trial.clocks)
        if step + trial.horizon * length >= _LAST_STEP:
            return Cycle(step, [_after(x, 0) for x in trial.clocks], trial.values)
        # A clock that is soon reset must be walked, for its whole period to show.
        if trial.clock_horizon * length > LONGEST_PERIOD:
            walk = [_after(trial.clocks[0], int(trial.horizon))]
            step, jumps = step + int(trial.horizon) * length, jumps + 1
    raise Unreadable(_TOO_LONG if jumps else VARIES)
