"""Closed forms: optimal rates, the papers' hyperparameters, and their bounds."""

from ._optimal_rate import optimal_rate

__all__ = ["optimal_rate"]
