"""A method's recurrence on one mode: an eigenvalue, or a game of two scalars."""

import functools
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..methods import Method
from .algebra import Pair, characteristic, minus
from .linear_games import PlaneGame
from .matrices import ROUNDING, matrix_radius, matrix_radius_error
from .probe import DRAWS
from .roots import larger_modulus, largest_root, root_spread
from .structure import Structure, steady_step, structure_of

Family: TypeAlias = Literal["eigenvalue", "bilinear", "quadratic"]

# Beyond this many slots the minors are too many, and the matrix is used as it is.
_MOST_SLOTS = 8


@dataclass(frozen=True)
class _Plan:
    """Which entries of the step's matrix matter on a family of games."""

    columns: tuple[int, ...]
    """The slots that span the recurrence."""
    imaginary: tuple[int, ...] | None
    """For a complex recurrence, the slots that hold their imaginary parts."""
    known: dict[tuple[int, int], int]
    """The entries that are always 0 or 1."""
    order: int
    """The number of roots that are not always zero."""
    real: tuple[bool, ...]
    """Which coefficients of the characteristic polynomial are always real."""
    confocal: bool
    """Whether there are two roots, with one real product on all games (heavy ball)."""


@functools.lru_cache(maxsize=256)
def _plan(structure: Structure, family: Family) -> _Plan:
    a, b, c = np.random.default_rng(2).uniform(0.3, 1, (3, DRAWS))
    a = 0 * a if family == "bilinear" else a
    c = c if family == "quadratic" else a
    samples = structure.sample(np.moveaxis(np.array([[a, b], [-b, c]]), -1, 0))
    finite = np.isfinite(samples).all(axis=(1, 2))
    samples = samples[finite]
    known = {
        (int(i), int(j)): value
        for value in (0, 1)
        for i, j in np.argwhere(np.all(samples == value, axis=0))
    }

    x, y = (np.flatnonzero(np.equal(structure.owners, i)).tolist() for i in (0, 1))
    columns, imaginary = tuple(range(len(structure.slots))), None
    if structure.kind != "players" and family != "quadratic" and len(x) == len(y):
        first, second = samples[:, :, x], samples[:, :, y]
        block = first[:, x] + 1j * first[:, y]
        if np.allclose(block, second[:, y] - 1j * second[:, x], rtol=1e-10):
            samples, columns, imaginary = block, tuple(x), tuple(y)

    polynomials = np.array([np.poly(sample)[1:] for sample in samples])
    sizes = 1 + np.linalg.norm(samples, 2, axis=(1, 2))
    noise = 1e-13 * sizes[:, None] ** np.arange(1, len(columns) + 1)
    present = np.flatnonzero(np.any(abs(polynomials) > noise, axis=0))
    real = np.all(abs(polynomials.imag) <= noise, axis=0)
    order = int(max(present, default=0)) + 1

    confocal = False
    if imaginary is not None and order == 2 and len(polynomials) == finite.size:
        at_zero = structure.sample(np.zeros((DRAWS, 2, 2)))[:, x][:, :, x]
        if np.isfinite(at_zero).all():
            products = np.array([np.poly(sample)[2] for sample in at_zero])
            confocal = bool(np.all(abs(polynomials[:, 1] - products) <= noise[:, 1]))
    return _Plan(columns, imaginary, known, order, (*real,), confocal)


