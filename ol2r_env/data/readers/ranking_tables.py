"""The roles of a data set's columns, and its tables as blocks of ranking data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ol2r_env.compat.stored_data import as_in_version_1
from ol2r_env.data import documents
from ol2r_env.data.attributes import as_attribute
from ol2r_env.data.cleaning.labels import graded
from ol2r_env.data.readers.blocks import Block
from ol2r_env.data.reading import Columns, Reading
from ol2r_env.tables.cells import Column, numbers_in
from ol2r_env.tables.detection import plain_name
from ol2r_env.tables.reader import TableReader
from ol2r_env.tables.roles import (
    LABEL,
    Found,
    Role,
    Wanted,
    is_row_weight,
    is_usual_feature,
    looks_like_id,
    matching,
)
from ol2r_env.tables.spread import by_document
from ol2r_env.tables.table import Table
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import listed, option
from ol2r_env.toolkit.jit import Array

_QUERY_NAMES = ("qid", "queryid"), ("query", "group", "groupid")
_SEARCHES = ("sessionid", "searchid", "srchid", "requestid", "impressionid", "topicid")
# Beside one of these, a `group` may be an arm of an A/B test.
_RIVALS_OF_GROUP = re.compile(r"(session|search|request|topic|user|visitor|customer)(id)?|uid")
_ROWS_THAT_SHOW_A_COUNTER = 10
# The documents' ids come from the first of these columns that has no other use.
DOCUMENT_NAMES = (
    *("docno", "docid", "documentid", "doc", "document", "passageid", "corpusid", "itemid"),
    *("productid", "articleid", "movieid", "listingid", "propid", "sku", "asin", "id", "url"),
)
# PyTerrier's frames have these columns. Their rank only repeats the first stage's order.
_OF_PYTERRIER = {"qid", "docno", "rank"}
_NO_FEATURE_OF_PYTERRIER = re.compile(r"rank|text|query_\d+")


class _QueryRole(Role):
    """The role of the query. If no column has its usual name, each likely one is a candidate."""

    def candidates(self, free: dict[int, str]) -> list[int]:
        found = super().candidates(free)
        names = {free[column] for column in found}
        if names & set(_QUERY_NAMES[0]):
            return found
        if not found and not self.required:  # A file of query sizes gives the queries.
            return found
        found += [column for column, name in free.items() if name in _SEARCHES]
        if names & {"group", "groupid"}:
            found += [column for column, name in free.items() if _RIVALS_OF_GROUP.fullmatch(name)]
        return sorted(set(found))


class RankingTables:
    """Turns the tables of one data set into blocks, in which feature `j` has the id `j + 1`.

    `version` is given for data that an earlier release imported, which keeps the features it had.
    In version 1 these include most columns of ids, and up to version 2 PyTerrier's `rank`.
    """

    def __init__(self, reading: Reading, version: int | None, notices: list[str]) -> None:
        self._reading, self._version = reading, version
        self._ids_are_features = version == 1
        self._reader = TableReader()
        self._reader.notices = notices
        self._first: Table | None = None
        self._counts_rows: Any = True  # For each feature, whether it has risen by one in every row.
        self._n_rows = 0
        self._has_one_query = True
        self._attributes: list[str] = []  # Their columns' names in the first table.
        self.has_id_column = False

    def blocks(self, table: Table, has_sizes: bool, with_ids: bool) -> Iterator[Block]:
        """Yield the rows of a table, and if `with_ids` their document ids.

        With `has_sizes`, a file of query sizes lies beside the table.
        """
        named = self._reading.label
        table = by_document(table, [[plain_name(named)]] if named else LABEL.usual_names)
        self._first = self._first or table
        wanted = self._wanted(table, has_sizes)
        found = self._reader.find(table, wanted)
        self._check_columns(table, wanted, found)
        if with_ids:
            found = _with_document(table, found)
            self.has_id_column |= bool(found.also)
        columns = self._attribute_columns(table)
        found = Found(found.roles | columns, found.features, (*found.also, *columns))
        last_row = None
        for rows in self._reader.read(table, wanted, found):
            width = len(rows.feature_values)
            if not width:
                raise table.error(None, "its maps or records are empty, so it has no features")
            label = rows.columns["label"]
            grades = graded(*label.values("label"), self._reading, label.error)
            run_starts, run_ids = _query_runs(rows.columns.get("query"))
            values = np.ascontiguousarray(rows.features())
            self._note_counters(values, last_row, run_ids)
            last_row = values[-1]
            bounds = np.arange(len(values) + 1) * width
            feature_ids = np.arange(1, width + 1, dtype=np.uint16)
            ids = _document_ids(rows.columns.get("document"))
            cells = tuple(_objects(rows.columns[role]) for role in columns)
            yield Block(
                grades, bounds, feature_ids, values.ravel(), run_starts, run_ids, ids, cells
            )

    def attributes(self, columns: Iterable[Array]) -> dict[str, Array]:
        """Return the attributes, given all the cells of each. A CSV file's text may be numbers."""
        assert self._first
        attributes = {}
        for name, cells in zip(self._attributes, columns, strict=True):
            values = as_attribute(cells.tolist())
            if self._first.delimiter and values.dtype == object:
                values = np.array([text.strip() for text in values], object)
                numbers = numbers_in(values, self._first)
                values = values if numbers is None else numbers
            attributes[name] = values
        return attributes

    def finish(self) -> tuple[Array, Columns]:
        """Return the ids of the features to keep, and what became of every column."""
        table, reader = self._first, self._reader
        assert table
        for name in self._reading.ignore or ():
            if not matching(reader.left_out, name):
                cause = f"{option('ignore')} names {name!r}, which is no column"
                raise table.error(None, f"{cause}. The columns are {listed(table.names)}")
        names = np.array(reader.feature_names, object)
        kept: Array = np.ones(len(names), bool)
        if table.has_header and not self._reading.features:
            kept = ~self._counters_to_drop(names)
        left_out = (*reader.left_out, *names[~kept])
        label, query = reader.roles["label"], reader.roles.get("query")
        return np.flatnonzero(kept) + 1, Columns(label, query, tuple(names[kept]), left_out)

    def _wanted(self, table: Table, has_sizes: bool) -> Wanted:
        reading, label = self._reading, self._reading.label
        if not table.has_header and label is None:
            if not has_sizes and reading.query is None:
                raise table.error(
                    next(table.batches([0])).places[0],
                    "a table needs a header with a label column and a query column. Without one, "
                    f"give their numbers from 0 with {option('label')} and {option('query')}, or "
                    "put the label first and the size of each query in FILE.query",
                )
            label = "0"
        wanted = Wanted(
            roles=(LABEL, _QueryRole("query", _QUERY_NAMES, required=not has_sizes)),
            named={"label": label, "query": reading.query},
            features=reading.features,
            ignore=[*(reading.ignore or ()), *(reading.attributes or ())],
            totals_in="query",
            options=("label", "query", "features", "ignore"),
        )
        if self._version is None and _OF_PYTERRIER.issubset(table.names):
            return replace(wanted, is_feature=_is_feature_of_pyterrier)
        return as_in_version_1(wanted) if self._ids_are_features else wanted

    def _attribute_columns(self, table: Table) -> dict[str, int]:
        """Return the columns of the attributes, each under a role of its own."""
        columns: list[int] = []
        for name in self._attributes or self._reading.attributes or ():
            found = matching(table.names, name)
            if not found or (len(found) > 1 and (self._attributes or "*" not in name)):
                what = "several columns" if found else "no column"
                cause = f"{option('attributes')} names {name!r}, which is {what}"
                raise table.error(None, f"{cause}. The columns are {listed(table.names)}")
            columns += [column for column in found if column not in columns]
        for name in self._reading.features or ():
            if "*" not in name and set(columns).intersection(matching(table.names, name)):
                raise table.error(None, f"{name!r} cannot be both a feature and an attribute")
        self._attributes = self._attributes or [table.names[column] for column in columns]
        return {f"attribute {number}": column for number, column in enumerate(columns)}

    def _check_columns(self, table: Table, wanted: Wanted, found: Found) -> None:
        with_role = set(found.roles.values())
        for name in self._reading.ignore or ():
            if "*" not in name and with_role.intersection(matching(table.names, name)):
                raise table.error(None, str(wanted.overlap(table.names, found.roles)))
        if not found.features:
            cause = f"no column is left as a feature. {wanted.advice(table.names)}"
            raise table.error(None, cause)
        if not self._reading.features:
            used = with_role.union(found.features)
            for column, name in enumerate(table.names):
                if column not in used and is_row_weight(name):
                    notice = f"the weights in {name!r} are passed over: all rows count alike"
                    self._reader.notices.append(notice)

    def _note_counters(self, values: Array, last_row: Array | None, run_ids: list[str]) -> None:
        self._n_rows += len(values)
        self._has_one_query &= len(run_ids) == 1
        if np.any(self._counts_rows):
            rows = values if last_row is None else np.vstack([last_row, values])
            with np.errstate(over="ignore"):
                rises_by_one = (np.diff(rows, axis=0) == 1).all(axis=0)
            self._counts_rows &= rises_by_one & (rows[0] % 1 == 0)

    def _counters_to_drop(self, names: Array) -> Array:
        """Return a mask of the features to leave out as row counters, and give notice of them."""
        enough_rows = self._n_rows >= _ROWS_THAT_SHOW_A_COUNTER and not self._has_one_query
        counters = np.asarray(self._counts_rows & enough_rows)
        suspects = counters
        if self._ids_are_features:
            suspects = counters | np.array([looks_like_id(name) for name in names])
        if not suspects.any():
            return counters
        shown = listed([repr(name) for name in names[suspects]])
        if self._ids_are_features or counters.all():
            self._reader.notices.append(
                f"kept as a feature, but looks like an id or a row counter and may give the label "
                f"away: {shown}. Leave it out with {option('ignore')}"
            )
            return np.zeros(len(names), bool)
        self._reader.notices.append(
            f"left out because it counts the rows: {shown}. To keep it, name it in "
            f"{option('features')}"
        )
        return counters


