"""An A/B test, in the form of a multileaving method."""

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.multileaving.base import Multileaver, Record, rankings_as_scores
from ol2r_env.ranking import top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import permutation


class ABTest(Multileaver):
    """The baseline that mixes nothing: each query shows one ranker's own list.

    The rankers take turns, in a new random order each round, so they get equal shares of the
    traffic. The one that is shown is credited with its list's click metric, times the number of
    rankers. After whole rounds, a ranker's mean credit is therefore its mean metric, and the mean
    preference is the difference between two such means.

    Args:
        seed: Fixes the random draws.
        metric: `"first_click"` is 1 / rank of the first click, or 0 without one. `"clicks"` is the
            number of clicks, which can favour a worse list, as users who are not satisfied go on.
    """

    def __init__(
        self, seed: int | np.random.Generator | None = None, metric: str = "first_click"
    ) -> None:
        super().__init__(seed)
        self.metric = checks.choice("metric", metric, ("first_click", "clicks"))
        self._n_rankers = 0
        self._waiting: list[int] = []  # The rankers that have not had their turn in this round.

    def _combine_lists(self, lists: list[Array], n_docs: int, length: int) -> Array:
        """Show the ranker's own documents alone, however few they are."""
        shown = self.combine_scores(rankings_as_scores(lists, n_docs), length)
        ranker, n_rankers, _ = self.record
        self._length = min(len(shown), len(lists[ranker]))
        self.record = ranker, n_rankers, self._length
        return shown[: self._length]

    def draw(self, scores: Array, length: int) -> tuple[Array, Record]:
        if not self._waiting or len(scores) != self._n_rankers:
            self._n_rankers = len(scores)
            self._waiting = permutation(self._stream, len(scores)).tolist()
        ranker = self._waiting.pop()
        shown = top_k(scores[ranker], min(length, scores.shape[1]))
        return shown, (ranker, len(scores), len(shown))

    def credit(self, record: Record, clicks: Array) -> Array:
        ranker, n_rankers, length = record
        credits, clicked = np.zeros(n_rankers), np.flatnonzero(clicks[:length])
        if self.metric == "clicks":
            credits[ranker] = n_rankers * len(clicked)
        elif len(clicked):
            credits[ranker] = n_rankers / (clicked[0] + 1)
        return credits

    def preferences(self, clicks: ArrayLike) -> Array:
        """Return the differences between the credits.

        Their signs alone would only count the lists that got a click.
        """
        return self._credit_differences(clicks)
