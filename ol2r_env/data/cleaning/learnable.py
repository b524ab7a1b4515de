"""Whether there is anything in data to learn."""

import numpy as np

from ol2r_env.data.reading import option
from ol2r_env.toolkit.jit import Array


def has_relevant(labels: Array, offsets: Array) -> Array:
    """For each query, whether any of its documents is relevant."""
    return np.maximum.reduceat(labels, offsets[:-1]) > 0


def mixed_queries(labels: Array, offsets: Array) -> Array:
    """The queries whose documents differ in their labels."""
    starts = offsets[:-1]
    return np.flatnonzero(np.maximum.reduceat(labels, starts) > np.minimum.reduceat(labels, starts))


def unlearnable(features: Array, labels: Array, offsets: Array) -> list[str]:
    """A notice if no ranker can be better than another."""
    mixed = (features[offsets[q] : offsets[q + 1]] for q in mixed_queries(labels, offsets))
    if len(offsets) - 1 == len(labels):
        cause = f"every query has one document; check the query ids, or {option('query')}"
    elif labels.min() == labels.max():
        cause = f"every label is {labels[0]}"
    elif not len(mixed_queries(labels, offsets)):
        cause = "within each query, all documents have the same label"
    elif not any((rows != rows[0]).any() for rows in mixed):
        cause = "no feature differs between documents of a query that differ in their labels"
    else:
        return []
    return [f"nothing can be learned: {cause}"]