def _is_feature_of_pyterrier(name: str, in_index: bool) -> bool:
    return is_usual_feature(name, in_index) and not _NO_FEATURE_OF_PYTERRIER.fullmatch(name)


def _with_document(table: Table, found: Found) -> Found:
    """Add the column of the documents' ids, if there is one among those that are left out."""
    used = {*found.roles.values(), *found.features}
    names = [plain_name(name) for name in table.names]
    for name in DOCUMENT_NAMES:
        if names.count(name) == 1 and names.index(name) not in used:
            return Found(
                found.roles | {"document": names.index(name)}, found.features, ("document",)
            )
    return found


def _document_ids(column: Column | None) -> Array | None:
    if column is None:
        return None
    ids, codes = column.ids("document")
    return documents.take(documents.pack(ids), codes)


def _objects(column: Column) -> Array:
    values, codes = column.values(f"attribute {column.name!r}")
    return np.array(values, object)[codes]


def _query_runs(column: Column | None) -> tuple[Array, list[str]]:
    """Return where each run of rows with one query id starts, and that id."""
    if column is None:
        return np.empty(0, int), []
    ids, codes = column.ids("query")
    for code, name in enumerate(ids):
        if not 0 < len(name.encode()) <= limits.MAX_QUERY_ID_BYTES:
            cause = f"the query id is missing, empty or over {limits.MAX_QUERY_ID_BYTES} bytes"
            raise column.error(int((codes == code).argmax()), cause)
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    return starts, [ids[code] for code in codes[starts].tolist()]
