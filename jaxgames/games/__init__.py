"""What is solved: minimax problems, n-player games and vector fields."""

from .game import Game
from .kinds import minimax, nash, vector_field
from .lagrangian import lagrangian

__all__ = ["Game", "lagrangian", "minimax", "nash", "vector_field"]
