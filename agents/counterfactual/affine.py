"""The affine correction (Vardasbi, Oosterhuis and de Rijke, CIKM 2020)."""

from .regression import CorrectingAgent


class Affine(CorrectingAgent):
    """Takes `(c - beta[rank]) / alpha[rank]` as relevance, which also undoes trust bias.

    Its settings are those of `CorrectingAgent`, `RegressionAgent` and `CounterfactualAgent`.
    """
