"""The learner of the agents that differ only in their estimate of relevance."""

import warnings
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env import Dataset
from ol2r_env.logs import Bias, ClickLog
from ol2r_env.logs.bias import bias_of_user, given_bias
from ol2r_env.logs.estimators import CLIP, least_denominator
from ol2r_env.logs.examination import bias_for, is_estimated
from ol2r_env.logs.log import CHUNK, Lists
from ol2r_env.logs.ridge import Ridge, kept_groups
from ol2r_env.registry import TOLD
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .base import CounterfactualAgent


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
        sessions = np.arange(len(log.starts) - 1)
        for first in range(0, len(sessions), CHUNK):
            self._regress(log.lists(sessions[first : first + CHUNK]), alpha, beta)

    def _regress(self, lists: Lists, alpha: Array, beta: Array) -> None:
        """Add lists to the regression, less the ranks at which a click says nothing."""
        seen = alpha[lists.places] > 0
        if not seen.all():
            starts = kept_groups(lists.starts, seen)[0]
            counts = None if lists.counts is None else lists.counts[seen]
            lists = Lists(
                starts, lists.features[seen], lists.places[seen], lists.clicks[seen], counts
            )
        if len(lists.places):
            clicks = lists.clicks if lists.counts is None else lists.clicks / lists.counts
            self._add(lists, self._relevance(clicks, alpha[lists.places], beta[lists.places]))

    def _add(self, lists: Lists, relevance: Array) -> None:
        self._sums.add(lists.features, relevance, lists.starts, weights=lists.counts)

    def _solve(self) -> Array:
        return self._sums.solve(self._start, self._feature_deviations(), self.ridge)


class CorrectingAgent(RegressionAgent):
    """A `RegressionAgent` that is told how clicks depend on the rank.

    Args:
        bias: A `Bias`, a user, a user's name, or `alpha` for each rank. For `fit` it may also be
            one of the estimates that `estimate_relevance` describes. By default `compare` tells it
            the user's, and `fit` takes the log's or estimates it. With no bias from any of these
            it corrects nothing: `compare` then marks it as uncorrected, and otherwise it warns.

    Attributes:
        bias: The `Bias` in use, or None.
    """

    def __init__(
        self, observation_space: Space, action_space: Space, *, bias: Any = None, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self._estimates = is_estimated(bias)
        self.bias = None if bias is None or self._estimates else given_bias(bias, self.list_length)
        self._given, self._stated = bias, False

    @property
    def marks(self) -> list[str]:
        """What the tables of `compare` say beside its name."""
        return ["uncorrected" if self.bias is None else TOLD]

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


class ClippingAgent(CorrectingAgent):
    """A `CorrectingAgent` whose estimate divides by a chance that depends on the rank alone.

    The floor of that chance falls as lists come in, for the earlier lists too. So it keeps the sum
    of each rank's estimates apart, and clips when it solves.

    Args:
        clip: The denominator is kept above `min(clip / sqrt(lists), 1)`, which trades variance for
            a bias that fades as lists come in. With 0 there is none.
    """

    clip = 0.0  # An agent that release 0.2 pickled has none, and goes on unclipped.
    _by_rank: Array | None = None

    def __init__(
        self, observation_space: Space, action_space: Space, *, clip: float = CLIP, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.clip = checks.number("clip", clip, 0)

    def _denominator(self, alpha: Array, beta: Array) -> Array:
        """Return what `_relevance` divides by."""
        raise NotImplementedError

    def _fit_log(self, log: ClickLog) -> None:
        self._by_rank = None
        super()._fit_log(log)

    def _add(self, lists: Lists, relevance: Array) -> None:
        if not self.clip:
            return super()._add(lists, relevance)
        nothing = np.zeros(len(relevance))
        rows = self._sums.add(lists.features, nothing, lists.starts, weights=lists.counts)
        sums = np.zeros((0, self.n_features)) if self._by_rank is None else self._by_rank
        if lists.places.max() >= len(sums):
            sums = np.pad(sums, ((0, lists.places.max() + 1 - len(sums)), (0, 0)))
        if len(lists.starts) == 2 and lists.counts is None:  # One list has each rank once.
            sums[lists.places] += relevance[:, None] * rows
        else:
            from scipy.sparse import csr_array

            entries = lists.places, np.arange(len(rows))
            sums += csr_array((relevance, entries), (len(sums), len(rows))) @ rows
        self._by_rank = sums

    def _solve(self) -> Array:
        if self._by_rank is None:
            return super()._solve()
        denominators = self._denominator(*self._coefficients(len(self._by_rank)))
        clipped = np.maximum(denominators, least_denominator(self.clip, self._n_lists))
        shares = np.divide(denominators, clipped, np.ones(len(clipped)), where=clipped > 0)
        deviations = self._feature_deviations()
        return self._sums.solve(self._start, deviations, self.ridge, shares @ self._by_rank)
