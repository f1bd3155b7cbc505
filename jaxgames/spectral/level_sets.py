"""The largest radius along a path, by level sets.

As in Boyd and Balakrishnan, "A regularity result for the singular values of a transfer
matrix and a quadratically convergent algorithm for computing its L∞-norm": take the
best radius so far as a level. Where the radius is higher, one of the `criteria` is
negative. Each is a polynomial in the path's parameter, so its lowest point can be found
for certain. Take the radius there as the new level, until it no longer rises.

All is written for scalars. Under `vmap` the batch is then the only array axis.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from . import criteria
from .algebra import Number
from .minima import lowest, never_dips, nodes
from .mode_step import ModeStep, Plane, Terms
from .paths import Degrees, Path

_MOST_ROUNDS = 40


class Peak(NamedTuple):
    """A radius or a score, with the index of its path and its place there."""

    height: Float[Array, ""]
    path: Int[Array, ""]
    t: Float[Array, ""]


def higher(best: Any, trial: Any) -> Any:
    """Of two tuples, that whose first entry is higher; a NaN wins, so that it shows."""
    wins = (trial[0] > best[0]) | jnp.isnan(trial[0])
    return jax.tree.map(lambda new, old: jnp.where(wins, new, old), trial, best)


def highest(attempt: Callable[[Any], Any], start: Any, trials: Any) -> Any:
    """The highest of `start` and of `attempt` on each trial.

    Each result is compared one iteration late. It is then an output of the loop's body,
    which XLA computes in one fused pass instead of once for each use.
    """

    def visit(carry: Any, trial: Any) -> Any:
        return (higher(*carry), attempt(trial)), None

    return higher(*jax.lax.scan(visit, (start, start), trials)[0])


def margin(radius: Array) -> Array:
    """The relative rise that is worth seeking: less where the radius is near 1."""
    eps = float(jnp.finfo(radius.dtype).eps)
    return jnp.clip(1e-5 * abs(1 - radius), 4 * eps, max(2e-10, 16 * eps))


def score(step: ModeStep, mode: Plane) -> Array:
    """The step's score. Two players who do not interact are left to be taken apart."""
    if step.form.family != "plane":
        return step.score(mode)
    apart = mode.b <= jnp.finfo(step.dtype).eps ** 1.4
    return jnp.where(apart, 0, step.score(mode))


class Plan(NamedTuple):
    """How a path is searched.

    Attributes:
        is_real: Whether the polynomial of the step is real along it.
        degrees: The degree to which each of the criteria is fitted.
        pieces: Into how many parts it is cut, so that such a fit is close on each.
    """

    is_real: bool
    degrees: tuple[int, ...]
    pieces: int


def _degree(terms: Terms, step: ModeStep, along: Degrees) -> float:
    def of(powers: tuple[int, ...]) -> float:
        if not step.form.is_real:
            # An eigenvalue has `a = c`, so along a side only `b` can move.
            return sum(powers) * (along.b if along.is_side else max(along[:3]))
        a, b, c = np.multiply(powers, along[:3])
        return b + (max(a, c) if along.is_side else a + c)

    return max((of(powers) for powers, _ in terms), default=0)


def plan(step: ModeStep, path: Path) -> Plan:
    """The plan for a step on a path. It depends on their structure alone."""
    form, along = step.form, path.degrees
    is_real = form.family != "eigenvalue" or along.b == 0
    if form.coefficients is None:
        rows = (max(_degree(x, step, along) for x in row) for row in form.entries)
        each = [0, *[form.period * sum(rows)] * form.slots]
    else:
        each = [_degree(x, step, along) for x in form.coefficients]
    degrees = (criteria.hurwitz_degrees if is_real else criteria.schur_cohn_degrees)(
        each
    )
    if along.is_round and not is_real and form.coefficients is not None:
        # On a circle a term counts only by the higher of its powers of λ and conj λ.
        powers = [x for terms in form.coefficients for x, _ in terms]
        both = sum(map(max, zip(*powers, strict=True)))
        degrees = [min(x, k * both) for k, x in enumerate(degrees, 1)]
    most, span = (12, 2) if step.dtype == np.float64 else (6, 1)
    if not form.has_polynomial:
        return Plan(is_real, (6,), max(4, math.ceil(2 * max(each))))
    is_polynomial = form.coefficients is not None or len(form.entries) == form.slots
    if max(degrees) <= most and is_polynomial:
        return Plan(is_real, tuple(degrees), 1)
    pieces = max(4, math.ceil(max(degrees) / span))
    return Plan(
        is_real, tuple(min(x, most) if is_polynomial else most for x in degrees), pieces
    )


