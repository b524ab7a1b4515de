"""What the counterfactual agents share: a production ranker, its log, and a schedule."""

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from ol2r_env.data.fitted import FittedOn
from ol2r_env.logs import ClickLog
from ol2r_env.logs.log import Lists, checked_log
from ol2r_env.logs.production import tempered
from ol2r_env.logs.ridge import centred
from ol2r_env.ranking import LinearRanker, linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from ..base import Choice, LinearAgent

_Self = TypeVar("_Self", bound="CounterfactualAgent")


class CounterfactualAgent(LinearAgent):
    """Shows the lists of a production ranker, learns from their clicks, and redeploys.

    `weights` and `score` are the ranker that has been learned from all clicks so far. The lists
    come from `production`, which catches up with it at each deployment. Setting `weights` deploys
    them, and later learning builds on them. Both start at zero, which shows random lists.

    Args:
        redeploy: Deploy after every so many observed lists; None keeps the first ranker.
        temperature: Above 0, sample the lists from the softmax of the production ranker's scores
            at this temperature, which is in standard deviations of a query's scores.

    Attributes:
        production: The weights that choose the lists.
        policy_version: The number of times that `production` has changed.
        fitted_on: After `fit`, the log's `feature_names` and `normalized`, so that data with the
            features in another order or on another scale is noticed. Setting `weights` clears it.
        fitted_queries: After `fit`, the log's `query_keys`, so that `estimate_dcg` can warn when it
            judges the agent on them.
    """

    _minds_scale = False  # They divide each feature by its deviation.
    production: Array
    fitted_on: FittedOn | None = None
    fitted_queries: Array | None = None

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        redeploy: int | None = 100,
        temperature: float = 0.0,
        **settings: Any,
    ) -> None:
        self.policy_version, self._stale = 0, False
        super().__init__(observation_space, action_space, **settings)
        self.redeploy = None if redeploy is None else checks.integer("redeploy", redeploy, 1)
        self.temperature = checks.number("temperature", temperature, 0)
        self._n_lists, self._variances = 0, np.zeros(self.n_features)

    @property
    def weights(self) -> Array:
        if self._stale:
            self._weights, self._stale = self._solve(), False
        return self._weights

    @weights.setter
    def weights(self, value: ArrayLike) -> None:
        LinearRanker.weights.fset(self, value)  # type: ignore[attr-defined]
        self._start, self._stale, self.fitted_on = self._weights.copy(), False, None
        self.fitted_queries = None
        self.deploy()

    def deploy(self) -> None:
        """Show the learned ranker from now on."""
        weights = self.weights.copy()
        if "production" in vars(self) and not np.array_equal(weights, self.production):
            self.policy_version += 1
        self.production = weights

    def fit(self: _Self, log: ClickLog) -> _Self:
        """Learn from a stored log in place of all earlier clicks, and deploy the result.

        Weights that were set remain the start. The agent can go on to learn online.
        """
        if checked_log(log).n_features != self.n_features:
            raise ValueError(f"{log.name} has {log.n_features} features, not {self.n_features}")
        self._read_log(log)
        self._n_lists, self._variances = log.n_sessions, np.zeros(self.n_features)
        for rows, starts, counts in log.query_chunks():
            sizes = np.diff(starts)
            squares = centred(log.matrix()[rows], starts) ** 2
            self._variances += np.repeat(counts / sizes, sizes) @ squares
        self._fit_log(log)
        self._stale, self.fitted_on = True, FittedOn(log.feature_names, log.normalized)
        self.fitted_queries = np.unique(log.query_keys())
        self.deploy()
        return self

    def _choose(self, documents: Array) -> Choice:
        scores = linear_scores(documents, self.production)
        if self.temperature or not self.production.any():
            scores = tempered(scores, self.temperature or 1.0) + self.rng.gumbel(size=len(scores))
        return top_k(scores, self.list_length), None

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        self._n_lists += 1
        self._variances += documents.var(axis=0, dtype=np.float64)
        one_list = Lists(np.array([0, len(shown)]), documents[shown], np.arange(len(shown)), clicks)
        self._add_list(one_list, documents)
        self._stale = True
        if self.redeploy and self._n_lists % self.redeploy == 0:
            self.deploy()

    def _feature_deviations(self) -> Array:
        """Each feature's deviation within a query. Scaling by it makes its unit irrelevant."""
        return np.sqrt(self._variances / max(1, self._n_lists))

    def _read_log(self, log: ClickLog) -> None:
        """Take what a fit needs from the log. A refusal here leaves the agent as it was."""

    @abstractmethod
    def _add_list(self, one_list: Lists, documents: Array) -> None:
        """Learn from one list of `documents`."""

    @abstractmethod
    def _fit_log(self, log: ClickLog) -> None:
        """Forget all clicks, and learn from these."""

    @abstractmethod
    def _solve(self) -> Array:
        """Return the weights for all clicks so far, without affecting any later result."""
