"""Derivatives of a solution by the implicit function theorem."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from .._flat import flatten, precision_of

T = TypeVar("T")

_LARGEST_DENSE = 1024
_GMRES_RESTART = 100
_GMRES_CYCLES = 200


def without_derivatives(function: Callable[[], T]) -> T:
    """Call `function` with no derivative entering it, even through its closure."""
    arrays, rest = eqx.partition(eqx.filter_closure_convert(function), eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)()


def as_root(
    residual: Callable[[PyTree], PyTree],
    point: PyTree,
    is_root: Bool[Array, ""],
    linear_solver: Any,
) -> PyTree:
    """`point`, with the derivative of a zero of `residual` in all that it closes over.

    The derivative is NaN unless `is_root` holds and the linear system was solved.
    """
    explicit = eqx.filter_closure_convert(residual, point)
    return _root(explicit, point, is_root, solver=linear_solver)


@eqx.filter_custom_jvp
def _root(residual: Any, point: PyTree, is_root: Array, *, solver: Any) -> PyTree:
    return point


@_root.def_jvp
def _root_jvp(primals: Any, tangents: Any, *, solver: Any) -> tuple[PyTree, PyTree]:
    residual, point, is_root = primals
    point = _root(residual, point, is_root, solver=solver)  # For higher derivatives.
    eps = precision_of(point)
    flat, unflatten = flatten(point)

    def flat_residual(residual: Any, flat: Array) -> Array:
        return flatten(residual(unflatten(flat)))[0]

    def solve(matvec: Callable[[Array], Array], vector: Array) -> Array:
        return jnp.where(is_root, _solve_or_nan(matvec, vector, solver, eps), jnp.nan)

    _, push = eqx.filter_jvp(
        lambda r: flat_residual(r, flat), (residual,), tangents[:1]
    )
    if push is None:
        return point, jax.tree.map(jnp.zeros_like, point)
    _, jacobian = jax.linearize(lambda z: flat_residual(residual, z), flat)
    return point, unflatten(jax.lax.custom_linear_solve(jacobian, -push, solve, solve))


def _solve_or_nan(
    matvec: Callable[[Array], Array],
    vector: Float[Array, " n"],
    solver: Any,
    eps: float,
) -> Float[Array, " n"]:
    """Solve a linear system, and believe the answer only after substituting it."""
    import lineax as lx

    if solver is None and vector.size <= _LARGEST_DENSE:
        solver = lx.LU()
    elif solver is None:
        solver = lx.GMRES(
            rtol=eps**0.75,
            atol=eps**0.75,
            restart=_GMRES_RESTART,
            max_steps=_GMRES_CYCLES,
        )
    largest = jnp.max(jnp.abs(vector))
    unit = vector / jnp.where(largest > 0, largest, 1)
    shape = jax.ShapeDtypeStruct(vector.shape, vector.dtype)
    operator = lx.FunctionLinearOperator(matvec, shape)
    answer = lx.linear_solve(operator, unit, solver, throw=False).value
    error = jnp.linalg.norm(matvec(answer) - unit)
    solved = error <= max(eps**0.4, _asked_of(solver)) * jnp.linalg.norm(unit)
    return jnp.where(largest == 0, 0, jnp.where(solved, answer * largest, jnp.nan))


def _asked_of(solver: Any) -> float:
    """The relative error that an iterative solver's own tolerances allow."""
    tolerances = (getattr(solver, name, 0) for name in ("rtol", "atol"))
    return 10 * sum(t for t in tolerances if isinstance(t, int | float))
