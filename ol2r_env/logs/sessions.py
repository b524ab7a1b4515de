"""A log's rows in the order of sessions and ranks, joined to the documents that they show."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.log import bounds_of
from ol2r_env.toolkit.jit import Array


class Entries:
    """A log's columns, by role. `list` numbers the lists: a session's id may cover several."""

    def __init__(self, name: str, arrays: dict[str, Array], ids: Any, drop_invalid: bool) -> None:
        self.name, self.arrays, self.ids, self._drop = name, arrays, ids, drop_invalid
        self.notices: list[str] = []
        self._hint = ""
        if "session" not in arrays:
            self._hint = "No column has a session's name, so each query is one list; name it with "
            self._hint += "session= (--session). "
        for role, other in (("session", "query"), ("query", "session")):
            if role not in arrays:
                arrays[role], ids[role] = arrays[other], ids[other]
        self._from_zero = int(self["rank"].min() == 0)
        if self._from_zero:
            arrays["rank"] = self["rank"] + np.int16(1)
            self.notices.append("its ranks start at 0, so 0 is read as the first rank")
        if self["click"].max() > 1:
            self.notices.append("some documents have several clicks, which count as one")
        arrays["click"] = (self["click"] > 0).astype(np.int8)
        self._sort()

    def __getitem__(self, role: str) -> Array:
        return self.arrays[role]

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """Raise for the first `bad` entry, or drop the lists that have one."""
        if not bad.any():
            return
        first, lists = int(bad.argmax()), np.unique(self["list"][bad])
        text = f"session {self.ids['session'].name(self['session'][first])} {cause(first)}"
        kept = ~np.isin(self["list"], lists)
        if self._drop and kept.any():
            self.notices.append(f"sessions dropped: {len(lists):,}; for example, {text}")
            return self._take(kept)
        rest = "Leave such sessions out with drop_invalid=True (--drop-invalid)" * bool(kept.any())
        raise DataError(
            f"{self.name}: {text} (sessions with this fault: {len(lists):,}). "
            f"{self._hint}{rest}".strip()
        )

    def refuse_repeated_documents(self) -> None:
        keys = self["list"].astype(np.int64) * (int(self["document"].max()) + 1) + self["document"]
        keys.sort()  # Each list keeps its place, because the lists are in order.
        repeated = np.append(False, keys[1:] == keys[:-1])
        width, names = int(self["document"].max()) + 1, self.ids["document"]
        self.refuse(repeated, lambda i: f"shows document {names.name(keys[i] % width)} twice")

    def finish(self) -> Array:
        """Check the log as a whole, and return the bounds of its lists."""
        if not self["click"].any():
            raise DataError(f"{self.name} has no click, so nothing can be learned from it")
        starts = bounds_of(self["list"])
        if self["click"].all() and len(starts) > 2:
            raise DataError(
                f"every row of {self.name} is a click; a log needs a row for each document that "
                "was shown, clicked or not"
            )
        if gaps := np.count_nonzero(self["rank"][starts[1:] - 1] != np.diff(starts)):
            self.notices.append(
                f"{gaps:,} of {len(starts) - 1:,} sessions skip a rank or do not start at the "
                "first; their ranks are taken as they are"
            )
        return starts

    def _sort(self) -> None:
        session, query = self["session"], self["query"]
        one_query = np.empty(int(session.max()) + 1, query.dtype)
        one_query[session] = query
        if (one_query[session] != query).any():
            pairs = session.astype(np.int64) * (int(query.max()) + 1) + query
            session = np.unique(pairs, return_inverse=True)[1].astype(np.int32)
        self.arrays["list"] = session
        keys = session.astype(np.int64) << 15 | self["rank"]
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            keys = keys[order]
            self._take(order)
        repeated = np.append(False, keys[1:] == keys[:-1])
        self.refuse(repeated, lambda i: f"has two rows at rank {self['rank'][i] - self._from_zero}")

    def _take(self, entries: Array) -> None:
        for role, values in self.arrays.items():
            self.arrays[role] = values[entries]


class Candidates(NamedTuple):
    """Rows, grouped by `offsets`. `row` has one of them for each entry of the log."""

    row: Array
    offsets: Array
    queries: Array
    documents: Array
    pairs: Array
    features: Array | None


def from_table(
    entries: Entries, queries: Array | None, documents: Array, features: Array, source: str
) -> Candidates:
    """Join a table of features. Without `queries`, a document has the same ones for every query."""
    ids, width = entries.ids, len(entries.ids["document"])

    def keys_of(queries: Array | None, documents: Array) -> Array:
        return documents if queries is None else queries.astype(np.int64) * width + documents

    def named(query: int | None, document: int) -> str:
        text = f"document {ids['document'].name(document)}"
        return text if query is None else f"{text} for query {ids['query'].name(query)}"

    keys, first, inverse = np.unique(
        keys_of(queries, documents), return_index=True, return_inverse=True
    )
    if len(keys) < len(documents) and (odd := _differ(features, features[first[inverse]])).any():
        i = int(odd.argmax())
        which = named(None if queries is None else queries[i], documents[i])
        raise DataError(f"{source} has two rows with different features of {which}")

    wanted = keys_of(None if queries is None else entries["query"], entries["document"])
    row = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1).astype(np.int32)
    entries.arrays["row"], unknown = row, keys[row] != wanted
    del wanted

    def cause(i: int) -> str:
        which = named(None if queries is None else entries["query"][i], entries["document"][i])
        return f"shows {which}, which {source} does not have"

    entries.refuse(unknown, cause)
    if queries is None:
        found = from_log(entries)
        return found._replace(features=features[first[np.searchsorted(keys, found.documents)]])
    logged = np.bincount(entries["query"], minlength=len(ids["query"]))[queries[first]] > 0
    row, rows = (np.cumsum(logged, dtype=np.int32) - 1)[entries["row"]], first[logged]
    pairs = np.arange(len(rows), dtype=np.int32)
    offsets = bounds_of(queries[rows])
    return Candidates(row, offsets, queries[rows], documents[rows], pairs, features[rows])


def from_log(entries: Entries) -> Candidates:
    """The candidates are the documents that the log shows."""
    queries, documents = entries["query"], entries["document"]
    features = entries.arrays.get("features")
    first, pairs = _distinct(queries, documents)
    row, groups = pairs, queries
    if features is not None and (odd := _differ(features, features[first[pairs]])).any():
        # A ranker would rank each of these sessions differently, so they share no candidates.
        varying = np.unique(queries[odd])
        own = entries["list"].astype(np.int64) + int(queries.max()) + 1
        groups = np.where(np.isin(queries, varying), own, queries)
        first, row = _distinct(groups, documents)
        entries.notices.append(
            f"a document's features change between the sessions of {len(varying):,} queries, so "
            "each of those sessions counts as a query of its own"
        )
    rows = None if features is None else features[first]
    offsets = bounds_of(groups[first])
    return Candidates(row, offsets, queries[first], documents[first], pairs[first], rows)


def by_features(features: Array) -> Array:
    """For a log without document ids: one number for each distinct row."""
    rows = np.ascontiguousarray(features)
    return np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)[1]


def _distinct(groups: Array, documents: Array) -> tuple[Array, Array]:
    keys = groups.astype(np.int64) * (int(documents.max()) + 1) + documents
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse.astype(np.int32)


def _differ(one: Array, other: Array) -> Array:
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)
