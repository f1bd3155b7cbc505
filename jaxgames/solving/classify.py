"""What kind of point a method has found."""

import dataclasses
import itertools
from typing import Any, Literal, NamedTuple, TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Array, PyTree

from .._checks import DENSE_LIMIT, is_traced
from .._flat import flatten, precision_of
from .._trees import subtract
from ..games import Game
from .arguments import checked_args, checked_scalar, checked_start
from .jacobians import field_jacobian, jacobian
from .stepping import natural_residual

Kind: TypeAlias = Literal[
    "not stationary", "local Nash", "strict local minimax", "neither", "undecided"
]

# A degenerate point's curvature falls by at least half in one Newton step.
_SAFETY = 4


@dataclasses.dataclass(frozen=True)
class Classification:
    """The result of `classify`. `None` stands for a question that stays open.

    Attributes:
        kind: `"not stationary"`, `"local Nash"`, `"strict local minimax"` (and not
            known to be Nash), `"neither"` or `"undecided"`.
        stable: Whether the gradient flow `z' = -F(z)` returns to the point.
        nash: Whether each player is at a strict local minimum of their own loss.
        minimax: Whether it is a strict local minimax, with the first player leading.
            Only a two-player game that is zero-sum at the point has one.
        residual: The norm of the field, or of the natural residual.
    """

    kind: Kind
    stable: bool | None
    nash: bool | None
    minimax: bool | None
    residual: float


class _Local(NamedTuple):
    """The Jacobian on the feasible directions, and a bound on its error."""

    matrix: np.ndarray
    sizes: list[int]
    margin: float


def classify(
    game: Game, z: PyTree, args: tuple[Any, ...] = (), *, tol: float = 1e-5
) -> Classification:
    """Whether `z` is a local Nash or minimax point, and stable under gradient flow.

    It applies second-order conditions to the dense Jacobian, on the host. Every strict
    local Nash point of a zero-sum game is also a local minimax. A curvature that is
    zero within rounding, or within its change over one Newton step from `z`, decides
    nothing: the origin of `f = xy` is `"undecided"`. With active constraints the
    conditions are those of the Lagrangian on the feasible directions.

    He, Zhao, Xi, Ho and Saad, *Solve Minimax Optimization by Anderson Acceleration*,
    Appendix C.4, Propositions 1 to 3.

    Args:
        game: The game. A `vector_field` has no players, so only its stability is told.
        z: The point, with at most 5,000 variables.
        args: Extra arguments of the game's functions.
        tol: The largest residual of a stationary point.

    Examples:
        >>> game = jg.minimax(lambda x, y: -3 * x**2 - y**2 + 4 * x * y)
        >>> found = jg.classify(game, (0, 0))
        >>> found.kind, found.stable
        ('strict local minimax', False)
    """
    z, args = checked_start(game, z), checked_args(args)
    if is_traced(game, z, args, tol):
        raise TypeError("classify needs concrete values; call it outside jit and vmap.")
    tol = float(checked_scalar("tol", tol, minimum=0))
    residual, moved, defined = _residual(game, z, args)
    if not defined:
        raise ValueError("A loss at z is NaN or infinite.")
    residual = _finite("field", residual)
    size = float(np.linalg.norm(residual))
    if size > tol:
        return Classification("not stationary", None, False, False, size)
    if residual.size > DENSE_LIMIT:
        raise ValueError(
            f"z has {residual.size:,} variables, and classify is limited to "
            f"{DENSE_LIMIT:,}. jaxgames.estimate_spectrum needs no matrix."
        )
    local = _local(game, z, args, residual, moved)
    if local is None:
        return Classification("undecided", None, None, None, size)
    stable = _positive(np.linalg.eigvals(local.matrix).real, local.margin)
    if game.players is None:
        return Classification("undecided", stable, None, None, size)
    ends = np.cumsum([0, *local.sizes])
    own = [local.matrix[a:b, a:b] for a, b in itertools.pairwise(ends)]
    nash = _positive(np.concatenate(list(map(_curvatures, own))), local.margin)
    minimax = _minimax(local)
    return Classification(_kind(nash, minimax), stable, nash, minimax, size)


def _kind(nash: bool | None, minimax: bool | None) -> Kind:
    if nash:
        return "local Nash"
    if minimax:
        return "strict local minimax"
    return "undecided" if nash is None or minimax is None else "neither"


def _positive(values: np.ndarray, margin: float) -> bool | None:
    least = values.min(initial=np.inf)
    return None if abs(least) <= margin else bool(least > 0)


