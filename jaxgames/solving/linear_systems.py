"""The linear systems behind implicit derivatives, which may be singular or large."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.core
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._checks import DENSE_LIMIT
from .._trees import matmul

Vector: TypeAlias = Float[Array, " n"]
Map: TypeAlias = Callable[[Vector], Vector]
Solver: TypeAlias = Callable[[Map, Vector], Vector]

_LARGEST_DIRECT = 1024
_GMRES_RESTART = 100
_LSMR_STEPS = 100_000


def solve_or_nan(
    matvec: Map, vector: Vector, wanted: Bool[Array, ""], solver: Any, eps: float
) -> Vector:
    """A solution of `matvec(x) = vector` that has been checked by substitution.

    Solvers are tried in turn, the cheapest first; the last ones also take a singular
    system that has solutions. The result is NaN if none succeeds or none is `wanted`,
    but zero for a zero vector in any case.
    """
    largest = jnp.max(jnp.abs(vector))
    unit = vector / jnp.where(largest > 0, largest, 1)
    allowed = max(eps**0.4, _asked_of(solver)) * jnp.linalg.norm(unit)

    def attempt(solve: Solver) -> Vector:
        answer = solve(matvec, unit)
        solved = jnp.linalg.norm(matvec(answer) - unit) <= allowed
        return jnp.where(solved, answer, jnp.nan)

    answer = jnp.full_like(unit, jnp.nan)
    for solve in _solvers(vector.size, solver, eps):
        needed = wanted & (largest > 0) & jnp.isnan(answer).any()
        # Unlike `cond`, a loop is skipped under `vmap` if no system needs it.
        _, answer = jax.lax.while_loop(
            lambda carry: carry[0],
            lambda carry, solve=solve: (~carry[0], attempt(solve)),
            (needed, answer),
        )
    return jnp.where(largest == 0, 0, answer * largest)


def _solvers(size: int, chosen: Any, eps: float) -> list[Solver]:
    import lineax as lx

    if chosen is not None:
        return [_with_lineax(chosen)]
    if size <= _LARGEST_DIRECT:
        return [_by_lu, _by_svd]
    tolerance, dense = eps**0.75, size <= DENSE_LIMIT
    cycles = 10 if dense else 200
    gmres = lx.GMRES(tolerance, tolerance, restart=_GMRES_RESTART, max_steps=cycles)
    if dense:
        return [_with_lineax(gmres), _one_at_a_time(_by_lu), _one_at_a_time(_by_svd)]
    lsmr = lx.LSMR(tolerance, eps, max_steps=_LSMR_STEPS, conlim=1 / eps)
    return [_with_lineax(gmres), _with_lineax(lsmr)]


def _with_lineax(solver: Any) -> Solver:
    import lineax as lx

    def solve(matvec: Map, vector: Vector) -> Vector:
        shape = jax.ShapeDtypeStruct(vector.shape, vector.dtype)
        operator = lx.FunctionLinearOperator(matvec, shape)
        return lx.linear_solve(operator, vector, solver, throw=False).value

    return solve


def _matrix(matvec: Map, like: Vector) -> Float[Array, "n n"]:
    return jax.vmap(matvec, out_axes=1)(jnp.eye(like.size, dtype=like.dtype))


def _by_lu(matvec: Map, vector: Vector) -> Vector:
    return jnp.linalg.solve(_matrix(matvec, vector), vector)


def _by_svd(matvec: Map, vector: Vector) -> Vector:
    """The least-squares solution of least norm."""
    # LAPACK may never return from a matrix that is not finite.
    matrix = jnp.nan_to_num(_matrix(matvec, vector), posinf=0, neginf=0)
    return matmul(jnp.linalg.pinv(matrix), vector)


def _one_at_a_time(solve: Solver) -> Solver:
    """`solve`, which under `vmap` holds only one matrix in memory."""

    def sequential(matvec: Map, vector: Vector) -> Vector:
        program = jax.make_jaxpr(matvec)(vector)

        @jax.custom_batching.sequential_vmap
        def one(constants: list[Array], vector: Vector) -> Vector:
            def apply(x: Vector) -> Vector:
                return jax.core.eval_jaxpr(program.jaxpr, constants, x)[0]

            return solve(apply, vector)

        return one(list(program.consts), vector)

    return sequential


def _asked_of(solver: Any) -> float:
    """The relative error that an iterative solver's own tolerances allow."""
    tolerances = (getattr(solver, name, 0) for name in ("rtol", "atol"))
    return 10 * sum(t for t in tolerances if isinstance(t, int | float))
