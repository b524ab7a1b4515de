"""Whole queries in batches of bounded size."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ol2r_env.data.dataset import Dataset, as_stored
from ol2r_env.toolkit.jit import Array, kernel

_CELLS = 2**19  # Two megabytes, so that a batch is still in a cache when it is used.
_ROWS = 2**13  # A scorer's hidden layers may be far wider than the features.


class Batch(NamedTuple):
    """Query `queries[i]` owns rows `offsets[i]` to `offsets[i + 1]` of `features` and `labels`."""

    queries: Array
    features: Array
    labels: Array
    offsets: Array


class Batches:
    """Yields `queries` in their order, as read-only batches.

    A batch may overwrite the features of the one before. A query that is too large for a batch has
    one of its own.
    """

    def __init__(self, dataset: Dataset, queries: Array) -> None:
        self._dataset, self._parts = dataset, []
        sizes = dataset.offsets[queries + 1] - dataset.offsets[queries]
        ends = np.concatenate([[0], np.cumsum(sizes)])
        limit, first = min(_ROWS, _CELLS // dataset.n_features), 0
        while first < len(queries):
            last = max(first + 1, int(np.searchsorted(ends, ends[first] + limit, "right")) - 1)
            self._parts.append((queries[first:last], ends[first : last + 1] - ends[first]))
            first = last

    def __iter__(self) -> Iterator[Batch]:
        return iter(self._only) if len(self._parts) == 1 else self._read()

    @cached_property
    def _only(self) -> list[Batch]:
        """The single batch, which is read once and then kept."""
        return list(self._read())

    def _read(self) -> Iterator[Batch]:
        data, scramble = as_stored(self._dataset)
        # Memory that is freed after each batch goes back to the system, and is slow to get again.
        longest = max((offsets[-1] for _, offsets in self._parts), default=0)
        memory = np.empty((longest, data.n_features), np.float32)
        for queries, offsets in self._parts:
            start = data.offsets[queries[0]]
            if scramble is None and (queries[1:] - queries[:-1] == 1).all():
                block = slice(start, start + offsets[-1])
                features, labels = data.features[block], data.labels[block]
            else:
                rows = _rows(data.offsets, queries, offsets)
                features = data.features.take(rows, axis=0, out=memory[: len(rows)], mode="clip")
                if scramble is not None:
                    scramble.apply(features)
                labels = data.labels.take(rows)
                features.flags.writeable = labels.flags.writeable = False
            yield Batch(queries, features, labels, offsets)


def first_equal_rows(features: Array, offsets: Array) -> Array:
    """Return, for each row, the first row of its query that equals it. That may be itself."""
    bits = (features + np.float32(0)).view(np.uint32)  # The sum turns -0.0 into 0.0.
    mix = np.random.default_rng(0).integers(2**32, size=bits.shape[1], dtype=np.uint32) | 1
    return _first_equal_rows(features, offsets, np.einsum("ij,j", bits, mix).astype(np.int64))


@kernel
def _first_equal_rows(features: Array, offsets: Array, hashes: Array) -> Array:
    """Enter each query's rows in a hash table with linear probing."""
    firsts = np.arange(len(features))
    for query in range(len(offsets) - 1):
        size = 2 * (offsets[query + 1] - offsets[query]) + 1
        table = np.full(size, -1)
        for row in range(offsets[query], offsets[query + 1]):
            slot = hashes[row] % size
            while table[slot] >= 0:
                other = table[slot]
                equal = hashes[other] == hashes[row]
                for j in range(features.shape[1] if equal else 0):
                    equal &= features[row, j] == features[other, j]
                if equal:
                    firsts[row] = other
                    break
                slot = (slot + 1) % size
            else:
                table[slot] = row
    return firsts


@kernel
def _rows(all_offsets: Array, queries: Array, offsets: Array) -> Array:
    """Return the row in the data set of each row of a batch."""
    rows = np.empty(offsets[-1], np.int64)
    for i, query in enumerate(queries):
        for row in range(offsets[i], offsets[i + 1]):
            rows[row] = all_offsets[query] + row - offsets[i]
    return rows