def _curvatures(hessian: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh((hessian + hessian.T) / 2)


def _minimax(local: _Local) -> bool | None:
    """The test of `-f_yy` and of the Schur complement `f_xx - f_xy f_yy⁻¹ f_yx`."""
    J, n = local.matrix, local.sizes[0]
    A, B, C = J[:n, :n], J[:n, n:], J[n:, n:]
    if len(local.sizes) != 2 or abs(B + J[n:, :n].T).max(initial=0) > local.margin:
        return False
    concave = _positive(_curvatures(C), local.margin)
    if not concave:
        return concave
    response = np.linalg.solve(C, B.T)
    margin = local.margin * (1 + _spectral_norm(response)) ** 2
    return _positive(_curvatures(A + B @ response), margin)


def _spectral_norm(matrix: np.ndarray) -> float:
    return float(np.linalg.svdvals(matrix).max(initial=0))


def _finite(name: str, array: Array) -> np.ndarray:
    values = np.asarray(array, np.float64)
    if not np.isfinite(values).all():
        raise ValueError(f"The {name} at z has NaN or infinite entries.")
    return values


@eqx.filter_jit
def _residual(game: Game, z: PyTree, args: tuple[Any, ...]) -> tuple[Any, ...]:
    field = game.field(z, *args)
    residual, _ = flatten(natural_residual(game, z, field))
    return residual, subtract(z, field), game._is_defined(z, *args)


@eqx.filter_jit
def _projection_jacobian(game: Game, z: PyTree) -> Array:
    return jacobian(game.project, z)


def _shifted(z: PyTree, shift: np.ndarray) -> PyTree:
    flat, unflatten = flatten(z)
    return unflatten(flat + shift.astype(flat.dtype))


def _local(
    game: Game, z: PyTree, args: tuple[Any, ...], residual: np.ndarray, moved: PyTree
) -> _Local | None:
    """The local model, or `None` if a constraint is on the verge of being active."""
    J, eps = _finite("Jacobian", field_jacobian(game, z, args)), precision_of(z)
    sizes = [flatten(part)[0].size for part in (z if game.players else [z])]
    basis, bending, reduced = np.eye(len(J)), 0, J
    if game.constrained:
        slope = _projection_slope(game, moved, np.linalg.norm(residual), eps)
        if slope is None:
            return None
        basis, bending, sizes = _feasible_directions(slope, sizes, eps)
        reduced = basis.T @ J @ basis + np.diag(bending)
    newton = basis @ np.linalg.lstsq(reduced, basis.T @ residual)[0]
    change = np.asarray(field_jacobian(game, _shifted(z, -newton), args), float) - J
    if not np.isfinite(change).all():
        return None
    rounding = eps * len(J) ** 0.5 * max(map(_spectral_norm, (J, reduced)))
    return _Local(reduced, sizes, _SAFETY * (rounding + _spectral_norm(change)))


def _projection_slope(
    game: Game, moved: PyTree, residual: Any, eps: float
) -> np.ndarray | None:
    """The Jacobian of the projection at `moved`, unless it has a kink nearby."""
    flat = np.asarray(flatten(moved)[0], np.float64)
    reach = _SAFETY * (residual + 16 * eps * np.maximum(abs(flat), 1))
    nudge = reach * np.random.default_rng(0).uniform(1, 2, flat.shape)
    nudge *= np.resize([1, -1], flat.shape)
    slope, *beside = (
        np.asarray(_projection_jacobian(game, _shifted(moved, sign * nudge)), float)
        for sign in (0, 1, -1)
    )
    smooth = all(_spectral_norm(np.nan_to_num(x - slope, nan=1)) < 0.1 for x in beside)
    return slope if smooth else None


def _feasible_directions(
    slope: np.ndarray, sizes: list[int], eps: float
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """A basis of each player's free directions, their added curvature, their numbers.

    Along a boundary of curvature `κ`, pressed on with a multiplier `λ`, a projection
    has the slope `1 / (1 + λ κ)`, and `λ κ` is what the Lagrangian adds.
    """
    from scipy.linalg import block_diag

    bases, slopes, start = [], [], 0
    for size in sizes:
        own = slope[start : start + size, start : start + size]
        values, vectors = np.linalg.eigh((own + own.T) / 2)
        bases.append(vectors[:, values > eps**0.5])
        slopes.append(values[values > eps**0.5])
        start += size
    basis = np.asarray(block_diag(*bases))
    return basis, 1 / np.concatenate(slopes) - 1, list(map(len, slopes))
