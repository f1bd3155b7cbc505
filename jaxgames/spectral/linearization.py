"""A concrete game at a point."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, PyTree

from .._checks import DENSE_LIMIT, as_array, integer, is_traced
from .._printing import Printable
from .._trees import HIGHEST, floats, norm, scale, subtract
from ..games.game import Game, checked_point
from ..solving.jacobians import field_jacobian, flatten


def _refuse_large(rows: int) -> None:
    if rows > DENSE_LIMIT:
        raise ValueError(
            f"The game has {rows:,} variables, and a dense Jacobian is limited to "
            f"{DENSE_LIMIT:,}. jaxgames.estimate_spectrum needs no matrix."
        )


class Linearization(Printable):
    """The linear game `F(z) = J z`; `linearize` returns one.

    Its eigenvalues are computed once, here: by NumPy on the host, or by
    `jnp.linalg.eigvals` if the matrix is traced.

    Args:
        matrix: The real, square Jacobian `J`, of at most 5,000 rows.
        players: Each player's number of variables, in the order of the rows.
            Alternating methods need it.

    Attributes:
        matrix: `J`.
        players: The players' sizes, or `None`.
        eigenvalues: The eigenvalues of `J`.

    Examples:
        >>> local = jg.Linearization([[0, 2], [-2, 0]], players=(1, 1))
        >>> float(local.eigenvalues.imag.max().round(12))
        2.0
    """

    matrix: Float[Array, "d d"]
    players: tuple[int, ...] | None = eqx.field(static=True)
    eigenvalues: Complex[Array, " d"] = eqx.field(repr=False)
    # The eigenvalues with the largest in place of those along the kernel.
    _modes: Complex[Array, " d"] = eqx.field(repr=False)
    # The orthogonal projector onto the kernel, unless that is known to be trivial.
    _kernel: Float[Array, "d d"] | None = eqx.field(repr=False)

    def __init__(
        self,
        matrix: ArrayLike | Sequence[Sequence[float]],
        players: Sequence[int] | None = None,
    ) -> None:
        J = as_array("matrix", matrix)
        if J.ndim != 2 or J.shape[0] != J.shape[1] or J.size == 0:
            raise ValueError(
                f"A Jacobian must be a square matrix, got shape {J.shape}. For the "
                "matrix A of the game x'Ay, use jaxgames.problems.bilinear(A)."
            )
        _refuse_large(len(J))
        if players is not None:
            players = tuple(map(integer("Each of players", minimum=1), players))
            if sum(players) != len(J):
                raise ValueError(
                    f"players={players} adds up to {sum(players)} variables, "
                    f"but the matrix has {len(J)} rows."
                )
        J = J.astype(np.float32) if J.dtype.itemsize < 4 else J
        self.matrix, self.players = J, players
        self.eigenvalues, self._modes, self._kernel = _decompose(J)

    @property
    def _nullity(self) -> int:
        """The dimension of the kernel of a concrete matrix."""
        return 0 if self._kernel is None else round(float(self._kernel.trace()))

    @property
    def mu(self) -> Float[Array, ""]:
        """The strong monotonicity: the least eigenvalue of `(J + J') / 2`."""
        symmetric = (self.matrix + self.matrix.T) / 2
        return _numpy_for(self.matrix).linalg.eigvalsh(symmetric)[0]

    @property
    def L(self) -> Float[Array, ""]:
        """The Lipschitz constant: the largest singular value of `J`."""
        return _numpy_for(self.matrix).linalg.svdvals(self.matrix)[0]

    @property
    def sigma_min(self) -> Float[Array, ""]:
        """The smallest singular value of `J`."""
        return _numpy_for(self.matrix).linalg.svdvals(self.matrix)[-1]


def _numpy_for(array: Any) -> Any:
    return jnp if is_traced(array) else np


def _decompose(matrix: Any) -> tuple[Any, Any, Any]:
    """The eigenvalues, the modes that count, and the projector onto the kernel."""
    traced, xp, rows = is_traced(matrix), _numpy_for(matrix), len(matrix)
    complex_dtype = np.result_type(matrix.dtype, np.complex64)
    noise = float(np.finfo(matrix.dtype).eps)
    # Entries are rounded one by one, and the SVD adds its own error in float64.
    noise = max(noise * rows**0.5, float(np.finfo(np.float64).eps) * rows)
    matrix = matrix if traced else np.asarray(matrix, np.float64)
    eigenvalues = xp.linalg.eigvals(matrix).astype(complex_dtype)

    fixed = jax.lax.stop_gradient(matrix) if traced else matrix
    sigma = xp.linalg.svdvals(fixed)
    null = sigma < noise * sigma[0]
    if traced or null.any():
        # A row or column that is merely small is not rounding error.
        even = fixed
        for axis in (0, 1):
            sizes = abs(even).max(axis=axis, keepdims=True)
            even = even / xp.where(sizes > 0, sizes, 1)
        scaled = xp.linalg.svdvals(even)
        null &= scaled < noise * scaled[0]
    if not traced and not null.any():
        return eigenvalues, eigenvalues, None
    by_size = eigenvalues[xp.argsort(-abs(eigenvalues))]
    basis = xp.where(null[:, None], xp.linalg.svd(fixed)[2], 0)
    kernel = (
        jnp.matmul(basis.T, basis, precision=HIGHEST) if traced else basis.T @ basis
    )
    modes = xp.where(null, by_size[0], by_size)
    return eigenvalues, modes, kernel.astype(eigenvalues.real.dtype)


def _refuse_active_constraints(game: Game, z: PyTree, args: tuple[Any, ...]) -> None:
    """Raise unless the projection is the identity around a short step from `z`."""
    flat, unravel = flatten(z)
    small = float(jnp.finfo(flat.dtype).eps) ** 0.5
    nudged = floats(subtract(z, scale(small, game.field(z, *args))))
    probe = unravel(
        jnp.asarray(np.random.default_rng(0).uniform(1, 2, flat.shape), flat.dtype)
    )
    moved = jax.jvp(
        lambda w: floats(game.project(eqx.combine(w, z))), (nudged,), (floats(probe),)
    )[1]
    change = norm(subtract(moved, probe))
    if not is_traced(change) and change > small * norm(probe):
        raise ValueError(
            "A constraint is active at z, so the Jacobian of the field does not give "
            "the rate there. Measure it with trajectory(...).rate, or linearise the "
            "game without its projections."
        )


def linearize(game: Game, z: PyTree, args: tuple[Any, ...] = ()) -> Linearization:
    """The Jacobian of a game's field at `z`, as a target for `spectral_radius`.

    Rows follow the players, and each player's leaves in order. The game may have at
    most 5,000 variables; beyond that use `estimate_spectrum`.

    Args:
        game: The game. Its constraints, if any, must be inactive at `z`.
        z: The point, usually a solution.
        args: Further arguments of the game's functions.

    Examples:
        >>> jg.linearize(jg.minimax(lambda x, y: x**2 + 3 * x * y), (0, 0))
        Linearization(matrix=[[2, 3], [-3, 0]], players=(1, 1))
    """
    z = checked_point(game, z)

    def size(tree: PyTree) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(floats(tree)))

    _refuse_large(size(z))
    if game.constrained:
        _refuse_active_constraints(game, z, args)
    matrix = field_jacobian(game, z, tuple(args)) + 0.0  # Turns -0.0 into 0.0.
    if not is_traced(matrix) and not np.isfinite(np.asarray(matrix)).all():
        raise ValueError("The Jacobian at z has NaN or infinite entries.")
    has_players = game.players is not None or isinstance(z, tuple)
    return Linearization(matrix, tuple(map(size, z)) if has_players else None)
