"""Pairwise Differentiable Gradient Descent (Oosterhuis and de Rijke, CIKM 2018)."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from .base import Choice, LinearAgent
from .parts import plackett_luce
from .parts.linalg import add_scaled, dot
from .parts.plackett_luce import pair_pulls, sample


class PDGD(LinearAgent):
    """Samples lists from a Plackett-Luce model, and follows the gradient of the clicked pairs.

    Late clicks are weighted by the model that drew their list, and the gradient is taken at the
    weights as they are then. A list from elsewhere is treated as a draw from the current model.

    Args:
        alpha: The learning rate.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        alpha: float = 0.1,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.alpha = checks.number("alpha", alpha, 0)

    def _choose(self, documents: Array) -> Choice:
        scores = linear_scores(documents, self._weights)
        return sample(scores, self.list_length, self._stream), scores

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if not plackett_luce.holds_scores(memo, documents):
            memo = linear_scores(documents, self._weights)
        self._weights = _ascend(self._weights, self.alpha, documents, memo, shown, clicks)

    def _upgrade(self) -> None:
        vars(self).pop("_scores", None)


@kernel
def _ascend(
    weights: Array, alpha: float, documents: Array, drawn_by: Array, shown: Array, clicks: Array
) -> Array:
    current, weights = np.empty(len(shown)), weights.copy()
    for place, document in enumerate(shown):
        current[place] = dot(documents[document], weights)
    pulls = pair_pulls(drawn_by, shown, current, clicks)
    for place, document in enumerate(shown):
        add_scaled(weights, alpha * pulls[place], documents[document])
    return weights
