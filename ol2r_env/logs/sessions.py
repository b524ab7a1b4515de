"""A log's rows in the order of sessions and ranks, joined to the documents that they show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.columns import Contents, Ids
from ol2r_env.logs.log import bounds_of
from ol2r_env.toolkit.jit import Array


class Entries:
    """A log's columns by role, with an entry for each row, sorted by list and then by rank.

    One more array, `list`, numbers the lists that were shown. It differs from `session` where one
    session's id covers the lists of several queries.
    """

    def __init__(
        self, name: str, arrays: dict[str, Array], ids: dict[str, Ids], drop_invalid: bool
    ) -> None:
        self.name, self.arrays, self.ids = name, arrays, ids
        self.notices: list[str] = []
        self._drop_invalid = drop_invalid
        self._has_sessions = "session" in arrays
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
        """Raise for the first `bad` entry, or with `drop_invalid` drop the lists that have one."""
        if not bad.any():
            return
        first = int(bad.argmax())
        lists = np.unique(self["list"][bad])
        example = f"session {self.ids['session'].quoted(self['session'][first])} {cause(first)}"
        kept = ~np.isin(self["list"], lists)
        if self._drop_invalid and kept.any():
            self.notices.append(f"sessions dropped: {len(lists):,}; for example, {example}")
            self._take(kept)
            return
        message = f"{self.name}: {example} (sessions with this fault: {len(lists):,})."
        if not self._has_sessions:
            message += (
                " No column has a session's name, so each query is one list; name it with "
                "session= (--session)."
            )
        if kept.any():
            message += " Leave such sessions out with drop_invalid=True (--drop-invalid)"
        raise DataError(message)

    def refuse_repeated_documents(self) -> None:
        width, documents = int(self["document"].max()) + 1, self.ids["document"]
        keys = self["list"].astype(np.int64) * width + self["document"]
        keys.sort()  # Each list keeps its place, because the lists are in order.
        repeated = np.append(False, keys[1:] == keys[:-1])
        self.refuse(repeated, lambda i: f"shows document {documents.quoted(keys[i] % width)} twice")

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
        """Number the lists, sort the entries, and refuse a list with two entries at one rank."""
        session, query = self["session"], self["query"]
        one_query = np.empty(int(session.max()) + 1, query.dtype)
        one_query[session] = query
        if (one_query[session] != query).any():
            pairs = session.astype(np.int64) * (int(query.max()) + 1) + query
            session = np.unique(pairs, return_inverse=True)[1].astype(np.int32)
        self.arrays["list"] = session
        keys = session.astype(np.int64) << 15 | self["rank"]  # A rank fits in 15 bits.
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
    """The documents that each query could show, grouped by `offsets`.

    `row` has a candidate for each entry of the log. The other fields have a value for each
    candidate, as in `ClickLog`.
    """

    row: Array
    offsets: Array
    queries: Array
    documents: Array
    pairs: Array
    features: Array | None


def candidates_from_table(entries: Entries, table: Contents, source: str) -> Candidates:
    """Join the log to a table of features, which messages call `source`.

    If the table has no queries, a document has the same features for every query.
    """
    queries, documents = table.arrays.get("query"), table.arrays["document"]
    features = table.features
    assert features is not None
    ids, width = entries.ids, len(entries.ids["document"])

    def keys_of(queries: Array | None, documents: Array) -> Array:
        return documents if queries is None else queries.astype(np.int64) * width + documents

    def named(query: int | None, document: int) -> str:
        text = f"document {ids['document'].quoted(document)}"
        return text if query is None else f"{text} for query {ids['query'].quoted(query)}"

    keys, first, inverse = np.unique(
        keys_of(queries, documents), return_index=True, return_inverse=True
    )
    if len(keys) < len(documents):
        differs = _rows_differ(features, features[first[inverse]])
        if differs.any():
            i = int(differs.argmax())
            which = named(None if queries is None else queries[i], documents[i])
            raise DataError(f"{source} has two rows with different features of {which}")

    wanted = keys_of(None if queries is None else entries["query"], entries["document"])
    row = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1).astype(np.int32)
    entries.arrays["row"] = row  # As a column, it follows when sessions are dropped.
    unknown = keys[row] != wanted
    del wanted

    def cause(i: int) -> str:
        which = named(None if queries is None else entries["query"][i], entries["document"][i])
        return f"shows {which}, which {source} does not have"

    entries.refuse(unknown, cause)
    if queries is None:
        found = candidates_from_log(entries)
        return found._replace(features=features[first[np.searchsorted(keys, found.documents)]])
    # Keep the documents of the queries that the log has.
    logged = np.bincount(entries["query"], minlength=len(ids["query"]))[queries[first]] > 0
    row = (np.cumsum(logged, dtype=np.int32) - 1)[entries["row"]]
    rows = first[logged]
    pairs = np.arange(len(rows), dtype=np.int32)
    offsets = bounds_of(queries[rows])
    return Candidates(row, offsets, queries[rows], documents[rows], pairs, features[rows])


def candidates_from_log(entries: Entries) -> Candidates:
    """Return the documents that the log shows as its candidates."""
    queries, documents = entries["query"], entries["document"]
    features = entries.arrays.get("features")
    first, pairs = _distinct_pairs(queries, documents)
    row, groups = pairs, queries
    if features is not None and (odd := _rows_differ(features, features[first[pairs]])).any():
        # A ranker would rank each of these sessions differently, so they share no candidates.
        varying = np.unique(queries[odd])
        own = entries["list"].astype(np.int64) + int(queries.max()) + 1
        groups = np.where(np.isin(queries, varying), own, queries)
        first, row = _distinct_pairs(groups, documents)
        entries.notices.append(
            f"a document's features change between the sessions of {len(varying):,} queries, so "
            "each of those sessions counts as a query of its own"
        )
    rows = None if features is None else features[first]
    offsets = bounds_of(groups[first])
    return Candidates(row, offsets, queries[first], documents[first], pairs[first], rows)


def number_distinct_rows(features: Array) -> Array:
    """Give equal rows of features one number, which stands in for a document id."""
    rows = np.ascontiguousarray(features)
    return np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)[1]


def _distinct_pairs(groups: Array, documents: Array) -> tuple[Array, Array]:
    """Return the first entry of each pair of group and document, and each entry's pair."""
    keys = groups.astype(np.int64) * (int(documents.max()) + 1) + documents
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse.astype(np.int32)


def _rows_differ(one: Array, other: Array) -> Array:
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)
