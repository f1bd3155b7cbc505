"""A Lyapunov proof, and its check in exact arithmetic.

With `V = Σ ξ'Qξ` over the blocks, `n` start-up steps and a period of `p` steps, a proof
shows three things:

    mu > 0:  V⁺ ≤ rate²ᵖ V,       V ≥ ‖z - z*‖²,  Vₙ ≤ constant rate²ⁿ ‖z₀ - z*‖²
    mu = 0:  V⁺ ≤ V - ‖r‖² / L²,  V ≥ 0,          Vₙ ≤ constant ‖z₀ - z*‖²

The residual `r` is the field, plus a subgradient under a constraint. If the start can
leave a solution, `‖F(z*)‖² / L²` is added to `‖z₀ - z*‖²`.

In the first and the last, the difference of the two sides is a combination of valid
inequalities plus a remainder, which must be a sum of squares.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .claims import Claims, Window
from .classes import GameClass
from .inequalities import weighted_sum
from .rationals import is_semidefinite, rounded_down
from .recurrence import Recurrence


class Proof(NamedTuple):
    """A statement about a recurrence on a class of games, with its evidence."""

    recurrence: Recurrence
    games: GameClass
    history: int
    rate: Fraction
    constant: Fraction
    Q: tuple[np.ndarray, ...]
    multipliers: dict[str, Fraction]
    start_multipliers: dict[str, Fraction]


def remainders(
    window: Window, before: list[Any], after: list[Any], multipliers: dict[str, Any]
) -> list[np.ndarray]:
    """Twice the matrix, in each block, of `before - after - Σ multiplier * inequality`.

    `before` and `after` are the matrices of quadratic forms in the window's vectors.
    """
    weights = [multipliers.get(name, 0) for name in window.inequalities.names]
    return [
        2 * (window.before[b].T @ before[b] @ window.before[b])
        - 2 * (window.after[b].T @ after[b] @ window.after[b])
        - weighted_sum(products, weights)
        for b, products in enumerate(window.inequalities.blocks)
    ]


def multiplier_flaw(window: Window, multipliers: dict[str, Any]) -> str | None:
    """Why the multipliers do not give a non-negative quadratic form, if they do not."""
    names = window.inequalities.names
    if unknown := multipliers.keys() - set(names):
        return f"{min(unknown)!r} is not an inequality of the class"
    if negative := [name for name, weight in multipliers.items() if weight < 0]:
        return f"the multiplier of {negative[0]} is negative"
    weights = np.array([multipliers.get(name, 0) for name in names], object)
    if any(weights @ window.inequalities.values):
        return "the function values do not cancel"
    return None


def flaw(proof: Proof, laid_out: Claims) -> str | None:
    """The first thing that is wrong with a proof, or `None` if it is right."""
    step, start, units = laid_out.step, laid_out.start, laid_out.units
    strong, period = proof.games.strong, proof.recurrence.period
    if not (0 < proof.rate < 1 if strong else proof.rate == 1):
        return "the rate must lie between 0 and 1, and be 1 if mu is 0"
    if [Q.shape for Q in proof.Q] != [(len(unit),) * 2 for unit in units]:
        return "Q does not have the size of the method's state"
    if any((Q != Q.T).any() for Q in proof.Q):
        return "Q is not symmetric"
    if reason := multiplier_flaw(step, proof.multipliers) or multiplier_flaw(
        start, proof.start_multipliers
    ):
        return reason

    forms = [Q * np.outer(unit, unit) for Q, unit in zip(proof.Q, units, strict=True)]
    for Q, p in zip(forms, laid_out.point, strict=True):
        if not is_semidefinite(Q - np.outer(p, p) if strong else Q):
            return "the Lyapunov function is not bounded below as it must be"

    # As V is not negative, a smaller factor with fewer digits proves no less.
    factor = proof.rate ** (2 * period)
    factor = factor if period == 1 else rounded_down(factor, 30)
    left = remainders(step, [factor * Q for Q in forms], forms, proof.multipliers)
    for S, (residual, *_) in zip(left, laid_out.sublinear, strict=False):
        S -= 2 * np.outer(residual, residual)
    if not all(map(is_semidefinite, left)):
        return "the decrease in a step does not follow: S is not positive semidefinite"

    bound = proof.constant * proof.rate ** (2 * proof.recurrence.startup_steps)
    allowed = [np.diag(np.full(len(inputs), bound)) for inputs in start.before]
    left = remainders(start, allowed, forms, proof.start_multipliers)
    if not all(map(is_semidefinite, left)):
        return "the constant does not bound the Lyapunov function at the start"
    return None
