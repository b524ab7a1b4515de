"""A log as click models read it: the documents of its queries, and the lists that showed them."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ol2r_env.logs.log import ClickLog, gather, lists_behind
from ol2r_env.toolkit.jit import Array


class Documents(NamedTuple):
    """The pairs of a query and a document that a log knows. Each array has a row for each pair."""

    query_ids: Array
    document_ids: Array
    queries: Array  # A number for each query id, from 0.
    features: Array | None
    feature_names: tuple[str, ...]
    has_ids: bool  # Whether the log names its documents. Otherwise their features do.
    id_scope: str

    def pairs(self) -> list[Hashable]:
        """Return for each pair a key that is the same in any log of the same `id_scope`."""
        names: Array | list[bytes] = self.document_ids
        if not self.has_ids and self.features is not None:
            names = [row.tobytes() for row in self.features]
        return list(zip(self.query_ids, names, strict=True))


class Showings(NamedTuple):
    """Lists, end to end: list `i` owns entries `starts[i]` to `starts[i + 1]` of the others."""

    starts: Array
    document: Array  # A row of `Documents`.
    rank: Array  # From 0.
    click: Array
    times: Array | None  # As `ClickLog.count`. With it, the entries form no real lists.

    @property
    def n_lists(self) -> int:
        return int(self.multiples().sum())

    @property
    def length(self) -> int:
        return int(self.rank.max()) + 1

    def multiples(self) -> Array:
        """Return how many lists each one stands for, which is 1 unless they are counts."""
        return lists_behind(self.starts, self.rank, self.times)

    def counts(self) -> Array:
        """Return each entry's number of showings."""
        return np.ones(len(self.rank), np.int8) if self.times is None else self.times

    def list_numbers(self) -> Array:
        """Return the number of each entry's list."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def first_documents(self) -> Array:
        """Return the first document of each list, which tells its query."""
        return self.document[self.starts[:-1]]

    def select(self, lists: Array) -> "Showings":
        """Return the lists that a mask chooses."""
        starts, entries = gather(self.starts, np.flatnonzero(lists))
        times = None if self.times is None else self.times[entries]
        return Showings(
            starts, self.document[entries], self.rank[entries], self.click[entries], times
        )

    def split(self, share: float, seed: int) -> tuple["Showings", "Showings"]:
        """Hold out a random share of the lists, or of the showings behind counts."""
        rng = np.random.default_rng(seed)
        if self.times is None:
            n = len(self.starts) - 1
            held = rng.permutation(n) < max(1, round(share * n))
            return self.select(~held), self.select(held)
        clicks = rng.binomial(self.click, share)
        counts = clicks + rng.binomial(self.times - self.click, share)
        rest = self._replace(click=self.click - clicks, times=self.times - counts)
        return rest, self._replace(click=clicks, times=counts)

    def tally(self, cells: Array) -> tuple[Array, Array, Array, Array]:
        """Merge the showings that agree in their document, their cell and their outcome.

        Returns the document, the cell, the click of 0 or 1 and the size of each such group.
        """
        width = int(cells.max()) + 1
        keys = (self.document.astype(np.int64) * width + cells) * 2
        if self.times is None:
            keys, sizes = np.unique(keys + self.click, return_counts=True)
        else:
            keys, groups = np.unique(np.concatenate([keys, keys + 1]), return_inverse=True)
            sizes = np.bincount(groups, np.concatenate([self.times - self.click, self.click]))
        return keys // 2 // width, keys // 2 % width, keys % 2 == 1, sizes.astype(np.float64)


def read(log: ClickLog) -> tuple[Documents, Showings]:
    """Return a log's documents and lists. Features that change between lists are averaged."""
    _, first, pairs = np.unique(log.pairs, return_index=True, return_inverse=True)
    features = None if log.features is None else log.features[first]
    if log.features is not None and len(first) < len(pairs):
        sums = [np.bincount(pairs, column) for column in log.features.T]
        features = (np.array(sums) / np.bincount(pairs)).T.astype(np.float32)
    numbers: dict[str, int] = {}
    by_query = np.array([numbers.setdefault(name, len(numbers)) for name in log.query_ids])
    queries = np.searchsorted(log.offsets, first, side="right") - 1
    documents = Documents(
        query_ids=log.query_ids[queries],
        document_ids=log.document_ids[first],
        queries=by_query[queries],
        features=features,
        feature_names=log.feature_names,
        has_ids="document" in log.roles,
        id_scope=log.id_scope,
    )
    shown = pairs.astype(np.int32)[log.row]
    return documents, Showings(log.starts, shown, log.rank - 1, log.click, log.count)
