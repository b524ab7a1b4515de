"""Counterfactual Online Learning to Rank.

Shengyao Zhuang and Guido Zuccon. Counterfactual Online Learning to Rank. ECIR 2020.

For each query, with weights w:

1. Show a list that is drawn from the Plackett-Luce model of the scores over tau.
2. A place above the last click that was not clicked has a loss of 1, and any other place 0.
3. Draw m directions u_i uniformly from the unit sphere, for the candidates w + delta * u_i.
4. Weight each place by a ranker's chance of its document over that of the ranker that drew the
   list. The ranker's risk is its weighted mean loss plus penalty * sqrt(variance / places).
5. The winners have less risk than w. If there are any, w <- w + alpha * (the mean of their u_i),
   and alpha decays.
"""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .base import Choice, LinearAgent
from .common.clicks import examined
from .common.plackett_luce import holds_scores, sample

_PROPENSITIES = "softmax", "plackett-luce"


class COLTR(LinearAgent):
    """Judges many random candidates on each list that it has shown, without interleaving them.

    A non-click above the last click is a loss. Each ranker's risk is its self-normalised,
    importance-weighted mean loss plus a penalty for that estimate's variance. The step is toward
    the mean of the candidates with less risk than the current ranker. With late clicks the
    importance weights refer to the ranker that drew the list. Other lists have no known chances,
    and are passed over.

    Args:
        m: The number of candidates.
        delta: How far the candidates are from the current ranker.
        alpha: The first learning rate. Each step multiplies it by `decay`, down to `min_alpha`.
        decay: See `alpha`.
        min_alpha: See `alpha`.
        tau: Lists are drawn from `softmax(scores / tau)`. The importance weights are ratios of
            `softmax(scores)`, as in the authors' code.
        penalty: The weight of the variance term in the risk.
        variance: The variance is divided by the square of the importance weights' sum, as in the
            `"paper"`, or by the sum of their squares, as in the authors' `"code"`.
        cut: Judge only the places down to the last click. Otherwise the documents below it count
            as having no loss, although the user may not have seen them.
        propensities: A document's chance is taken from one `"softmax"` over the query, as in the
            authors' code, or from the `"plackett-luce"` model, among the documents that are left
            for its place.
    """

    _learns_from_any_list = False

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        m: int = 499,
        delta: float = 1.0,
        alpha: float = 0.1,
        decay: float = 0.99966,
        min_alpha: float = 0.01,
        tau: float = 0.1,
        penalty: float = 1.0,
        variance: str = "paper",
        cut: bool = False,
        propensities: str = "softmax",
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.m = checks.size("m", m, 1)
        self.delta = checks.positive("delta", delta)
        self.alpha = checks.number("alpha", alpha, 0)
        self.decay = checks.number("decay", decay, 0, 1)
        self.min_alpha = checks.number("min_alpha", min_alpha, 0)
        self.tau = checks.positive("tau", tau)
        self.penalty = checks.number("penalty", penalty, 0)
        self.variance = checks.choice("variance", variance, ("paper", "code"))
        self.cut = checks.flag("cut", cut)
        self.propensities = checks.choice("propensities", propensities, _PROPENSITIES)

    def _choose(self, documents: Array) -> Choice:
        scores = linear_scores(documents, self._weights)
        return sample(scores / self.tau, self.list_length, self._stream), scores  # Step 1

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        last = examined(clicks, 0)
        losses = (clicks == 0) & (np.arange(len(shown)) < last)  # Step 2
        if not (losses.any() and holds_scores(memo, documents)):
            return  # Without a loss, every ranker's risk is 0.
        directions = np.zeros((self.m + 1, self.n_features))  # The current ranker comes first.
        drawn = self.rng.standard_normal(out=directions[1:])  # Step 3
        drawn /= np.sqrt(np.einsum("ij,ij->i", drawn, drawn))[:, None]
        depth = last if self.cut else len(shown)
        log_ratios = self._log_ratios(documents, shown[:depth], memo, directions)  # Step 4
        risks = self._risks(np.exp(log_ratios - log_ratios.max(axis=0)), losses[:depth])
        winners = risks < risks[0] - 1e-12  # Step 5. The margin ignores rounding errors.
        if winners.any():
            self._weights = self._weights + self.alpha / winners.sum() * (winners @ directions)
            self.alpha = max(self.alpha * self.decay, min(self.alpha, self.min_alpha))

    def _log_ratios(
        self, documents: Array, shown: Array, drawn_by: Array, directions: Array
    ) -> Array:
        """Return the log importance weights, with a row per place and a column per ranker."""
        if self.propensities == "plackett-luce":
            scores = documents @ (self._weights + self.delta * directions).T
            return _log_chances(scores, shown) - _log_chances(drawn_by[:, None], shown)
        # Normalising the ratios cancels the softmax's denominators.
        judged = documents[shown].astype(float)
        gains = judged @ self._weights - drawn_by[shown]
        return self.delta * (judged @ directions.T) + gains[:, None]

    def _risks(self, ratios: Array, losses: Array) -> Array:
        """Return the risk of each ranker. `ratios` has a row per place and a column per ranker."""
        total, squares = ratios.sum(axis=0), ratios**2
        mean = losses @ ratios / total
        spread = ((losses[:, None] - mean) ** 2 * squares).sum(axis=0)
        spread /= total**2 if self.variance == "paper" else squares.sum(axis=0)
        return mean + self.penalty * np.sqrt(spread / len(losses))


def _log_chances(scores: Array, shown: Array) -> Array:
    """Return the log chance of each place, given those above it, for each column of `scores`."""
    masses = np.exp(np.maximum(scores - scores.max(axis=0), -600.0))
    placed = masses[shown]
    masses[shown] = 0.0
    left = masses.sum(axis=0) + np.cumsum(placed[::-1], axis=0)[::-1]
    return np.log(placed / left)
