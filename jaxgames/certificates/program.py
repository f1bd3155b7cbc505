"""The semidefinite programs that find a proof, in Clarabel's standard form.

The unknowns are the upper triangles of the blocks of `Q`, then the multipliers. A
symmetric matrix that is linear in them is an array with one matrix for each unknown.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .claims import Claims, Window
from .extra import require

_TOLERANCE = 1e-10
_ZERO = 1e-13


class SolverFailed(ArithmeticError):
    """The solver gave no answer that can be relied on."""


class Solution(NamedTuple):
    """The unknowns of the step, the multipliers of the start, and the constant."""

    unknowns: np.ndarray
    start_multipliers: np.ndarray
    constant: float


def unit_matrices(sizes: Sequence[int]) -> list[np.ndarray]:
    """Each block of `Q` as a linear function of the upper triangles of all blocks."""
    entries = [
        (b, i, j) for b, n in enumerate(sizes) for j in range(n) for i in range(j + 1)
    ]
    blocks = [np.zeros((len(entries), n, n), int) for n in sizes]
    for k, (b, i, j) in enumerate(entries):
        blocks[b][k, i, j] = blocks[b][k, j, i] = 1
    return blocks


def equalities(laid_out: Claims) -> np.ndarray:
    """The rows that the unknowns must annul, in the claims' own kind of number.

    The function values must cancel. With `mu = 0` a zero field leaves the method at
    rest anywhere, so the remainder must also vanish in that direction.
    """
    step = laid_out.step
    units = unit_matrices([len(xi) for xi in step.before])
    values = step.inequalities.values.T.astype(step.before[0].dtype)
    rows = [np.hstack([np.zeros((len(values), len(units[0])), values.dtype), values])]
    for b, rest in enumerate([] if laid_out.strong else step.at_rest):
        owner, left, right = step.inequalities.blocks[b]
        lyapunov = units[b] @ (step.before[b] @ rest) @ (step.before[b] - step.after[b])
        terms = left * (right @ rest)[:, None] + right * (left @ rest)[:, None]
        used = np.zeros((values.shape[1], len(rest)), values.dtype)
        np.add.at(used, owner, terms)
        rows.append(np.vstack([2 * lyapunov, -used]).T)
        rows.append((rest @ rows[-1])[None])
    return np.vstack(rows)


def _usable(rows: np.ndarray, entries: int) -> np.ndarray:
    """Which unknowns are not forced to zero by a row with multipliers of one sign."""
    signs = np.where(abs(rows) > _ZERO, np.sign(rows), 0)
    signs = signs[~signs[:, :entries].any(axis=1)]
    usable = np.ones(rows.shape[1], bool)
    while True:
        left = signs * usable
        one_sided = abs(left.sum(axis=1)) == abs(left).sum(axis=1)
        if not (forced := left[one_sided].any(axis=0)).any():
            return usable
        usable &= ~forced


def _inequality_matrices(window: Window, block: int) -> np.ndarray:
    owner, left, right = window.inequalities.blocks[block]
    owns = np.arange(len(window.inequalities.names))[:, None] == owner
    products = np.tensordot(owns, left[:, :, None] * right[:, None, :], 1)
    return (products + products.mT) / 2


@functools.cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    i, j = np.tril_indices(size)
    return i, j, np.where(i == j, 1, np.sqrt(2))


def _solve(
    cost: np.ndarray,
    rows: np.ndarray,
    right_side: np.ndarray,
    positive: slice,
    matrices: Sequence[np.ndarray],
) -> tuple[np.ndarray, bool]:
    """Minimise `cost @ x` with the matrices positive semidefinite.

    The other constraints are `rows @ x = right_side` and `x[positive] ≥ 0`.
    Returns the solver's last `x`, and whether it converged.
    """
    from scipy.sparse import csc_array

    clarabel = require("clarabel")
    parts = [rows, -np.eye(len(cost))[positive]]
    cones = [clarabel.ZeroConeT(len(rows)), clarabel.NonnegativeConeT(len(parts[1]))]
    for matrix in matrices:
        i, j, weight = _triangle(matrix.shape[1])
        parts.append(-(matrix[:, i, j] * weight).T)
        cones.append(clarabel.PSDTriangleConeT(matrix.shape[1]))
    A = np.vstack(parts)
    if not np.isfinite(A).all():
        raise SolverFailed("the program's coefficients overflow")
    b = np.concatenate([right_side, np.zeros(len(A) - len(rows))])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
    P, A = csc_array((len(cost),) * 2), csc_array(np.where(abs(A) > _ZERO, A, 0))
    result = clarabel.DefaultSolver(P, cost, A, b, cones, settings).solve()
    x = np.nan_to_num(result.x)
    x[positive] = np.maximum(x[positive], 0)
    return x, str(result.status) in ("Solved", "AlmostSolved")


def _smallest_eigenvalue(x: np.ndarray, matrices: Sequence[np.ndarray]) -> float:
    return min(np.linalg.eigvalsh(np.tensordot(x, m, 1))[0] for m in matrices)


def _extended(matrices: np.ndarray, *more: Any) -> np.ndarray:
    """Further unknowns, each given by its matrix or by how many have none."""
    shape = matrices.shape[1:]
    parts = [np.zeros((m, *shape)) if isinstance(m, int) else m for m in more]
    return np.concatenate([matrices, *(part.reshape(-1, *shape) for part in parts)])


class Program:
    """The search for a proof about one recurrence, at any rate."""

    def __init__(self, laid_out: Claims, startup_steps: int) -> None:
        self.claims, self.startup_steps = laid_out, startup_steps
        step = laid_out.step
        self.units = unit_matrices([len(xi) for xi in step.before])
        self.entries = len(self.units[0])
        rows = equalities(laid_out)
        self.usable = _usable(rows, self.entries)
        rows = rows[:, self.usable]
        self.rows = rows[(abs(rows) > _ZERO).any(axis=1)]
        self.multipliers = rows.shape[1] - self.entries
        self.Q = [_extended(unit, self.multipliers) for unit in self.units]
        self.trace = np.sum([np.trace(Q, axis1=1, axis2=2) for Q in self.Q], axis=0)
        # The remainder is rate² * now - later. With mu = 0 the equalities settle one
        # direction, so one coordinate of it is dropped.
        self.now, self.later, self.field = [], [], []
        for b, unit in enumerate(self.units):
            kept = np.arange(len(step.at_rest[b]))
            if not laid_out.strong:
                kept = np.delete(kept, np.argmax(abs(step.at_rest[b])))
            before, after = step.before[b][:, kept], step.after[b][:, kept]
            used = _inequality_matrices(step, b)[self.usable[self.entries :]]
            self.now.append(before.T @ self.Q[b] @ before)
            self.later.append(
                _extended(after.T @ unit @ after, used[:, kept][..., kept])
            )
            self.field.append(np.outer(before[-1], before[-1]))

    def _remainders(self, rate: float) -> list[np.ndarray]:
        return [rate**2 * a - b for a, b in zip(self.now, self.later, strict=True)]

    def margin(self, rate: float) -> float:
        """The largest `t` with `S ⪰ t I`, `Q ⪰ t I` and `trace Q = 1`.

        A proof exists if it is positive. This program always has a solution, so "no"
        is an answer of the solver's and not a failure. The value is measured from the
        solution, not taken on trust.
        """
        matrices = self._remainders(rate) + self.Q
        rows = np.pad(np.vstack([self.trace, self.rows]), ((0, 0), (0, 1)))
        x, converged = _solve(
            -np.eye(rows.shape[1])[-1],
            rows,
            np.eye(len(rows))[0],
            slice(self.entries, -1),
            [_extended(m, -np.eye(m.shape[1])) for m in matrices],
        )
        error = abs(self.rows @ x[:-1]).max(initial=0)
        margin = _smallest_eigenvalue(x[:-1], matrices) - error
        if margin <= 0 and not converged:
            raise SolverFailed("Clarabel did not converge")
        return float(margin)

    def smallest_constant(self, rate: float, margin: float) -> Solution:
        """The proof with the best constant among those with a margin relative to `Q`.

        The unknowns go on with the start's multipliers, the constant and the number 1.
        """
        start, strong = self.claims.start, self.claims.strong
        count, matrices = len(start.inequalities.names), []
        for b, (S, Q) in enumerate(zip(self._remainders(rate), self.Q, strict=True)):
            point, z0 = self.claims.point[b], start.before[b]
            matrices += [
                _extended(S, count + 1, self.field[b] * -(not strong)),
                _extended(Q, count + 1, np.outer(point, point) * -strong),
                _extended(
                    -start.after[b].T @ Q @ start.after[b],
                    -_inequality_matrices(start, b),
                    rate ** (2 * self.startup_steps) * z0.T @ z0,
                    1,
                ),
            ]
        trace = np.pad(self.trace, (0, count + 2))[:, None, None]
        unit = np.eye(len(trace))
        rows = np.vstack([unit[-1], np.pad(self.rows, ((0, 0), (0, count + 2)))])
        x, _ = _solve(
            unit[-2],
            rows,
            np.eye(len(rows))[0],
            slice(self.entries, -2),
            [m - margin * trace * np.eye(m.shape[1]) for m in matrices],
        )
        x[-1] = 1
        if _smallest_eigenvalue(x, matrices) <= abs(rows[1:] @ x).max(initial=0):
            raise SolverFailed("Clarabel's solution does not satisfy the constraints")
        unknowns = np.zeros(len(self.usable))
        unknowns[self.usable] = x[: len(self.trace)]
        return Solution(unknowns, x[len(self.trace) : -2], float(x[-2]))
