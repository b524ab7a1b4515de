"""A log's rows in the order of sessions and ranks, joined to the documents that they show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.cells import Ids
from ol2r_env.logs.columns import HOW_TO_DROP, Contents
from ol2r_env.logs.log import bounds_of
from ol2r_env.logs.repairs import decides, numbered
from ol2r_env.tables.detection import plain_name
from ol2r_env.toolkit.errors import option
from ol2r_env.toolkit.jit import Array

_FLAGS = ("clicked", "isclick", "isclicked", "clickbool")
_LISTS_THAT_SHOW_A_CUT = 10


class Entries:
    """A log's columns by role, with an entry for each row, sorted by list and then by rank.

    One more array, `list`, numbers the lists that were shown. It differs from `session` where one
    session's id covers the lists of several queries.

    In a log of counts or of single showings, each row is a list until `finish` groups them.

    Attributes:
        is_by_row: Whether this is such a log.
        has_queries: Whether a column names the queries.
    """

    def __init__(
        self,
        name: str,
        log: Contents,
        ids: dict[str, Ids],
        drop_invalid: bool,
        rank_shift: int,
        is_query_named: bool,
    ) -> None:
        self.name, self.arrays, self.ids, self.notices = name, log.arrays, ids, log.notices
        self._drop_invalid, self._rank_shift = drop_invalid, rank_shift
        self._has_sessions, self.has_queries = "session" in log.arrays, "query" in log.arrays
        self._number_lists(log.roles, is_query_named)
        if "invalid" in self.arrays:
            self.refuse(self["invalid"], lambda i: f"lacks a value ({log.fault})")
        self.refuse(self["rank"] == 0, lambda i: "has a row at rank 0, where the others start at 1")
        if "count" in self.arrays:
            self._check_counts(log.roles)
        else:
            self._check_clicks()
        self._sort()
        if not (self.is_by_row or "count" in self.arrays):
            self._refuse_repeats("document" in log.roles)

    def __getitem__(self, role: str) -> Array:
        return self.arrays[role]

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """Raise for the first `bad` entry, or with `drop_invalid` drop the lists that have one."""
        if not bad.any():
            return
        first = int(bad.argmax())
        lists = np.unique(self["list"][bad])
        what = "rows" if self.is_by_row else "sessions"
        example = f"{self._subject(first)} {cause(first)}"
        kept = ~np.isin(self["list"], lists)
        if self._drop_invalid and kept.any():
            clicked = self["click"] > 0
            self.notices.append(
                f"{what} dropped: {len(lists):,}, with {np.count_nonzero(clicked & ~kept):,} of "
                f"the {np.count_nonzero(clicked):,} clicked rows; for example, {example}"
            )
            self._take(kept)
            return
        message = f"{self.name}: {example} ({what} with this fault: {len(lists):,})."
        if not (self._has_sessions or self.is_by_row):
            message += (
                " No column has a session's name, so each query is one list; name it with "
                f"{option('session')}, or name a column of showings with {option('count')}."
            )
        if kept.any():
            message += " " + HOW_TO_DROP.replace("sessions", what)
        raise DataError(message)

    def finish(self, has_pages: bool) -> Array:
        """Check the log as a whole, and return the bounds of its lists."""
        self.arrays.pop("features", None)
        if not self["click"].any():
            raise DataError(f"{self.name} has no click, so nothing can be learned from it")
        if (self["click"] == self.arrays.get("count", 1)).all() and np.ptp(self["list"]) > 0:
            raise DataError(
                f"every row of {self.name} is a click; a log needs a row for each document that "
                "was shown, clicked or not"
            )
        if self.is_by_row:
            self.arrays.setdefault("count", np.ones(len(self["rank"]), np.int64))
            self.arrays["list"] = numbered(self["query"], self["policy"])
            self._sort()
        starts = bounds_of(self["list"])
        if "count" not in self.arrays:
            self._note_odd_lists(starts, has_pages)
        return starts

    def _subject(self, entry: int) -> str:
        """Return what a message calls an entry's list."""
        if not self.is_by_row:
            return f"session {self.ids['session'].quoted(self['session'][entry])}"
        if self.has_queries:
            return f"a row of query {self.ids['query'].quoted(self['query'][entry])}"
        return "a row"

    def _number_lists(self, roles: dict[str, str], is_query_named: bool) -> None:
        """Add the array `list`, and stand-ins for a session and a query that the log lacks."""
        arrays, ids, ranks = self.arrays, self.ids, self["rank"]
        if self._has_sessions:
            self.is_by_row = ranks.min() < ranks.max() and decides(self["session"], ranks)
        elif "count" in arrays or not self.has_queries:
            self.is_by_row = True
        else:  # Single showings stay so when the user names the column to pool them by.
            self.is_by_row = is_query_named and self["click"].max() <= 1 and self._mostly_repeats()
        if self.is_by_row and "count" not in arrays:
            self._note_single_showings(roles)
        if not self.has_queries and self.is_by_row:
            arrays["query"] = ids["query"].encode_integers(np.zeros(len(ranks), np.int8))
        for role, other in (("session", "query"), ("query", "session")):
            if role not in arrays:
                arrays[role], ids[role] = arrays[other], ids[other]

        if self.is_by_row and not self._has_sessions:
            arrays["list"] = np.arange(len(ranks))
        elif decides(self["session"], self["query"]):
            arrays["list"] = self["session"]
        else:
            arrays["list"] = numbered(self["session"], self["query"])

    def _mostly_repeats(self) -> bool:
        """Return whether most rows repeat a rank of their query, so that it cannot be one list."""
        return 2 * (numbered(self["query"], self["rank"]).max() + 1) < len(self["rank"])

    def _note_single_showings(self, roles: dict[str, str]) -> None:
        cause = "no column has a session's or a query's name"
        if self.has_queries:
            cause = "no column has a session's name and each query has many rows at a rank"
        if self._has_sessions:
            cause = f"every list has one row by {roles['session']!r}"
        pooled = "by query" if self.has_queries else "as one query"
        self.notices.append(
            f"{cause}, so the rows are read as single showings, and pooled {pooled}. Name a better "
            f"column with {option('session')} or {option('query')}"
        )

    def _check_clicks(self) -> None:
        if self["click"].max() > 1:
            self.notices.append(
                "some documents have several clicks, which count as one. If a row sums up several "
                f"showings, name their column with {option('count')}"
            )
        self.arrays["click"] = (self["click"] > 0).astype(np.int8)

    def _check_counts(self, roles: dict[str, str]) -> None:
        """Make `click` the total of each row's showings, and drop the rows that have none."""
        clicks, counts = self["click"].astype(np.int64), self["count"].astype(np.int64)
        column = roles.get("click", "clicks")
        if clicks.max() <= 1 < counts.max() and "clicks" not in plain_name(column):
            reading = "a row's total of clicks"
            if plain_name(column) in _FLAGS:
                clicks, reading = clicks * counts, "true of all of a row's showings"
            self.notices.append(
                f"{roles['count']!r} counts each row's showings, and {column!r} is only 0 or 1, "
                f"which is read as {reading}"
            )
        self.arrays |= {"click": clicks, "count": counts}
        self.refuse(
            clicks > counts, lambda i: f"has {clicks[i]:,} clicks in {counts[i]:,} showings"
        )
        if not self["count"].any():
            raise DataError(f"{self.name} has no showings: {roles['count']!r} is 0 in every row")
        self._take(self["count"] > 0)

    def _keys(self) -> Array:
        return self["list"].astype(np.int64) << 15 | self["rank"]  # A rank fits in 15 bits.

    def _sort(self) -> None:
        keys = self._keys()
        if (keys[1:] < keys[:-1]).any():
            self._take(np.argsort(keys, kind="stable"))
        # Equal rows are merged only within sessions. Without those, they may be separate searches.
        if self._has_sessions and "count" not in self.arrays and _repeats(self._keys()).any():
            self._merge_events()

    def _merge_events(self) -> None:
        """Merge the rows of one list, rank and document, such as a showing's and its click's."""
        keys = self._keys()
        self._take(np.lexsort((self["click"], self["document"], keys)))
        again = _repeats(keys) & _repeats(self["document"])
        if twice := np.count_nonzero(again & (self["click"] == 0)):
            self.notices.append(
                f"{twice:,} rows repeat a showing in their list, and are merged with it. If they "
                f"belong to separate searches, name the column of those with {option('session')}"
            )
        clicks = np.maximum.reduceat(self["click"], np.flatnonzero(~again))
        self._take(~again)  # The features are those of the showing, which sorts first.
        self.arrays["click"] = clicks

    def _refuse_repeats(self, has_documents: bool) -> None:
        """Refuse the lists that have two entries at one rank, or one document twice."""
        self.refuse(
            _repeats(self._keys()),
            lambda i: f"has two rows at rank {self['rank'][i] - self._rank_shift}",
        )
        if has_documents:
            width, documents = int(self["document"].max()) + 1, self.ids["document"]
            keys = self["list"].astype(np.int64) * width + self["document"]
            keys.sort()  # Each list keeps its place, because the lists are in order.
            self.refuse(
                _repeats(keys),
                lambda i: f"shows document {documents.quoted(keys[i] % width)} twice",
            )

    def _note_odd_lists(self, starts: Array, has_pages: bool) -> None:
        ranks, sizes, lasts = self["rank"], np.diff(starts), starts[1:] - 1
        before = ranks[starts[:-1]] - 1 if has_pages else 0  # A later page may be a list by itself.
        if gaps := np.count_nonzero(ranks[lasts] - before != sizes):
            self.notices.append(
                f"{gaps:,} of {len(sizes):,} sessions skip a rank or do not start at the "
                "first; their ranks are taken as they are"
            )
        if len(sizes) > 1 and sizes.max() == 1:
            self.notices.append("every list has one row, so no list compares two documents")
        clicked = (np.maximum.reduceat(self["click"], starts[:-1]) > 0) & (sizes > 1)
        if np.count_nonzero(clicked) < _LISTS_THAT_SHOW_A_CUT or np.ptp(sizes) == 0:
            return
        if self["click"][lasts[clicked]].mean() > 0.95:
            self.notices.append(
                "every list with a click, or nearly every one, ends in a click, so the lists seem "
                "to be cut at their last click. That makes low ranks look far better than they "
                "are, and any bias or fit from this log is wrong. Log all that was shown"
            )

    def _take(self, entries: Array) -> None:
        for role, values in self.arrays.items():
            self.arrays[role] = values[entries]


def _repeats(values: Array) -> Array:
    """Return a mask of the values that equal the one before."""
    return np.append(False, values[1:] == values[:-1])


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
    odd = np.False_ if features is None else _rows_differ(features, features[first[pairs]])
    if features is not None and odd.any() and (entries.is_by_row or "count" in entries.arrays):
        first, row = _distinct_pairs(queries, numbered(documents, number_distinct_rows(features)))
        entries.notices.append(
            "a document's features change between the rows of a query, so it is a candidate once "
            "for each set of values"
        )
    elif odd.any():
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
