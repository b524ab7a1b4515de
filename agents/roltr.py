"""Reinforcement Online Learning to Rank (Zhuang, Qiao and Zuccon, Information Retrieval 2022)."""

import math
from typing import Any

from gymnasium import Space

from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from .base import Choice, LinearAgent
from .parts import plackett_luce
from .parts.linalg import add_scaled
from .parts.pairs import examined
from .parts.plackett_luce import place_masses, sample


class ROLTR(LinearAgent):
    """REINFORCE on a linear Plackett-Luce policy, with rewards that correct for position bias.

    The reward at rank t is `(2 * click * t**eta - 1) / log2(t + 1)`. A list with no click is
    skipped. Late clicks give the gradient of the policy that drew their list, which is added to
    the weights as they are then. REINFORCE needs its own draws, so other lists are passed over.

    Args:
        alpha: The learning rate.
        eta: The agent assumes that rank t is examined with probability `(1 / t)**eta`.
    """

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
        return sample(scores, self.list_length, self._stream), scores

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if plackett_luce.holds_scores(memo, documents):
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
    weights = weights.copy()
    if not examined(clicks, 0):
        return weights
    masses, placed, left = place_masses(scores, shown)
    # Each reward is taken from the documents not yet placed, in proportion to their masses.
    owed = 0.0
    for place, document in enumerate(shown):
        reward = (2 * clicks[place] * (place + 1) ** eta - 1) / math.log2(place + 2)
        owed += reward / left[place]
        add_scaled(weights, alpha * (reward - placed[place] * owed), documents[document])
    for document, mass in enumerate(masses):
        if mass:
            add_scaled(weights, -alpha * mass * owed, documents[document])
    return weights
