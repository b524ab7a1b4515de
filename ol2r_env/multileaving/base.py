"""What all multileaving methods share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream


class Multileaver(ABC):
    """Call `combine`, show the list, then pass its clicks to `credits`."""

    def __init__(self, seed: int | np.random.Generator | None = None) -> None:
        self._stream = new_stream(np.random.default_rng(seed))
        self._length = -1

    def combine(self, rankings: Sequence[ArrayLike] | Array, length: int = 10) -> Array:
        """Merge one list of document ids per ranker, best first, into at most `length` ids.

        Documents that only other rankers list follow a ranker's own, in the order of their ids.
        """
        lists = [np.asarray(ranking) for ranking in rankings]
        if not lists or any(ranking.ndim != 1 or not len(ranking) for ranking in lists):
            raise ValueError("rankings must hold one non-empty list of documents for each ranker")
        documents = np.unique(np.concatenate(lists))
        indices = [np.searchsorted(documents, ranking) for ranking in lists]
        scores = rankings_as_scores(indices, len(documents))
        return documents[self.combine_scores(scores, checks.integer("length", length, 1))]

    def credits(self, clicks: ArrayLike) -> Array:
        """Each ranker's click credit, from one flag for each place of the last list."""
        clicks = np.asarray(clicks, np.int8)
        if self._length < 0:
            raise RuntimeError("call combine() before credits()")
        if clicks.ndim != 1 or len(clicks) < self._length:
            raise ValueError(f"clicks must hold {self._length} flags, got shape {clicks.shape}")
        return self._credits(clicks)

    @abstractmethod
    def combine_scores(self, scores: Array, length: int) -> Array:
        """Like `combine`, from a float array with a row per ranker and a column per document."""

    @abstractmethod
    def _credits(self, clicks: Array) -> Array: ...


def rankings_as_scores(rankings: Sequence[Array], n_docs: int) -> Array:
    """Scores that give these orders. Repeats and indices from `n_docs` up are passed over."""
    scores = np.zeros((len(rankings), n_docs))
    for row, ranking in zip(scores, rankings, strict=True):
        real = ranking[ranking < n_docs]
        np.maximum.at(row, real, np.arange(len(real), 0, -1.0))
    return scores
