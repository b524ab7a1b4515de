"""How well each feature ranks by itself, and which ones give the label away."""

from typing import NamedTuple

import numpy as np

from ol2r_env.data.cleaning.labels import mixed_queries
from ol2r_env.data.dataset import Dataset
from ol2r_env.toolkit.jit import Array

CUTOFF = 10
# A feature gives the label away if it goes this share of the way from a random to the ideal order.
_LEAK_SHARE = 0.95
_QUERIES_THAT_SHOW_A_LEAK = 3


class FeatureScores(NamedTuple):
    """Mean NDCG over all queries, where one without a relevant document scores 0."""

    descending: Array
    ascending: Array
    random: float
    ideal: float
    leaks: Array  # The indices of the features that give the label away.


def feature_scores(dataset: Dataset) -> FeatureScores:
    """Score each feature as a ranker.

    Documents that tie share their gain, so that the order of the rows counts for nothing.
    """
    totals = np.zeros((2, dataset.n_features))  # Highest first, and lowest first.
    random, ideal = 0.0, 0
    for query in range(dataset.n_queries):
        features, labels = dataset.query(query)
        if not labels.any():
            continue
        gains = 2.0 ** labels.astype(float) - 1
        discounts = np.zeros(len(labels))
        discounts[:CUTOFF] = 1 / np.log2(np.arange(min(CUTOFF, len(labels))) + 2)
        gains /= np.sort(gains)[::-1] @ discounts
        shared = _gains_by_rank(features.T, gains)
        totals += shared @ discounts[::-1], shared @ discounts
        random += gains.mean() * discounts.sum()
        ideal += 1
    enough = len(mixed_queries(dataset.labels, dataset.offsets)) >= _QUERIES_THAT_SHOW_A_LEAK
    leaks = np.flatnonzero(enough & (totals.max(axis=0) - random >= _LEAK_SHARE * (ideal - random)))
    count = dataset.n_queries
    return FeatureScores(totals[0] / count, totals[1] / count, random / count, ideal / count, leaks)


def _gains_by_rank(scores: Array, gains: Array) -> Array:
    """Return the gains in the ascending order of each row of `scores`, averaged within ties."""
    order = np.argsort(scores, axis=1)
    ranked = np.take_along_axis(scores, order, axis=1)
    is_new = np.ones(order.shape, bool)
    is_new[:, 1:] = ranked[:, 1:] != ranked[:, :-1]
    starts = np.flatnonzero(is_new)
    sizes = np.diff(starts, append=order.size)
    means = np.add.reduceat(gains[order].ravel(), starts) / sizes
    return np.repeat(means, sizes).reshape(order.shape)
