"""The doubly robust estimator.

Harrie Oosterhuis. Doubly Robust Estimation for Correcting Position Bias in Click Feedback for
Unbiased Learning to Rank. TOIS 2023.

A click at rank k has the probability alpha_k * relevance + beta_k.

1. For each document of a query, sum c - beta_k and alpha_k over all the lists that showed it.
   These are its gain and its exposure.
2. Regress gain / exposure on the features. That gives every document an estimate R.
3. Correct it by the clicks: r = R + (gain - exposure * R) / max(exposure, n * floor), where n
   counts the lists of its query, and floor = min(clip / sqrt(N), 1) for N lists in all. A document
   that was never shown keeps R.
4. Fit the weights w by ridge regression of r on the features, centred within each query. A query
   counts n times, each time as much as the documents of one list.

r is unbiased if R is right, or if the document's exposure is above the floor. The estimate is the
paper's. Its two learners are networks, where ours are ridge regressions.
"""

import copy
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.logs import ClickLog
from ol2r_env.logs.estimators import doubly_robust, least_denominator
from ol2r_env.logs.ridge import RelevanceRegression, Ridge
from ol2r_env.toolkit.jit import Array

from .intervention_aware import InterventionAware, Queries


class DoublyRobust(InterventionAware):
    """Ridge regression on a regression's estimate of relevance, corrected by the clicks.

    It learns from all documents of a query, shown or not. Its settings are those of
    `InterventionAware`, and `ridge` is the penalty of both regressions. Online it keeps all
    documents of `memory` queries, by default 2,000.
    """

    def __init__(
        self, observation_space: Space, action_space: Space, *, memory: int = 2000, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, memory=memory, **settings)
        self._regression = RelevanceRegression(self.n_features, self.ridge)

    def _first_sums(self, documents: Array) -> dict[bytes, tuple[float, float]]:
        return {row.tobytes(): (0.0, 0.0) for row in documents}

    def _retire(self, chunks: list[Queries]) -> None:
        self._learn_from(chunks, self._regression, self._sums)

    def _fit_log(self, log: ClickLog) -> None:
        self._regression = RelevanceRegression(self.n_features, self.ridge)
        super()._fit_log(log)

    def _solve(self) -> Array:
        regression, sums = copy.deepcopy((self._regression, self._sums))
        self._learn_from(self._stacked(list(self._tallies.values())), regression, sums)
        return sums.solve(self._start, self._feature_deviations(), self.ridge)

    def _learn_from(
        self, chunks: list[Queries], regression: RelevanceRegression, sums: Ridge
    ) -> None:
        """Add queries to the first regression, and then their estimates to the second."""
        for features, gain, exposure, starts, _ in chunks:
            regression.add(features, gain, exposure, starts)  # Step 2
        least = least_denominator(self.clip, self._n_lists)
        examined = np.count_nonzero(self._coefficients(self.list_length)[0])
        for features, gain, exposure, starts, lists in chunks:
            guesses = regression.predict(features, gain, exposure, starts)
            floor = least * np.repeat(lists, np.diff(starts))
            estimates = doubly_robust(guesses, gain, exposure, floor)  # Step 3
            counts = lists * np.minimum(1, examined / np.diff(starts))
            sums.add(features, estimates, starts, counts)  # Step 4