def _criteria(step: ModeStep, mode: Plane, level: Array, is_real: bool) -> list[Number]:
    form = step.form
    if not form.has_polynomial:
        return [level - step.radius(mode)]
    found = step.polynomial(mode)
    if form.coefficients is None:
        level = jnp.exp(form.period * jnp.log(level) - found.log_scale)
    else:
        level = level**form.period
    if not is_real:
        return criteria.schur_cohn(found.coefficients, level)
    real = [x.re for x in found.coefficients]
    return criteria.hurwitz(real, level, shifted=form.is_shifted)


def _samples(
    step: ModeStep, at: Callable[[Number], Plane], level: Array, how: Plan
) -> list[tuple[int, Any]]:
    """For each criterion that is not linear, its degree and its values at the nodes."""
    curved = {k: degree for k, degree in enumerate(how.degrees) if degree > 1}

    def sample(t: Number) -> list[Array]:
        found = _criteria(step, at(t), level, how.is_real)
        return [found[k] + jnp.zeros_like(level) for k in curved]

    where = nodes(max(how.degrees))
    if step.is_cheap and len(where) <= 5:
        values = zip(*map(sample, where.tolist()), strict=True)
    else:
        values = jax.lax.map(sample, where.astype(step.dtype))
    return list(zip(curved.values(), values, strict=True))


def _suspects(samples: list[tuple[int, Any]]) -> list[Array]:
    """Where each criterion is lowest. Those of one high degree share their code."""
    places = []
    for degree in sorted({degree for degree, _ in samples}):
        alike = [values for own, values in samples if own == degree]
        find = functools.partial(lowest, degree=degree)
        is_shared = degree > 3 and len(alike) > 1
        places.extend(
            jax.lax.map(find, jnp.array(alike)) if is_shared else map(find, alike)
        )
    return places


def climb(step: ModeStep, path: Path, index: Any, best: Peak) -> Peak:
    """The peak of a path, if it is above `best`, which the path's ends are not."""
    how = plan(step, path)
    if max(how.degrees) <= 1:
        return best
    index, eps = jnp.asarray(index, np.int32), float(jnp.finfo(step.dtype).eps)

    def raised(radius: Array) -> Array:
        return jnp.maximum(radius * (1 + margin(radius)), eps)

    def within(best: Peak, ends: Any) -> tuple[Peak, None]:
        def along(t: Number) -> Number:
            return t if ends is None else ends[0] + t * (ends[1] - ends[0])

        def samples(radius: Array) -> list[tuple[int, Any]]:
            return _samples(step, lambda t: path.at(along(t)), raised(radius), how)

        def attempt(t: Array) -> Peak:
            return Peak(score(step, path.at(along(t))), index, along(t))

        def rise(carry: tuple[Peak, Array, Array]) -> tuple[Peak, Array, Array]:
            best, _, count = carry
            places = _suspects(samples(best.height))
            if step.is_cheap or len(places) == 1:
                found = functools.reduce(higher, map(attempt, places))
            else:
                start = Peak(step.dtype.type(-np.inf), index, step.dtype.type(0))
                found = highest(attempt, start, jnp.stack(places))
            found = found._replace(height=step.radius_at(found.height))
            goes_on = (found.height > raised(best.height)) & (count < _MOST_ROUNDS)
            return higher(best, found), goes_on, count + 1

        begins = jnp.asarray(True)
        if step.is_cheap and max(how.degrees) == 2:  # Here most blocks need no round.
            is_clear = (never_dips(values) for _, values in samples(best.height))
            begins = ~functools.reduce(jnp.logical_and, is_clear)
        start = (best, begins, np.int32(0))
        return jax.lax.while_loop(lambda carry: carry[1], rise, start)[0], None

    if how.pieces == 1:
        return within(best, None)[0]
    cuts = nodes(how.pieces).astype(step.dtype)
    at_cut = lambda t: Peak(step.radius(path.at(t)), index, t)  # noqa: E731
    best = highest(at_cut, best, cuts[1:-1])
    return jax.lax.scan(within, best, (cuts[:-1], cuts[1:]))[0]
