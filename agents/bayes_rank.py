"""BayesRank: Bayesian logistic regression of clicks and stops under a cascade of unknown shape."""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_agents.base import Choice, LinearAgent
from ol2r_agents.parts.linalg import add_outer, add_scaled, dot, row_sum, sigmoid
from ol2r_agents.parts.prior import AdaptivePrior
from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

# The model's parameters are the feature weights and then these, counted from the end.
_QUERY, _CLICK, _RANK, _STOP = range(-4, 0)


class BayesRank(LinearAgent):
    """Ranks by the posterior mean of a model of the user.

    A document's appeal is `weights @ x`, with `x` centred within the query, plus a random effect
    of the query. A document that is read gets a click with log-odds `appeal + a + b * log(rank)`,
    and after a click the user leaves with log-odds `appeal + c`. So leaving is evidence of
    relevance too, and documents below the last click count by the chance that the user read on.
    The user's `a`, `b` and `c` are learned with the weights.

    It builds on assumed-density filtering for logistic regression (Spiegelhalter and Lauritzen
    1990; MacKay 1992), and on the dynamic Bayesian network click model (Chapelle and Zhang 2009).

    Args:
        score_variance: The first guess at the variance of appeal; see `AdaptivePrior`.
        query_variance: The variance of a query's random effect.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        score_variance: float = 0.1,
        query_variance: float = 0.3,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.query_variance = checks.positive("query_variance", query_variance)
        d = self.n_features
        self._prior = AdaptivePrior(d, checks.positive("score_variance", score_variance))
        self._mean = np.zeros(d + 4)
        self._covariance = np.diag([*[1.0] * d, self.query_variance, 1.0, 0.1, 1.0])

    def _choose(self, documents: Array) -> Choice:
        return top_k(linear_scores(documents, self._weights), self.list_length), None

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        mean, covariance = self._mean, self._covariance
        if self._weights.tobytes() != mean[:_QUERY].tobytes():  # They were set from outside.
            self._prior.shift(self._weights - mean[:_QUERY])
            mean[:_QUERY] = self._weights
        self._prior.revise(documents, mean, covariance)
        _observe(mean, covariance, self.query_variance, documents, shown, clicks)
        self._weights = mean[:_QUERY].copy()


@kernel
def _observe(
    mean: Array,
    covariance: Array,
    query_variance: float,
    documents: Array,
    shown: Array,
    clicks: Array,
) -> None:
    """Update the Gaussian posterior, in place, with one list's clicks."""
    for j in range(len(mean)):  # A new query has a new effect.
        covariance[_QUERY, j] = covariance[j, _QUERY] = 0.0
    mean[_QUERY], covariance[_QUERY, _QUERY] = 0.0, query_variance

    centre, last = row_sum(documents), -1
    inputs = np.zeros((len(shown), len(mean)))
    for place, document in enumerate(shown):
        for j in range(len(centre)):
            inputs[place, j] = documents[document, j] - centre[j] / len(documents)
        inputs[place, _QUERY] = inputs[place, _CLICK] = 1.0
        inputs[place, _RANK] = math.log(place + 1) - 1
        if clicks[place]:
            last = place

    for place in range(last + 1):
        _absorb(mean, covariance, inputs[place], clicks[place], 1.0)
        if clicks[place] and place < last:
            _absorb(mean, covariance, _stop_input(inputs[place]), 0.0, 1.0)

    read_on = 1.0
    if 0 <= last < len(shown) - 1:
        leaving = _stop_input(inputs[last])
        left = sigmoid(dot(mean, leaving))
        silent = 1 - left  # The chance of reading on and clicking nothing.
        for place in range(last + 1, len(shown)):
            silent *= sigmoid(-dot(mean, inputs[place]))
        read_on = silent / (silent + left) if silent else 0.0
        _absorb(mean, covariance, leaving, 1 - read_on, 1.0)
    for place in range(last + 1, len(shown)):
        _absorb(mean, covariance, inputs[place], 0.0, read_on)


@kernel
def _stop_input(click_input: Array) -> Array:
    x = click_input.copy()
    x[_CLICK], x[_RANK], x[_STOP] = 0.0, 0.0, 1.0
    return x


@kernel
def _absorb(mean: Array, covariance: Array, x: Array, outcome: float, weight: float) -> None:
    """One logistic observation, as a rank-one update of the posterior."""
    gain = linear_scores(covariance, x)
    variance = dot(gain, x)
    chance = sigmoid(dot(mean, x) / math.sqrt(1 + math.pi / 8 * variance))
    curvature = weight * chance * (1 - chance)
    shrink = 1 / (1 + curvature * variance)
    add_scaled(mean, weight * (outcome - chance) * shrink, gain)
    add_outer(covariance, -curvature * shrink, gain)
