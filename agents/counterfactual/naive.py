"""Learning from a log with no correction."""

from .regression import RegressionAgent


class Naive(RegressionAgent):
    """Takes a click as relevance, so it also learns the production ranker's order.

    Its settings are those of `RegressionAgent` and `CounterfactualAgent`.
    """
