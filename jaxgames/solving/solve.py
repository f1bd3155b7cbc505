"""Running a method until it converges."""

from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from .._checks import Scalar, is_traced
from .._flat import precision_of
from ..games import Game
from ..methods import Method
from .arguments import checked_rules, checked_stepper, checked_steps
from .implicit import as_root, without_derivatives
from .loop import Rules, Run, begin
from .results import Solution
from .stepping import Stepper
from .stopping import MAX_GROWTH, Referee, Status, has_status


def solve(
    game: Game,
    method: Method,
    z0: PyTree,
    tol: Scalar = 1e-6,
    max_steps: int | Int[Array, ""] = 10_000,
    args: tuple[Any, ...] = (),
    *,
    key: PRNGKeyArray | None = None,
    batches: PyTree | None = None,
    average: Literal["uniform"] | Scalar | None = None,
    max_growth: Scalar = MAX_GROWTH,
    linear_solver: Any = None,
) -> Solution:
    """Step a method from `z0` until the residual is at most `tol`.

    The residual is `‖F(z)‖`, or `‖z - project(z - F(z))‖` with constraints. A run that
    fails raises nothing: look at `.status` or `.converged`. It is compiled on first
    use, and works under `jax.jit` and `jax.vmap`.

    Derivatives of `.point` come from the implicit function theorem, in memory that
    does not grow with the steps. They reach `args`, the game's arrays and whatever its
    functions close over. They are NaN if the run found no solution, if the game is
    stochastic, or if the linear solve fails, as it does at a singular Jacobian.

    Args:
        game: What to solve.
        method: How to step.
        z0: The start: a tuple with one pytree for each player.
        tol: The residual at which to stop.
        max_steps: The budget.
        args: Extra arguments of the game's functions.
        key: Makes the game stochastic: each evaluation gets a fresh key as its last
            argument. One sample proves little, so such a run uses its whole budget.
        batches: Likewise, a pytree of arrays whose leading axis runs over batches.
            Each evaluation gets the next one, after `args`. Each pass through them
            starts at another, so that every evaluation of a step meets them all.
        average: `"uniform"`, or the decay of an exponential average such as `0.99`.
            The average of the points after `z0` is returned as `.average`.
        max_growth: The run has diverged when the residual is this many times its first.
        linear_solver: The Lineax solver for derivatives. The default is LU up to 1,024
            unknowns and GMRES beyond.

    Examples:
        >>> game = jg.minimax(lambda x, y, a: (x - a) * y)
        >>> def minimiser(a):
        ...     return jg.solve(game, jg.Extragradient(0.5), (0, 0), args=(a,)).point[0]
        >>> round(float(minimiser(3.0)), 5), float(jax.grad(minimiser)(3.0))
        (3.0, 1.0)
    """
    stepper = checked_stepper(game, method, z0, args, key, batches)
    rules = checked_rules(tol, max_growth, average)
    budget: Any = max_steps
    if not is_traced(budget):
        budget = budget.item() if eqx.is_array(budget) and not budget.ndim else budget
        budget = np.asarray(checked_steps("max_steps", budget), np.int32)
    if linear_solver is not None:
        _check_linear_solver(linear_solver)
    return _solve(stepper, rules, budget, linear_solver)


def _check_linear_solver(solver: Any) -> None:
    import lineax as lx

    if not isinstance(solver, lx.AbstractLinearSolver):
        raise TypeError(
            f"linear_solver must be a Lineax solver like lineax.QR(), got {solver!r}."
        )


@eqx.filter_jit
def _solve(stepper: Stepper, rules: Rules, budget: Array, solver: Any) -> Solution:
    deterministic = stepper.noise is None

    def iterate() -> tuple[Run, Referee]:
        loop, run = begin(stepper, rules, stop_at_tolerance=deterministic)
        return loop.finish(run, budget.astype(jnp.int32)), loop.referee

    run, referee = without_derivatives(iterate)
    status, steps, squared = referee.with_tolerance(run.progress)

    # A tolerance below round-off ends out of steps, at a perfectly good solution.
    close = squared <= precision_of(run.point) * referee.initial
    found = has_status(status, Status.CONVERGED) | (run.progress.running & close)

    def differentiable(point: PyTree) -> PyTree:
        def residual(z: PyTree) -> PyTree:
            return stepper.residual_at(z, run.iterate.drawn)

        return as_root(residual, point, found & deterministic, solver)

    point = differentiable(run.point)
    return Solution(
        status=status,
        point=stepper.whole(point),
        residual=referee.residuals.norm(squared),
        steps=steps,
        evaluations=_evaluations(stepper, run, referee),
        average=None if run.mean is None else stepper.whole(differentiable(run.mean)),
        aux=stepper.aux(point, run.iterate.drawn),
    )


def _evaluations(stepper: Stepper, run: Run, referee: Referee) -> Array:
    try:
        cost = stepper.method.evaluations_per_step
    except (TypeError, ValueError, IndexError, KeyError):
        # The default count runs the step on a toy game, which a method made for one
        # shape of point (a preconditioner, say) does not accept.
        cost = stepper.calls_per_step(run.iterate)
    steps = run.progress.steps
    return cost * (
        steps if isinstance(cost, int) else steps.astype(referee.initial.dtype)
    )
