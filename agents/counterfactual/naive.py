"""Learning from a log with no correction: the baseline of the counterfactual methods.

It is the naive method in: Thorsten Joachims, Adith Swaminathan and Tobias Schnabel. Unbiased
Learning-to-Rank with Biased Feedback. WSDM 2017.

1. Take the relevance of a shown document to be its click: r = c.
2. Fit the weights w by ridge regression: minimise the sum of (r - w @ x)**2 over all lists so far,
   plus a penalty, with the features x centred within each list.
"""

from ol2r_env.toolkit.jit import Array

from .regression import RegressionAgent


class Naive(RegressionAgent):
    """Takes a click as relevance, so it also learns the production ranker's order.

    Its settings are those of `RegressionAgent` and `CounterfactualAgent`.
    """

    def _relevance(self, clicks: Array, alpha: Array, beta: Array) -> Array:
        return clicks.astype(float)
