"""The dual learning algorithm.

Qingyao Ai, Keping Bi, Cheng Luo, Jiafeng Guo and W. Bruce Croft. Unbiased Learning to Rank with
Unbiased Propensity Estimation. SIGIR 2018.

For each list, let r be the softmax of its documents' scores, p that of a parameter for each rank,
and c its clicks:

1. The ranker ascends the sum over the ranks k of c_k * (p_1 / p_k) * log(r_k).
2. The position model ascends the sum of c_k * (r_1 / r_k) * log(p_k).

Each treats the other's ratios as constants. We keep r_1 / r_k between 1/10 and 10. A linear score
has no bounds, so one click on a document with an extreme feature could otherwise outweigh the rest.
"""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.logs import Bias, ClickLog
from ol2r_env.logs.log import Lists, lists_behind
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .base import CounterfactualAgent

_LARGEST_GRADIENT = 5.0
_LARGEST_LOG_RATIO = 30.0
_LARGEST_RELEVANCE_RATIO = 10.0


class DLA(CounterfactualAgent):
    """Learns a ranker and a position model together, and is told nothing of the user.

    Each has a softmax cross-entropy on the clicks. The ranker's loss weights a click at rank k by
    `p[1] / p[k]` from the position model, and the position model's loss by `r[1] / r[k]` from the
    ranker. Both take Adagrad steps with gradients of norm at most 5, one for each observed list.
    Its memory is constant. Its other settings are those of `CounterfactualAgent`.

    Args:
        alpha: The learning rate.
        batch: The number of lists in each step of `fit`.
        steps: The fewest steps of `fit`, which always makes whole passes over the log.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        alpha: float = 0.05,
        batch: int = 256,
        steps: int = 2000,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.alpha = checks.positive("alpha", alpha)
        self.batch = checks.integer("batch", batch, 1)
        self.steps = checks.integer("steps", steps, 1)
        self._restart(self.list_length)

    @property
    def bias(self) -> Bias:
        """The position model: the chance of examining each rank, relative to the first.

        Once it has learned, this is NaN at a rank that it has learned nothing about.
        """
        alpha, is_learned = np.exp(self._positions - self._positions[0]), self._squares[1] > 0
        if is_learned.any():
            alpha[1:][~is_learned[1:]] = np.nan
        return Bias(alpha)

    def _restart(self, length: int) -> None:
        self._weights = self._start.copy()
        self._positions: Array = np.zeros(length)
        self._squares = np.zeros(self.n_features), np.zeros(length)

    def _add_list(self, one_list: Lists, documents: Array) -> None:
        if one_list.clicks.any():
            self._step(one_list)

    def _fit_log(self, log: ClickLog) -> None:
        self._restart(max(self.list_length, log.list_length))
        n_groups = len(log.starts) - 1
        batches = math.ceil(n_groups / self.batch)
        for _ in range(math.ceil(self.steps / batches)):
            for sessions in np.array_split(self.rng.permutation(n_groups), batches):
                self._step(log.lists(sessions))

    def _solve(self) -> Array:
        return self._weights

    def _step(self, lists: Lists) -> None:
        # For the step, each feature is scaled to the deviation of a uniform draw from 0 to 1.
        spread = math.sqrt(12) * self._feature_deviations()
        scale = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
        ranker, positions = gradients(lists, self._weights, self._positions)
        self._weights = self._weights + scale * self._adagrad(scale * ranker, self._squares[0])
        self._positions = self._positions + self._adagrad(positions, self._squares[1])

    def _adagrad(self, gradient: Array, squares: Array) -> Array:
        gradient = gradient / max(1.0, math.sqrt(gradient @ gradient) / _LARGEST_GRADIENT)
        squares += gradient**2
        return self.alpha * gradient / (np.sqrt(squares) + 1e-8)


def gradients(lists: Lists, weights: Array, positions: Array) -> tuple[Array, Array]:
    """The gradients of the ranker's and the position model's objectives, as means over `lists`."""
    firsts, sizes = lists.starts[:-1], np.diff(lists.starts)
    features = lists.features.astype(np.float64)
    scores, logits = features @ weights, positions[lists.places]
    n_lists = lists_behind(lists.starts, lists.places, lists.counts).sum()

    def by_logit(own: Array, other: Array, low: float, high: float) -> Array:
        """The derivative by each of one model's logits, with the clicks weighted by the other."""
        ratios = np.clip(np.repeat(other[firsts], sizes) - other, low, high)
        targets = lists.clicks * np.exp(ratios)
        shares = np.exp(own - np.repeat(np.maximum.reduceat(own, firsts), sizes))
        if lists.counts is not None:
            shares *= lists.counts
        totals = np.add.reduceat(targets, firsts) / np.add.reduceat(shares, firsts)
        return (targets - shares * np.repeat(totals, sizes)) / n_lists

    bound = math.log(_LARGEST_RELEVANCE_RATIO)
    by_place = np.bincount(lists.places, by_logit(logits, scores, -bound, bound), len(positions))
    return by_logit(scores, logits, -math.inf, _LARGEST_LOG_RATIO) @ features, by_place
