"""What an agent remembers of documents that it has shown, found again by their features alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel

_QUERY_COST = 4  # A query's own entry takes about as much room as four documents.


@dataclass(slots=True)
class Keys:
    query: int  # A hash that ignores the documents' order.
    rows: Array  # One of each document.


def keys_of(documents: Array) -> Keys:
    keys = np.empty(len(documents), np.int64)
    return Keys(_hash(documents.view(np.uint32), keys), keys)


class DocumentMemory:
    """A row of `width` numbers for each document that was shown, filed under its query.

    A query is the same if it has the same documents, in any order. When more than `size` documents
    are held, the queries that were learned from longest ago are forgotten.
    """

    def __init__(self, size: int, width: int) -> None:
        self._size, self._held = size, 0
        self._nothing = np.empty(0, np.int64), np.empty((0, width))
        self._queries: dict[int, tuple[Array, Array]] = {}  # The sorted keys, and their rows.

    def recall(self, keys: Keys) -> Array:
        """A row for each document; zeros for one that is not known."""
        return _gather(*self._queries.get(keys.query, self._nothing), keys.rows)

    def add(self, keys: Keys, shown: Array, gains: Array) -> None:
        """Add a row of `gains` to that of each document in `shown`."""
        query = keys.query
        old = self._queries.pop(query, self._nothing)
        new = self._queries[query] = _merge(*old, keys.rows, shown, gains)
        self._held += len(new[0]) - len(old[0]) + _QUERY_COST * (not len(old[0]))
        while self._held > self._size:
            self._held -= len(self._queries.pop(next(iter(self._queries)))[0]) + _QUERY_COST


@kernel
def _hash(bits: Array, keys: Array) -> Any:
    factors = np.empty(bits.shape[1], np.uint64)
    for j in range(len(factors)):
        factors[j] = _mix(np.uint64(j + 1)) >> np.uint64(32)
    query = np.uint64(0)
    for i in range(len(bits)):
        total = np.uint64(0)
        for j in range(len(factors)):
            total += np.uint64(bits[i, j]) * np.uint64(np.uint32(factors[j]))
        keys[i] = _mix(total)
        query += _mix(total)
    return np.int64(query)


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _find(known: Array, count: int, key: int) -> int:
    """The first of `count` sorted keys that is not below `key`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if known[middle] < key else (low, middle)
    return low


@kernel
def _gather(known: Array, rows: Array, keys: Array) -> Array:
    found = np.zeros((len(keys), rows.shape[1]))
    for i, key in enumerate(keys):
        at = _find(known, len(known), key)
        if at < len(known) and known[at] == key:
            for j in range(rows.shape[1]):
                found[i, j] = rows[at, j]
    return found


@kernel
def _merge(
    known: Array, rows: Array, keys: Array, shown: Array, gains: Array
) -> tuple[Array, Array]:
    count, width = rows.shape
    new_keys, new_rows = (
        np.empty(count + len(shown), np.int64),
        np.zeros((count + len(shown), width)),
    )
    for i in range(count):
        new_keys[i] = known[i]
    for document in shown:
        at = _find(new_keys, count, keys[document])
        if at == count or new_keys[at] != keys[document]:
            for i in range(count, at, -1):
                new_keys[i] = new_keys[i - 1]
            new_keys[at] = keys[document]
            count += 1
    for i in range(len(known)):
        at = _find(new_keys, count, known[i])
        for j in range(width):
            new_rows[at, j] = rows[i, j]
    for place, document in enumerate(shown):
        at = _find(new_keys, count, keys[document])
        for j in range(width):
            new_rows[at, j] += gains[place, j]
    return new_keys[:count].copy(), new_rows[:count].copy()
