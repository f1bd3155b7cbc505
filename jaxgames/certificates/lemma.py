"""Shugart's progress lemma, for every `mu` in [0, 1) at once.

Shugart, Wang and Altschuler, *Negative Momentum for Convex-Concave Optimization*,
Lemma 4.1, §5.3 and Appendix A. The recurrence comes from `Momentum`'s own step and the
inequalities are those of every other certificate; only `Q` and the multipliers are
taken from the paper.
"""

import dataclasses
import itertools
from fractions import Fraction
from typing import Any

import numpy as np

from ..methods import Momentum
from ..regions import ConvexConcave
from .claims import claims
from .classes import game_class
from .extra import require
from .proof import multiplier_flaw, remainders
from .rationals import is_semidefinite
from .recording import record

# Equation (5.2), in the paper's order: point, gradient, velocity.
_Q = (
    [["120", "-81/10", "-40"], ["-81/10", "1", "4"], ["-40", "4", "40"]],
    [["120", "0", "-40"], ["0", "1", "-4"], ["-40", "-4", "40"]],
)
# Index 0 is step t and index 1 is step t + 1.
MULTIPLIERS = {
    "smooth(x0,y0,x1,y1)": Fraction(4),
    "convex(x0,x1,y0)": Fraction(79, 5),
    "convex(x*,x0,y0)": Fraction(79, 5),
    "concave(y0,y*,x*)": Fraction(79, 5),
    "convex(x*,x1,y1)": Fraction(81, 5),
    "concave(y1,y*,x*)": Fraction(81, 5),
    # The paper prints x_t here, with which the function values do not cancel.
    "concave(y0,y1,x1)": Fraction(81, 5),
    "convex(x1,x*,y*)": Fraction(32),
    "concave(y*,y0,x1)": Fraction(32),
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LemmaCheck:
    """The steps of the lemma's proof. Polynomials in `mu` are python-flint's.

    Attributes:
        S: The blocks `S_x` and `S_y` of (5.4), without their zero rows.
        characteristic: For each, the coefficients of `det(S - ζ I)` from `ζ⁰` up.
        flaw: The step that fails, or `None`.
    """

    S: tuple[np.ndarray, ...]
    characteristic: tuple[list[Any], ...]
    flaw: str | None

    def __bool__(self) -> bool:
        return self.flaw is None

    def __repr__(self) -> str:
        if self.flaw:
            return f"Shugart's Lemma 4.1 is not proved: {self.flaw}."
        return "Shugart's Lemma 4.1 holds for every mu in [0, 1)."


def _boxed(polynomial: Any) -> np.ndarray:
    """A polynomial that NumPy broadcasts, instead of taking it for a sequence."""
    return np.fromiter([polynomial], object)


def characteristic_polynomial(matrix: np.ndarray) -> list[Any]:
    """The coefficients of `det(matrix - ζ I)` from `ζ⁰` up (Faddeev–LeVerrier)."""
    size = len(matrix)
    identity = np.eye(size, dtype=int).astype(object)
    coefficients, product = [0 * matrix[0, 0] + 1], 0 * matrix
    for k in range(1, size + 1):
        product = matrix @ (product + identity * _boxed(coefficients[-1]))
        coefficients.append(-np.trace(product) / k)
    return [c * (-1) ** size for c in reversed(coefficients)]


def sign_inside_unit_interval(polynomial: Any) -> int:
    """A polynomial's sign on all of (0, 1); 0 if Sturm's theorem finds a root there."""
    flint = require("flint")
    mu = flint.fmpq_poly([0, 1])
    if polynomial.is_zero():
        return 0
    # These factors are positive inside, and Sturm's theorem wants no root at an end.
    for end, factor in ((0, mu), (1, 1 - mu)):
        while polynomial(end) == 0:
            polynomial //= factor
    sequence = [polynomial, polynomial.derivative()]
    while not sequence[-1].is_zero():
        sequence.append(-(sequence[-2] % sequence[-1]))

    def sign_changes(at: int) -> int:
        signs = [p(at) > 0 for p in sequence if p(at) != 0]
        return sum(a != b for a, b in itertools.pairwise(signs))

    if sign_changes(0) != sign_changes(1):
        return 0
    return 1 if polynomial(0) > 0 else -1


def _lyapunov_matrices() -> list[np.ndarray]:
    """The paper's `Q` for the state here: point, velocity, and `F = (∇x f, -∇y f)`."""
    matrices = []
    for entries, sign in zip(_Q, (1, -1), strict=True):
        change = np.array([[1, 0, 0], [0, 0, sign], [0, 1, 0]], object)
        Q = np.array([[Fraction(x) for x in row] for row in entries], object)
        matrices.append(change.T @ Q @ change)
    return matrices


def checked_lemma(multipliers: dict[str, Fraction]) -> LemmaCheck:
    """Carry out the lemma's proof with the given multipliers."""
    flint = require("flint")
    mu = _boxed(flint.fmpq_poly([0, 1]))
    constant = np.frompyfunc(
        lambda x: flint.fmpq_poly([flint.fmpq(x.numerator, x.denominator)]), 1, 1
    )
    recurrence = record(Momentum(0.2, -0.5, alternating=True))
    laid_out = claims(recurrence, game_class(ConvexConcave(0, 1)), 0, constant, mu)
    if reason := multiplier_flaw(laid_out.step, multipliers):
        return LemmaCheck((), (), reason)

    # Equation (5.3) times 1 - mu; `remainders` doubles it, which gives (5.4).
    matrices, before, after = _lyapunov_matrices(), [], []
    for Q, unit in zip(matrices, laid_out.units, strict=True):
        form = constant(Q * np.outer(unit, unit))
        gradient = constant(np.diag([0, 0, 1]).astype(object))
        before.append((form * (1 - mu / 5) - gradient * (1 - mu)) * (1 - mu))
        after.append(form * (1 - mu))
    # The co-coercivities here already carry the factor 2 (1 - mu).
    half = flint.fmpq(1, 2)
    weights = {
        name: constant(_boxed(w)) * (1 - mu if name.startswith("smooth") else half)
        for name, w in multipliers.items()
    }
    blocks = []
    left = remainders(laid_out.step, before, after, weights)
    for S, unit, xi in zip(left, laid_out.units, laid_out.step.after, strict=True):
        scales = np.array([1 / u for u in unit] + [1] * (len(S) - len(unit)), object)
        # The field at the next point comes last.
        used = sorted(np.flatnonzero([*map(any, S)]), key=lambda i: bool(xi[-1, i]))
        blocks.append((S * constant(np.outer(scales, scales)))[np.ix_(used, used)])
    polynomials = tuple(map(characteristic_polynomial, blocks))

    # By Descartes' rule a symmetric matrix is definite if these signs alternate. At
    # mu = 0 it is then semidefinite, by continuity.
    signs = [[*map(sign_inside_unit_interval, p)] for p in polynomials]
    reason = None
    if any(sign != (-1) ** j for row in signs for j, sign in enumerate(row)):
        reason = "the characteristic polynomial's signs do not always alternate"
    low, high = (np.diag(d).astype(object) for d in ([50, 0, 0], [150] * 3))
    if not all(
        is_semidefinite(Q - low) and is_semidefinite(high - Q) for Q in matrices
    ):
        reason = "Q does not satisfy the bounds (4.2)"
    return LemmaCheck(tuple(blocks), polynomials, reason)


def verify_shugart_lemma() -> LemmaCheck:
    """Prove Shugart's Lemma 4.1, for every `mu` in [0, 1), in exact arithmetic.

    The lemma gives both global theorems for `Momentum(1 / (5 L), -1/2,
    alternating=True)`. The remainder `S` is derived from equation (5.3) as a matrix of
    polynomials in `mu`. Sturm sequences show that no coefficient of its characteristic
    polynomial has a root in (0, 1), and Descartes' rule that it is positive definite.
    Needs the extra `certify`.

    Returns:
        An object that is true if the proof closes. It holds the blocks `S`, and the
        coefficients of their `characteristic` polynomials, as polynomials in `mu`.

    Examples:
        >>> jg.verify_shugart_lemma()
        Shugart's Lemma 4.1 holds for every mu in [0, 1).
    """
    return checked_lemma(MULTIPLIERS)
