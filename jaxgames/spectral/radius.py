"""The spectral radius of a method on a target."""

from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..methods.method import Method, checked_method
from ..regions import Bilinear, ConvexConcave, Eigenvalues, Polygon, Region
from .dense import kind_on, step_matrix
from .linearization import Linearization
from .matrices import matrix_radius, matrix_radius_error
from .precision import cast, working_dtype
from .recurrence import Recurrence
from .search import Boundary, Listed, Modes, Quadratics
from .structure import structure_of

Target: TypeAlias = Region | Linearization


def spectral_radius(method: Method, target: Target) -> Float[Array, ""]:
    """The factor by which a method's error shrinks a step, in the long run.

    It is the spectral radius of the method's own step on a linear game; below 1 the
    method converges. It works under `jit` and `vmap` and has first derivatives.

    Args:
        method: Any method whose step is linear on linear games. One with varying
            coefficients is analysed at its `limit()`.
        target: A region, for the worst case over it, or a linearisation. Alternating
            methods and per-player step sizes need `Bilinear`, `ConvexConcave` or a
            linearisation. For methods that use `J'`, a set of eigenvalues stands for
            normal matrices. A singular Jacobian's kernel, along which nothing
            moves, is left out.

    Returns:
        The radius; NaN for a traced region that has no meaning, such as `mu > L`.

    Examples:
        >>> region = jg.regions.StronglyMonotone(1, 10)
        >>> round(float(jg.spectral_radius(jg.Momentum(0.05, -0.6), region)), 8)
        0.98042305
    """
    return _radius(*_prepared(method, target))


def radius_and_error(method: Method, target: Target) -> tuple[Array, Array]:
    """The radius, and an estimate from above of its rounding error."""
    return _radius_and_error(*_prepared(method, target))


def checked_target(target: Any) -> Target:
    """`target`, if it is one region or one linearisation."""
    if not isinstance(target, Region | Linearization):
        raise TypeError(
            "target must be one of jaxgames.regions or a linearisation, got "
            f"{target!r}. Use linearize(game, z) for a game, Linearization(J) for a "
            "matrix, regions.Eigenvalues(values) for eigenvalues."
        )
    is_scalar_region = not isinstance(target, Linearization | Eigenvalues | Polygon)
    if is_scalar_region and any(jnp.ndim(x) for x in jax.tree.leaves(target)):
        raise ValueError(
            f"The parameters of {target!r} must be scalars. Use jax.vmap or "
            "jaxgames.sweep for many values."
        )
    return target


def _prepared(method: Method, target: Target) -> tuple[Method, Target]:
    method, target = checked_method(method), checked_target(target)
    return cast((method, target), working_dtype(method, target))


def modes_of(method: Method, target: Target) -> Modes | None:
    """The modes into which the target falls for this method, if it does."""
    if isinstance(target, Linearization):
        by_eigenvalues = kind_on(method, target) == "eigenvalues"
        return Listed.eigenvalues(target._modes) if by_eigenvalues else None
    search = search_for(method, target)
    if isinstance(target, Eigenvalues):
        return Listed.eigenvalues(target.values)
    return search(target, working_dtype(target))


def search_for(method: Method, target: Region) -> type[Boundary | Quadratics]:
    """The search that finds the method's worst mode in a region."""
    kind = structure_of(method).kind
    if isinstance(target, ConvexConcave) and kind != "eigenvalues":
        return Quadratics
    if kind == "players" and not isinstance(target, Bilinear):
        raise ValueError(
            f"{type(method).__name__} treats the players separately here (it "
            "alternates, or has a step size for each), so eigenvalues do not decide "
            f"its rate and {type(target).__name__} is not enough. Use "
            "regions.Bilinear, regions.ConvexConcave or linearize(game, z)."
        )
    return Boundary


def _finished(radius: Array, method: Method, target: Target) -> Array:
    """NaN where the input has no meaning; infinity where the arithmetic overflowed."""
    meaningful = target._is_valid() if isinstance(target, Region) else jnp.asarray(True)
    for leaf in jax.tree.leaves(eqx.filter((method, target), eqx.is_inexact_array)):
        meaningful &= jnp.isfinite(leaf).all()
    return jnp.where(meaningful, jnp.where(jnp.isnan(radius), jnp.inf, radius), jnp.nan)


@eqx.filter_jit
def _radius(method: Method, target: Target) -> Array:
    if modes_of(method, target) is None:
        radius = matrix_radius(_whole_step(method, target))
    else:
        radius = _worst_mode(method, target)
    return _finished(radius, method, target)


@eqx.filter_jit
def _radius_and_error(method: Method, target: Target) -> tuple[Array, Array]:
    modes = modes_of(method, target)
    if modes is None:
        matrix = _whole_step(method, target)
        radius = matrix_radius(matrix)
        error = matrix_radius_error(matrix, radius)
    else:
        recurrence = Recurrence(method, modes.family)
        game = modes.game(modes.worst(recurrence))
        radius = recurrence.radius(game)
        error = recurrence.error(game, radius)
    radius = _finished(radius, method, target)
    return radius, jnp.where(jnp.isfinite(error), error, 0)


def _whole_step(method: Method, target: Target) -> Array:
    assert isinstance(target, Linearization)
    return step_matrix(method, target, without_kernel=True)


def _analysis(method: Method, target: Target) -> tuple[Modes, Recurrence]:
    modes = modes_of(method, target)
    assert modes is not None
    return modes, Recurrence(method, modes.family)


@eqx.filter_custom_jvp
def _worst_mode(method: Method, target: Target) -> Array:
    modes, recurrence = _analysis(method, target)
    return modes.radius(recurrence)


@_worst_mode.def_jvp
def _(primals: tuple[Method, Target], tangents: Any) -> tuple[Array, Array]:
    """A maximum's derivative is that of its worst mode, held in place."""
    modes, recurrence = _analysis(*primals)
    place = modes.worst(recurrence)
    radius = recurrence.radius(modes.game(place))

    def at_place(method: Method, target: Target) -> Array:
        modes, recurrence = _analysis(method, target)
        return matrix_radius(recurrence.matrix(modes.game(place)))

    return radius, eqx.filter_jvp(at_place, primals, tangents)[1]
