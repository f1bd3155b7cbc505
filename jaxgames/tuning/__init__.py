"""The best hyperparameters of a method, and the best method for a game."""

from .ranking import Ranking
from .recommend import recommend
from .result import Tuning
from .tune import tune

__all__ = ["Ranking", "Tuning", "recommend", "tune"]
