"""Inverse propensity scoring.

Thorsten Joachims, Adith Swaminathan and Tobias Schnabel. Unbiased Learning-to-Rank with Biased
Feedback. WSDM 2017.

If a click at rank k has the probability theta_k * relevance, then dividing by theta_k is unbiased:

1. Estimate the relevance of a document with the click c at rank k as r = c / theta_k, where theta_k
   is kept above min(clip / sqrt(N), 1) for N lists.
2. Fit the weights w by ridge regression: minimise the sum of (r - w @ x)**2 over all lists so far,
   plus a penalty, with the features x centred within each list.

theta_k is the chance of examining rank k. Under trust bias it is taken to be alpha_k + beta_k, the
chance of a click on a relevant document. The estimate is the paper's. Its learner is a ranking SVM,
where ours is this regression.
"""

from ol2r_env.toolkit.jit import Array

from .regression import ClippingAgent


class IPS(ClippingAgent):
    """Ridge regression on `c / (alpha[rank] + beta[rank])`: undoes position bias, not trust bias.

    Its settings are `clip`, `bias`, `ridge`, `redeploy` and `temperature`, from its base classes.
    """

    def _denominator(self, alpha: Array, beta: Array) -> Array:
        return alpha + beta

    def _relevance(self, clicks: Array, alpha: Array, beta: Array) -> Array:
        return clicks / (alpha + beta)
