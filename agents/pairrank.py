"""PairRank (Jia, Wang, Guo and Wang, WWW 2021)."""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_agents.base import LinearAgent
from ol2r_agents.parts.linalg import add_outer, difference, dot, sigmoid
from ol2r_agents.parts.logistic import WindowedLogistic
from ol2r_agents.parts.pairs import preferences
from ol2r_env.env import Observation
from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import permutation


class PairRank(LinearAgent):
    """Keeps the orders that a pairwise logistic model is certain of, and shuffles the rest.

    The cost of a query does not grow with the run: the confidence matrix is updated in place, and
    the fit keeps only `window` pairs; see `WindowedLogistic`.

    Args:
        alpha: The width of the confidence bound.
        regularization: The paper's lambda.
        window: The number of recent pairs that are refitted exactly.
        independent: Learn from pairs that share no document, as the authors do, not from all.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        alpha: float = 0.1,
        regularization: float = 0.1,
        window: int = 256,
        independent: bool = True,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.alpha = checks.number("alpha", alpha, 0)
        self.independent = checks.flag("independent", independent)
        regularization = checks.positive("regularization", regularization)
        window = checks.integer("window", window, 1)
        self._inverse = np.eye(self.n_features) / regularization  # Of A = lambda I + sum x x'.
        self._fit = WindowedLogistic(self.n_features, regularization, window)

    def act(self, obs: Observation) -> Array:
        documents = self.documents(obs)
        scores = linear_scores(documents, self._weights)
        order = np.argsort(-scores, kind="stable")
        ranked = documents[order].astype(float)
        ends = block_ends(
            ranked, ranked @ self._inverse, scores[order], self.alpha, self.list_length
        )
        for start, end in zip([0, *ends], ends, strict=False):
            order[start:end] = order[start:end][permutation(self._stream, end - start)]
        return self.show(documents, order[: self.list_length])

    def update(self, reward: float, info: dict[str, Any]) -> None:
        documents, shown, clicks = self.feedback(info)
        pairs = preferences(clicks)
        if len(pairs):
            if self.independent:
                pairs = _disjoint(pairs, len(shown), self._stream)
            gaps = documents[shown[pairs[:, 0]]].astype(float) - documents[shown[pairs[:, 1]]]
            _add_to_inverse(self._inverse, gaps)
            self._weights = self._fit.refit(self._weights, gaps)


@kernel
def block_ends(ranked: Array, solved: Array, scores: Array, alpha: float, length: int) -> list[int]:
    """Cut the documents, sorted by score, wherever every pair across the cut is certain.

    `solved` is `ranked @ inv(A)`. Only the blocks that reach into the first `length` are returned.
    """
    ends, start = [], 0
    for end in range(1, len(ranked) + 1):
        if _all_certain(ranked, solved, scores, alpha, start, end):
            ends.append(end)
            start = end
            if end >= length:
                break
    return ends


@kernel
def _all_certain(
    ranked: Array, solved: Array, scores: Array, alpha: float, start: int, end: int
) -> bool:
    """Whether the block surely beats all below it. Close pairs fail soonest, so they go first."""
    for lower in range(end, len(ranked)):
        for upper in range(end - 1, start - 1, -1):
            gap = difference(ranked[upper], ranked[lower])
            width = math.sqrt(max(0.0, dot(gap, solved[upper]) - dot(gap, solved[lower])))
            if not sigmoid(scores[upper] - scores[lower]) - alpha * width > 0.5:
                return False
    return True


@kernel
def _disjoint(pairs: Array, length: int, stream: Array) -> Array:
    """A random largest set of pairs in which no place occurs twice."""
    kept, used, count = np.empty_like(pairs), np.zeros(length, np.bool_), 0
    for i in permutation(stream, len(pairs)):
        winner, loser = pairs[i, 0], pairs[i, 1]
        if not (used[winner] or used[loser]):
            kept[count, 0], kept[count, 1] = winner, loser
            used[winner] = used[loser] = True
            count += 1
    return kept[:count]


@kernel
def _add_to_inverse(inverse: Array, gaps: Array) -> None:
    """The Sherman-Morrison formula."""
    for i in range(len(gaps)):
        solved = linear_scores(inverse, gaps[i])
        add_outer(inverse, -1 / (1 + dot(gaps[i], solved)), solved)
