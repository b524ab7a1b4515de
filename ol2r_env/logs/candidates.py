"""The documents that each query could show, and the one that each entry of a log stands for."""

from typing import NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.click_log import bounds_of
from ol2r_env.logs.sessions import Entries
from ol2r_env.toolkit.jit import Array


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
