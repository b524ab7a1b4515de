"""Pairwise Differentiable Gradient Descent (Oosterhuis and de Rijke, CIKM 2018)."""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_agents.base import LinearAgent
from ol2r_agents.parts.linalg import add_scaled, sigmoid
from ol2r_agents.parts.pairs import preferences
from ol2r_env.env import Observation
from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import uniform


class PDGD(LinearAgent):
    """Samples lists from a Plackett-Luce model, and follows the gradient of the clicked pairs.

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

    def act(self, obs: Observation) -> Array:
        documents = self.documents(obs)
        self._scores = linear_scores(documents, self._weights)
        return self.show(documents, _plackett_luce(self._scores, self.list_length, self._stream))

    def update(self, reward: float, info: dict[str, Any]) -> None:
        documents, shown, clicks = self.feedback(info)
        self._weights = _ascend(self._weights, self.alpha, documents, self._scores, shown, clicks)


@kernel
def _plackett_luce(scores: Array, length: int, stream: Array) -> Array:
    """Sorting scores plus Gumbel noise draws documents in proportion to `exp(score)`."""
    noisy = np.empty(len(scores))
    for i in range(len(scores)):
        noisy[i] = scores[i] - math.log(-math.log(1 - uniform(stream)))
    return top_k(noisy, length)


@kernel
def _ascend(
    weights: Array, alpha: float, documents: Array, scores: Array, shown: Array, clicks: Array
) -> Array:
    weights, pairs = weights.copy(), preferences(clicks)
    if not len(pairs):
        return weights
    masses, top = np.empty(len(scores)), scores.max()
    for i in range(len(scores)):
        masses[i] = math.exp(max(scores[i] - top, -600.0))
    # The mass of the document at each place, and of all documents not placed before it.
    placed, left = np.empty(len(shown)), np.empty(len(shown) + 1)
    for place, document in enumerate(shown):
        placed[place], masses[document] = masses[document], 0.0
    left[-1] = masses.sum()
    for place in range(len(shown) - 1, -1, -1):
        left[place] = left[place + 1] + placed[place]

    pulls = np.zeros(len(shown))
    for i in range(len(pairs)):
        winner, loser = pairs[i, 0], pairs[i, 1]
        first, last = min(winner, loser), max(winner, loser)
        # Swapping the two changes only the denominators from after the first to the last.
        odds, swapped_left = 1.0, left[last + 1] + placed[first]
        for place in range(last, first, -1):
            odds *= swapped_left / left[place]
            swapped_left += placed[place - 1]
        rho = 1 / (1 + odds)  # P(swapped) / (P(list) + P(swapped))
        chance = sigmoid(scores[shown[winner]] - scores[shown[loser]])
        pulls[winner] += rho * chance * (1 - chance)
        pulls[loser] -= rho * chance * (1 - chance)
    for place, document in enumerate(shown):
        add_scaled(weights, alpha * pulls[place], documents[document])
    return weights
