"""Reinforcement Online Learning to Rank.

Shengyao Zhuang, Zhihao Qiao and Guido Zuccon. Reinforcement Online Learning to Rank with Unbiased
Reward Shaping. Information Retrieval Journal 25, 2022.

For each query, with the scores w @ d:

1. Show a list that is drawn from the Plackett-Luce model of the scores.
2. The reward at rank t is r_t = (2 * click_t * t**eta - 1) / log2(t + 1).
3. w <- w + alpha * (the sum over t of r_t * (d_t - e_t)), where d_t is the document at rank t and
   e_t is the mean of those that were left for that rank, weighted by their chances of being drawn.
"""

import math
from typing import Any

from gymnasium import Space

from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from .base import Choice, LinearAgent
from .common.clicks import examined
from .common.linalg import add_scaled
from .common.plackett_luce import holds_scores, place_masses, sample


class ROLTR(LinearAgent):
    """REINFORCE on a linear Plackett-Luce policy, with rewards that correct for position bias.

    The reward at rank t is `(2 * click * t**eta - 1) / log2(t + 1)`. A list with no click is
    skipped. Late clicks give the gradient of the policy that drew their list, which is added to
    the weights as they are then. REINFORCE needs its own draws, so other lists are passed over.

    Args:
        alpha: The learning rate.
        eta: The agent assumes that rank t is examined with probability `(1 / t)**eta`.
    """

    _learns_from_any_list = False

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        alpha: float = 0.01,
        eta: float = 1.0,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.alpha = checks.number("alpha", alpha, 0)
        self.eta = checks.number("eta", eta, 0, 10)

    def _choose(self, documents: Array) -> Choice:
        scores = linear_scores(documents, self._weights)
        return sample(scores, self.list_length, self._stream), scores  # Step 1

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if holds_scores(memo, documents):
            self._weights = _ascend(
                self._weights, self.alpha, self.eta, documents, memo, shown, clicks
            )


@kernel
def _ascend(
    weights: Array,
    alpha: float,
    eta: float,
    documents: Array,
    scores: Array,
    shown: Array,
    clicks: Array,
) -> Array:
    """Steps 2 and 3: return the weights after one list, which was drawn from `scores`."""
    weights = weights.copy()
    if not examined(clicks, 0):
        return weights
    masses, placed, left = place_masses(scores, shown)
    # A document is part of e_t at every rank until it is placed. So its coefficient in the sum of
    # r_t * e_t is its mass times `owed`, the sum of r_t / left[t] over those ranks.
    owed = 0.0
    for place, document in enumerate(shown):
        reward = (2 * clicks[place] * (place + 1) ** eta - 1) / math.log2(place + 2)
        owed += reward / left[place]
        add_scaled(weights, alpha * (reward - placed[place] * owed), documents[document])
    for document, mass in enumerate(masses):
        if mass:
            add_scaled(weights, -alpha * mass * owed, documents[document])
    return weights
