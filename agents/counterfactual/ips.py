"""Inverse propensity scoring (Joachims, Swaminathan and Schnabel, WSDM 2017)."""

from ol2r_env.toolkit.jit import Array

from .regression import CorrectingAgent


class IPS(CorrectingAgent):
    """Takes `c / alpha[rank]` as relevance, which undoes position bias but not trust bias.

    Its settings are those of `CorrectingAgent`, `RegressionAgent` and `CounterfactualAgent`.
    """

    def _coefficients(self, length: int) -> tuple[Array, Array]:
        alpha, beta = super()._coefficients(length)
        return alpha, 0 * beta
