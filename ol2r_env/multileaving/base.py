"""What all multileaving methods share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.compat.multileavers import bridge, draw_with_copy
from ol2r_env.ranking import rank_of
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import new_stream

Record = tuple[Any, ...]


class Multileaver(ABC):
    """Call `combine`, show the list, then pass its clicks to `credits` or `preferences`.

    Those methods check their arguments and remember the last list. Beneath them lies the pair
    `draw` and `credit`, which does neither: it is for code that has checked its arrays already, or
    whose clicks come late. A method of your own defines that pair. One that defines
    `combine_scores` and `_credits` works too, and its record is a copy of itself.

    Args:
        seed: Fixes the random draws.
    """

    max_rankers: int | None = None
    """The most rankers that the method can compare; None for any number."""
    record: Record
    """What `draw` recorded of the last list of `combine` or `combine_scores`. Only read it."""

    def __init__(self, seed: int | np.random.Generator | None = None) -> None:
        self._stream = new_stream(np.random.default_rng(seed))
        self._length = -1

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        bridge(cls)

    def combine(self, rankings: Sequence[ArrayLike] | Array, length: int = 10) -> Array:
        """Merge one list of document ids per ranker, best first, into at most `length` ids.

        Documents that only other rankers list follow a ranker's own, in the order of their ids.
        Once a ranker may have run out of documents, the others fill the list, and clicks on that
        part count for nobody.
        """
        ids, lists = _numbered(rankings)
        length = min(checks.integer("length", length, 1), len(ids))
        return ids[self._combine_lists(lists, len(ids), length)]

    def _combine_lists(self, lists: list[Array], n_docs: int, length: int) -> Array:
        """Merge lists of distinct indices. Only as many places count as the shortest list has."""
        sizes = set(map(len, lists))
        counted = length if len(sizes) == 1 else min(length, *sizes)
        shown = self.combine_scores(rankings_as_scores(lists, n_docs), counted)
        return filled(shown, lists, length)

    def combine_scores(self, scores: ArrayLike, length: int) -> Array:
        """Merge as `combine` does, from scores with a row per ranker and a column per document.

        Higher scores rank first, and ties go to the earlier column for every ranker alike.
        Returns column indices.
        """
        length = checks.integer("length", length, 0)
        scores = checks.real_array("scores", scores)
        if scores.ndim != 2 or not scores.size:
            raise ValueError(
                "scores must have a row for each ranker and a column for each document, "
                f"got shape {scores.shape}"
            )
        if np.isnan(scores).any():
            raise ValueError("scores must not hold NaN")
        shown, self.record = self._inner_draw(scores, min(length, scores.shape[1]))
        self._length = len(shown)
        return shown

    def credits(self, clicks: ArrayLike) -> Array:
        """Return each ranker's click credit, from one flag for each place of the last list."""
        return self._credits(self._checked(clicks, "credits"))

    def preferences(self, clicks: ArrayLike) -> Array:
        """Return a matrix of what the clicks on the last list say of each pair of rankers.

        Entry `[i, j]` is positive if they favour ranker i over ranker j, and is minus entry
        `[j, i]`. Sum these matrices over queries to order the rankers. Unless a method says
        otherwise, an entry is the sign of the difference between the two credits.
        """
        return np.sign(self._credit_differences(clicks))

    @abstractmethod
    def draw(self, scores: Array, length: int) -> tuple[Array, Record]:
        """Merge as `combine_scores` does, but check nothing and do not remember the list.

        Wrong arguments can crash the process.

        Args:
            scores: A non-empty, C-contiguous float64 matrix without NaN. The record may hold it,
                so do not change it afterwards.
            length: The most documents to show, at least 0.

        Returns:
            The list, and a picklable record of all that `credit` needs.
        """

    @abstractmethod
    def credit(self, record: Record, clicks: Array) -> Array:
        """Return what `credits` would for any earlier list, but check nothing.

        Wrong arguments can crash the process.

        Args:
            record: What `draw` returned with the list.
            clicks: An int8 array with at least one flag for each place of that list.
        """

    def draw_and_keep(self, scores: Array, length: int) -> tuple[Array, Record]:
        """Call `draw`, and make its list the one that `credits` refers to. Nothing is checked."""
        shown, record = self.draw(scores, length)
        if type(self).draw is not draw_with_copy:
            self.record, self._length = record, len(shown)
        return shown, record

    # `bridge` replaces these two with the `draw` and `credit` that a subclass defines.
    def _inner_draw(self, scores: Array, length: int) -> tuple[Array, Record]:
        raise NotImplementedError(f"{type(self).__name__} must define draw()")

    def _inner_credit(self, record: Record, clicks: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define credit()")

    def _credits(self, clicks: Array) -> Array:
        return self._inner_credit(self.record, clicks)

    def _credit_differences(self, clicks: ArrayLike) -> Array:
        """Return the matrix whose entry `[i, j]` is ranker i's credit less that of ranker j."""
        credits = np.asarray(self.credits(self._checked(clicks, "preferences")), np.float64)
        return credits[:, None] - credits

    def _checked(self, clicks: ArrayLike, caller: str) -> Array:
        """Return `clicks` as int8 flags, with at least one for each place of the last list."""
        if self._length < 0:
            raise RuntimeError(f"call combine() before {caller}()")
        if (
            type(clicks) is np.ndarray
            and (clicks.dtype, clicks.ndim) == (np.int8, 1)
            and len(clicks) >= self._length
            and max(clicks.tobytes(), default=0) <= 1
        ):
            return clicks
        flags = checks.real_array("clicks", clicks)
        if flags.ndim != 1 or len(flags) < self._length:
            raise ValueError(f"clicks must hold {self._length} flags, got shape {flags.shape}")
        if not ((flags >= 0) & (flags == np.floor(flags))).all():
            raise ValueError(f"clicks must be flags of 0 or 1, got {flags.tolist()}")
        return (flags > 0).astype(np.int8)


def _numbered(rankings: Any) -> tuple[Array, list[Array]]:
    """Return the sorted ids, and each ranking as indices of them, without its repeats."""
    # Python's own objects keep every digit. NumPy would make floats of signed and unsigned ids.
    lists = [np.asarray(ranking, object) for ranking in rankings] if np.iterable(rankings) else []
    if not lists or any(ranking.ndim != 1 or not len(ranking) for ranking in lists):
        raise ValueError("rankings must hold one non-empty list of documents for each ranker")
    items = [[x.item() if isinstance(x, np.generic) else x for x in one] for one in lists]
    if any(isinstance(x, str) for one in items for x in one):
        items = [[str(x) for x in one] for one in items]
    if any(isinstance(x, float) and not abs(x) < 2**53 for one in items for x in one):
        raise ValueError("an id is NaN, or a float that has lost digits; give integers or text")
    ids = sorted({x for one in items for x in one})
    array = np.array(ids)
    if array.tolist() != ids or (array.dtype.kind == "f" and abs(array).max() >= 2**53):
        array = np.array(ids, np.uint64 if array.dtype.kind == "f" and ids[0] >= 0 else object)
    numbers = {x: number for number, x in enumerate(ids)}
    return array, [np.array([numbers[x] for x in dict.fromkeys(one)]) for one in items]


def filled(shown: Array, lists: list[Array], length: int) -> Array:
    """Return `shown`, followed up to `length` by the lists' other documents, by their best rank."""
    ranks = np.concatenate([np.arange(len(one)) for one in lists])
    by_rank = np.concatenate(lists)[np.argsort(ranks, kind="stable")]
    return np.array(list(dict.fromkeys([*shown, *by_rank]))[:length], np.int64)


@kernel
def ranks_of_shown(scores: Array, shown: Array) -> Array:
    """Return for each ranker and place the ranker's own rank of the document there, from 0."""
    ranks = np.empty((len(scores), len(shown)), np.int64)
    for ranker in range(len(scores)):
        for place, document in enumerate(shown):
            ranks[ranker, place] = rank_of(scores[ranker], document)
    return ranks


def rankings_as_scores(rankings: Sequence[Array], n_docs: int) -> Array:
    """Return scores that give these orders. Repeats and indices from `n_docs` up are ignored."""
    scores = np.zeros((len(rankings), n_docs))
    for row, ranking in zip(scores, rankings, strict=True):
        real = ranking[ranking < n_docs]
        np.maximum.at(row, real, np.arange(len(real), 0, -1.0))
    return scores
