"""Inverse propensity scoring.

Thorsten Joachims, Adith Swaminathan and Tobias Schnabel. Unbiased Learning-to-Rank with Biased
Feedback. WSDM 2017.

If a click at rank k has the probability alpha_k * relevance, then dividing by alpha_k is unbiased:

1. Estimate the relevance of a document with the click c at rank k as r = c / alpha_k.
2. Fit the weights w by ridge regression: minimise the sum of (r - w @ x)**2 over all lists so far,
   plus a penalty, with the features x centred within each list.

The estimate is the paper's. Its learner is a ranking SVM, where ours is this regression.
"""

from ol2r_env.toolkit.jit import Array

from .regression import CorrectingAgent


class IPS(CorrectingAgent):
    """Takes `c / alpha[rank]` as relevance, which undoes position bias but not trust bias.

    Its settings are those of `CorrectingAgent`, `RegressionAgent` and `CounterfactualAgent`.
    """

    def _relevance(self, clicks: Array, alpha: Array, beta: Array) -> Array:
        return clicks / alpha
