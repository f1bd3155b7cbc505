"""What is solved: minimax problems, n-player games and vector fields."""

from .game import Game
from .kinds import minimax, nash, vector_field

__all__ = ["Game", "minimax", "nash", "vector_field"]
