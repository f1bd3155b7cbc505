"""The best hyperparameters of a method, and the best method for a game."""

from .advice import recommend
from .ranking import Ranking
from .result import Tuning
from .tune import tune

__all__ = ["Ranking", "Tuning", "recommend", "tune"]
