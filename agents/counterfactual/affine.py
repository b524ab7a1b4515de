"""The affine correction.

Ali Vardasbi, Harrie Oosterhuis and Maarten de Rijke. When Inverse Propensity Scoring does not Work:
Affine Corrections for Unbiased Learning to Rank. CIKM 2020.

Under trust bias, a click at rank k has the probability alpha_k * relevance + beta_k. No weight on
the clicks can remove beta_k, but solving for the relevance does:

1. Estimate the relevance of a document with the click c at rank k as r = (c - beta_k) / alpha_k,
   where alpha_k is kept above min(clip / sqrt(N), 1) for N lists.
2. Fit the weights w by ridge regression: minimise the sum of (r - w @ x)**2 over all lists so far,
   plus a penalty, with the features x centred within each list.
"""

from ol2r_env.toolkit.jit import Array

from .regression import ClippingAgent


class Affine(ClippingAgent):
    """Ridge regression on `(c - beta[rank]) / alpha[rank]`, which also undoes trust bias.

    Its settings are `clip`, `bias`, `ridge`, `redeploy` and `temperature`, from its base classes.
    """

    def _denominator(self, alpha: Array, beta: Array) -> Array:
        return alpha

    def _relevance(self, clicks: Array, alpha: Array, beta: Array) -> Array:
        weight = 1 / alpha
        return weight * clicks - weight * beta
