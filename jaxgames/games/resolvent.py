"""The implicit step `w = project(z - step_size * F(w))` of a general game."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
from jaxtyping import Array, Bool, PyTree

from .._trees import floats, scale, subtract

if TYPE_CHECKING:
    from .game import Game


def newton_resolvent(
    game: "Game", z: PyTree, step_size: Any, args: tuple[Any, ...]
) -> tuple[PyTree, Bool[Array, ""]]:
    """Solve the implicit step by Newton's method."""
    import optimistix as optx

    def mismatch(w: PyTree, _: None) -> PyTree:
        w = eqx.combine(w, z)
        moved = subtract(z, scale(step_size, game.field(w, *args)))
        return floats(subtract(w, game.project(moved)))

    solver = optx.Newton(rtol=1e-6, atol=1e-6)
    found = optx.root_find(mismatch, solver, floats(z), throw=False)
    return eqx.combine(found.value, z), found.result == optx.RESULTS.successful