class Recurrence:
    """The step of `method` on the plane games of one family."""

    def __init__(self, method: Method, family: Family) -> None:
        self._method = method
        self._structure = structure_of(method)
        self._plan = plan = _plan(self._structure, family)
        self._shifted = plan.imaginary is None
        # A long real polynomial has near-double roots that its matrix keeps apart.
        too_long = self._shifted and plan.order > 4
        self._dense = too_long or len(plan.columns) > _MOST_SLOTS
        self.is_cheap = not self._dense and not self._shifted and plan.order <= 2

    def _column(self, game: PlaneGame, column: int) -> list[Any]:
        """Where one slot goes in a step; forward mode drops all that it misses."""
        zero, slots = jnp.zeros_like(game.b), self._structure.slots
        step = steady_step(self._method, game, (zero, zero))
        leaf, place = slots[column]

        def advance(value: Array) -> list[Array]:
            held = step.leaves[leaf]
            unit = (np.arange(held.size) == place).reshape(held.shape)
            moved = jnp.where(unit, value, 0) if held.ndim else value
            after = step.advance(step.leaves | {leaf: moved})
            shapes = {i: x.shape for i, x in after.items()}
            return [after[i][np.unravel_index(k, shapes[i])] for i, k in slots]

        entries = jax.jvp(advance, (zero,), (jnp.ones_like(zero),))[1]
        return [self._plan.known.get((i, column), x) for i, x in enumerate(entries)]

    def matrix(self, game: PlaneGame) -> Float[Array, "m m"]:
        """The real matrix of one step."""
        columns = [self._column(game, j) for j in range(len(self._structure.slots))]
        return jnp.array(columns, dtype=game.b.dtype).T

    def _polynomial(self, game: PlaneGame) -> list[Pair]:
        """The characteristic polynomial without its roots that are always zero."""
        plan = self._plan
        columns = [self._column(game, j) for j in plan.columns]
        if plan.imaginary is not None:
            rows = list(zip(plan.columns, plan.imaginary, strict=True))
            matrix = [[Pair(x[re], x[im]) for re, im in rows] for x in columns]
            coefficients = zip(characteristic(matrix), plan.real, strict=True)
            kept = [Pair(c.re) if real else c for c, real in coefficients]
            return kept[: plan.order]
        matrix = [
            [Pair(minus(entry, int(i == j))) for i, entry in enumerate(column)]
            for j, column in enumerate(columns)
        ]
        coefficients = characteristic(matrix)
        while len(coefficients) > plan.order:
            # Divide by z = w + 1 from the low end, where the small terms are.
            quotient = [coefficients[-1]]
            for coefficient in coefficients[-2:0:-1]:
                quotient.insert(0, coefficient - quotient[0])
            coefficients = quotient
        return coefficients

    def _largest_root(self, polynomial: list[Pair], game: PlaneGame) -> Array:
        return jnp.asarray(
            largest_root(polynomial, shifted=self._shifted), dtype=game.b.dtype
        )

    def radius(self, game: PlaneGame) -> Float[Array, ""]:
        """The spectral radius on one game."""
        return self.radius_at(self.score(game))

    def score(self, game: PlaneGame) -> Float[Array, ""]:
        """The cheapest number that rises with the spectral radius."""
        if self._dense:
            return matrix_radius(self.matrix(game))
        polynomial = self._polynomial(game)
        if self._plan.confocal:
            return root_spread(polynomial[0], self._product(game.b.dtype))
        return self._largest_root(polynomial, game)

    def radius_at(self, score: Array) -> Float[Array, ""]:
        """The spectral radius that a score stands for."""
        if self._plan.confocal:
            return larger_modulus(score, self._product(score.dtype))
        return score if self._dense else jnp.sqrt(score)

    def _product(self, dtype: Any) -> Any:
        zero = jnp.zeros((), dtype)
        return self._polynomial(PlaneGame(zero, zero, zero))[1].re

    def error(self, game: PlaneGame, radius: Array) -> Float[Array, ""]:
        """How far the radius moves when coefficients change by their rounding error."""
        if self._dense:
            return matrix_radius_error(self.matrix(game), radius)
        eps = ROUNDING * float(jnp.finfo(radius.dtype).eps)
        polynomial = self._polynomial(game)
        size = 1.0
        for coefficient in polynomial:
            size = size * radius + jnp.sqrt(coefficient.abs_squared() * 1.0)

        def widen(error: Array, signs: Array) -> tuple[Array, None]:
            if self._shifted:
                factors = (Pair(1 + eps * signs[k % 2]) for k in range(len(polynomial)))
                moved = [c * f for c, f in zip(polynomial, factors, strict=True)]
            else:
                change = Pair(eps * size * signs[0], eps * size * signs[1])
                moved = [*polynomial[:-1], polynomial[-1] + change]
            moved_radius = jnp.sqrt(self._largest_root(moved, game))
            return jnp.maximum(error, abs(moved_radius - radius)), None

        signs = jnp.array([[1, 1], [1, -1], [-1, 1], [-1, -1]], radius.dtype)
        return jax.lax.scan(widen, jnp.zeros_like(radius), signs)[0] + eps * radius
