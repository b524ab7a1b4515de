"""The learner of the agents that differ only in their estimate of relevance."""

import warnings
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env import Dataset
from ol2r_env.logs import Bias, ClickLog
from ol2r_env.logs.bias import bias_of_user, given_bias
from ol2r_env.logs.click_log import Lists
from ol2r_env.logs.position import ESTIMATED, bias_for
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .base import CHUNK, CounterfactualAgent
from .ridge import Ridge, kept_groups


class RegressionAgent(CounterfactualAgent):
    """Ridge regression of estimated relevance on features, centred within each list.

    Its memory is the square of the number of features, however many lists it sees.

    Args:
        ridge: The penalty, as a number of documents that agree with the starting weights.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        ridge: float = 3000.0,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.ridge = checks.positive("ridge", ridge)
        self._sums = Ridge(self.n_features)

    def _coefficients(self, length: int) -> tuple[Array, Array]:
        """The user's `alpha` and `beta` at each rank: P(click) = alpha * relevance + beta."""
        return np.ones(length), np.zeros(length)

    def _relevance(self, clicks: Array, alpha: Array, beta: Array) -> Array:
        """Estimate shown documents' relevance from their clicks and their ranks' coefficients."""
        raise NotImplementedError

    def _add_list(self, one_list: Lists, documents: Array) -> None:
        self._regress(one_list, *self._coefficients(self.list_length))

    def _fit_log(self, log: ClickLog) -> None:
        self._sums = Ridge(self.n_features)
        alpha, beta = self._coefficients(log.list_length)
        for first in range(0, log.n_sessions, CHUNK):
            sessions = np.arange(first, min(first + CHUNK, log.n_sessions))
            self._regress(log.lists(sessions), alpha, beta)

    def _regress(self, lists: Lists, alpha: Array, beta: Array) -> None:
        """Add lists to the regression, less the ranks at which a click says nothing."""
        starts, features, places, clicks = lists
        seen = alpha[places] > 0
        if not seen.all():
            starts = kept_groups(starts, seen)[0]
            features, places, clicks = features[seen], places[seen], clicks[seen]
        if len(places):
            relevance = self._relevance(clicks, alpha[places], beta[places])
            self._sums.add(features, relevance, starts, None)

    def _solve(self) -> Array:
        return self._sums.solve(self._start, self._feature_deviations(), self.ridge)


class CorrectingAgent(RegressionAgent):
    """A `RegressionAgent` that is told how clicks depend on the rank.

    Args:
        bias: A `Bias`, a user, a user's name, or `alpha` for each rank. For `fit` it may also be
            `"estimate"` or `"shuffled"`, as in `estimate_relevance`. By default `compare` tells it
            the user's, and `fit` takes the log's or estimates it. With no bias from any of these
            it corrects nothing: `compare` then marks it as uncorrected, and otherwise it warns.

    Attributes:
        bias: The `Bias` in use, or None.
    """

    def __init__(
        self, observation_space: Space, action_space: Space, *, bias: Any = None, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self._estimates = isinstance(bias, str) and bias in ESTIMATED
        self.bias = None if bias is None or self._estimates else given_bias(bias, self.list_length)
        self._given, self._stated = bias, False

    @property
    def marks(self) -> list[str]:
        """What the tables of `compare` say beside its name."""
        return ["uncorrected" if self.bias is None else "told the bias"]

    def prepare(self, dataset: Dataset, fold: int, user: Any) -> None:
        """Take the bias of `user`, unless one was given. The data is not read."""
        if self._given is None:
            self.bias, self._stated = bias_of_user(user, self.list_length), True

    def _read_log(self, log: ClickLog) -> None:
        self.bias = bias_for(log, self._given)

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if self.bias is None and self._estimates:
            raise ValueError(f"bias={self._given!r} needs a stored log: call fit(log) first")
        super()._learn(documents, shown, clicks, memo)

    def _coefficients(self, length: int) -> tuple[Array, Array]:
        if self.bias is not None:
            return given_bias(self.bias, length).coefficients(length)
        if not self._stated:
            self._stated = True
            warnings.warn(
                f"{type(self).__name__} knows no bias, so it takes clicks as they are. Give it "
                f"bias=, such as a user or a {Bias.__name__}",
                stacklevel=2,
            )
        return super()._coefficients(length)
