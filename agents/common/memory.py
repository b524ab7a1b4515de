"""What an agent remembers of documents that it has shown, found again by their features or ids."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel

_QUERY_COST = 10  # A query's own entry takes about as much room as ten documents.
_FREE = np.iinfo(np.int64).max
#: A query's document keys, sorted and followed by `_FREE` slots, and a row of numbers for each.
Entry = tuple[Array, Array]


@dataclass(slots=True)
class Keys:
    """The hashes by which a query and its documents are recognised."""

    query: int  # A hash that ignores the documents' order.
    rows: Array  # A hash of each document.


def keys_of(documents: Array) -> Keys:
    """Return the hashes of one query's documents, which must be float32."""
    keys = np.empty(len(documents), np.int64)
    return Keys(_hash(documents.view(np.uint32), keys), keys)


def keys_of_ids(ids: list[str]) -> Keys:
    """Return the hashes of one query's documents from their ids, the same in every process."""
    texts = (name.encode(errors="surrogatepass") for name in ids)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    keys = np.frombuffer(digests, "<i8").astype(np.int64)
    return Keys(int(keys.sum()), keys)


class DocumentMemory:
    """A row of `width` numbers for each document that was shown, filed under its query.

    A query is the same if it has the same documents, in any order. When more than `size` documents
    are held, the queries that were learned from longest ago are forgotten.
    """

    def __init__(self, size: int, width: int) -> None:
        self._size, self._held = size, 0
        self._nothing = np.empty(0, np.int64), np.empty((0, width))
        self._queries: dict[int, Entry] = {}

    def clear(self) -> None:
        """Forget every document."""
        self._queries, self._held = {}, 0

    def read(self, keys: Keys) -> Array:
        """Return the row of each of a query's documents. That of an unknown one has zeros."""
        return gather(*self.entry(keys), keys.rows)

    def add(self, keys: Keys, documents: Array, gains: Array) -> None:
        """Add a row of `gains` to that of each of `documents`, which index the query's."""
        scatter(*self.entry_with_room(keys, len(documents)), keys.rows, documents, gains)

    def everything(self) -> tuple[Array, Array]:
        """Return for every document that is held the number of its query, from 0, and its row."""
        held = [rows[known != _FREE] for known, rows in self._queries.values()]
        queries = np.repeat(np.arange(len(held)), [len(rows) for rows in held])
        return queries, np.concatenate([self._nothing[1], *held])

    def entry(self, keys: Keys) -> Entry:
        """Return what is known of the query, for `gather`."""
        return self._queries.get(keys.query, self._nothing)

    def entry_with_room(self, keys: Keys, count: int) -> Entry:
        """Return the query's entry, with room for `scatter` to add up to `count` documents."""
        entry = known, rows = self._queries.pop(keys.query, self._nothing)
        room = len(known)
        if room < len(keys.rows) and (room < count or known[-count] != _FREE):
            grown = min(len(keys.rows), 2 * max(count, room))
            entry = np.empty(grown, np.int64), np.zeros((grown, rows.shape[1]))
            entry[0].fill(_FREE)
            if room:
                entry[0][:room], entry[1][:room] = known, rows
            else:
                self._held += _QUERY_COST
            self._held += grown - room
        self._queries[keys.query] = entry
        while self._held > self._size:
            oldest = next(iter(self._queries))
            forgotten, _ = self._queries.pop(oldest)
            self._held -= len(forgotten) + _QUERY_COST
        return entry


@kernel
def _hash(bits: Array, keys: Array) -> Any:
    """Fill `keys` with a hash of each row, and return a hash of the set of rows."""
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
    """Scramble the bits of `z` with the output function of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _find(known: Array, key: int) -> int:
    """Return the index of the first of the sorted keys that is not below `key`."""
    low, high = 0, len(known)
    while low < high:
        middle = (low + high) // 2
        if known[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def is_blank(known: Array) -> bool:
    """Return whether an entry holds no document yet."""
    return len(known) == 0 or known[0] == _FREE


@kernel
def gather(known: Array, rows: Array, keys: Array) -> Array:
    """Return the stored row for each of `keys`, or zeros for a key that is not known."""
    found = np.zeros((len(keys), rows.shape[1]))
    for i, key in enumerate(keys):
        at = _find(known, key)
        if at < len(known) and known[at] == key:
            for j in range(rows.shape[1]):
                found[i, j] = rows[at, j]
    return found


@kernel
def scatter(known: Array, rows: Array, keys: Array, shown: Array, gains: Array) -> None:
    """Add a row of `gains` to that of each document in `shown`, as far as there is room."""
    for place, document in enumerate(shown):
        at = _find(known, keys[document])
        if at == len(known) or known[at] != keys[document]:
            end = _find(known, _FREE)
            if end == len(known):
                continue
            for i in range(end, at, -1):
                known[i] = known[i - 1]
                for j in range(rows.shape[1]):
                    rows[i, j] = rows[i - 1, j]
            known[at], rows[at] = keys[document], 0.0
        for j in range(rows.shape[1]):
            rows[at, j] += gains[place, j]
