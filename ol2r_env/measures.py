"""Offline measures besides NDCG, each of one query: ERR, reciprocal rank, average precision.

Each takes the query's labels and scores, sorted by falling score, and is the exact mean over all
orders of tied documents. The order of a file therefore changes nothing.
"""

import zlib
from collections.abc import Callable

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel

#: A user's own measure, which takes all of one query's labels, in the order of the ranking.
Measure = Callable[[Array], float]
_SHUFFLES = 8


def err(labels: Array, scores: Array, k: int, highest_label: int) -> float:
    """Return the expected reciprocal rank at which a user is satisfied, within the top `k`.

    A document satisfies with chance `(2**label - 1) / 2**highest_label`. From Chapelle, Metzler,
    Zhang and Grinspan, "Expected reciprocal rank for graded relevance", CIKM 2009.
    """
    return _reciprocal_rank((2.0**labels - 1) / 2.0**highest_label, scores, k)


def reciprocal_rank(labels: Array, scores: Array, k: int, highest_label: int) -> float:
    """Return 1 / rank of the first label above 0, or 0 if the top `k` have none."""
    return _reciprocal_rank((labels > 0).astype(np.float64), scores, k)


def average_precision(labels: Array, scores: Array, k: int, highest_label: int) -> float:
    """Return the sum of the precision at each relevant rank up to `k`, over the number relevant.

    That number counts all the query's labels above 0, also those below `k`.
    """
    return _average_precision(labels > 0, scores, k)


MEASURES = {"err": err, "mrr": reciprocal_rank, "map": average_precision}


def own_measure(measure: Measure, labels: Array, scores: Array) -> float:
    """Return a user's measure, averaged over 16 orders of the ties if they hold unequal labels.

    The orders are eight shuffles and their reverses. They follow from the labels alone, which must
    be sorted within each tie.
    """
    labels = labels.astype(np.int64)
    if not ((scores[1:] == scores[:-1]) & (labels[1:] != labels[:-1])).any():
        return float(measure(labels))
    rng = np.random.default_rng(zlib.crc32(labels.tobytes()))
    values = [
        float(measure(labels[np.lexsort((direction * lots, -scores))]))
        for lots in rng.random((_SHUFFLES, len(labels)))
        for direction in (1, -1)
    ]
    return float(np.mean(values))


@kernel
def _end_of_tie(scores: Array, start: int) -> int:
    """Return the index after the run of equal scores that begins at `start`."""
    end = start + 1
    while end < len(scores) and scores[end] == scores[start]:
        end += 1
    return end


@kernel
def _reciprocal_rank(satisfies: Array, scores: Array, k: int) -> float:
    """Return the expected reciprocal rank, given each document's chance to satisfy the user."""
    total, reached, start = 0.0, 1.0, 0
    while start < min(k, len(scores)):
        end = _end_of_tie(scores, start)
        # passes[j] is the chance of reading past j documents that are drawn from this tie. It is
        # built up one document at a time, which is among the j drawn with chance j / n.
        places = min(end, k) - start
        passes = np.ones(places + 1)
        for n in range(1, end - start + 1):
            unsatisfied = 1 - satisfies[start + n - 1]
            for j in range(min(n, places), 0, -1):
                passes[j] = ((n - j) * passes[j] + j * unsatisfied * passes[j - 1]) / n
        for j in range(places):
            total += reached * (passes[j] - passes[j + 1]) / (start + j + 1)
        reached *= passes[places]
        start = end
    return total


@kernel
def _average_precision(relevant: Array, scores: Array, k: int) -> float:
    total, found_above, start = 0.0, 0, 0
    while start < min(k, len(scores)):
        end = _end_of_tie(scores, start)
        size, found = end - start, relevant[start:end].sum()
        for j in range(min(end, k) - start):
            # Given a relevant document at place j of the tie, the mean number of others before it.
            before = j * (found - 1) / max(size - 1, 1)
            total += found / size * (found_above + before + 1) / (start + j + 1)
        found_above += found
        start = end
    return total / max(relevant.sum(), 1)
