"""The roles of a log's columns, and those columns as whole arrays."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ol2r_env.data.cleaning.capping import memory_bytes
from ol2r_env.data.reading import Reading
from ol2r_env.logs import cells, stored
from ol2r_env.logs.cells import EMPTY, Ids
from ol2r_env.tables.detection import plain_name
from ol2r_env.tables.roles import (
    LABEL,
    Role,
    Wanted,
    every_column,
    is_usual_feature,
    matching,
    no_column,
)
from ol2r_env.toolkit.errors import DataError, option
from ol2r_env.toolkit.jit import Array

if TYPE_CHECKING:  # The readers of tables import pyarrow, so they are imported on first use.
    from ol2r_env.tables.reader import Rows
    from ol2r_env.tables.table import Table

SESSION = Role(
    "session",
    (
        ("searchid", "srchid", "requestid", "serpid"),
        ("impressionid",),
        ("session", "sessionid", "impression"),
    ),
    required=False,
)
QUERY = Role(
    "query",
    (("qid", "queryid"), ("query", "querytext", "searchterm"), ("userquery", "searchquery")),
    required=False,
)
_DOCUMENT = Role(
    "document",
    (
        ("docid", "documentid", "docno"),
        ("document", "doc"),
        ("itemid", "productid", "listingid", "articleid", "propid", "sku"),
        ("item", "product", "url"),
        ("objectid", "docids", "documentids", "itemids", "productids", "skus", "urls"),
    ),
    required=False,
)
_RANK = Role("rank", (("rank", "position", "pos"), ("ordinal", "ranks", "positions")), numeric=True)
_CLICK_TOTALS = ("clickcount", "numclicks", "nclicks", "totalclicks")
_CLICK = Role(
    "click",
    (
        ("click", "clicked", "isclick", "isclicked", "clickbool"),
        ("clicks",),
        _CLICK_TOTALS,
        cells.CLICK_TIMES,
    ),
    numeric=True,
)
_POLICY = Role(
    "policy",
    (
        ("policy", "policyid", "policyversion"),
        ("ranker", "rankerid", "rankerversion", "modelversion"),
    ),
    required=False,
)
_COUNT = Role(
    "count",
    (
        ("impressions", "impressioncount", "numimpressions", "nimpressions", "totalimpressions"),
        ("count", "showings"),
    ),
    required=False,
    numeric=True,
)
_PAGE = Role(
    "page",
    (("pagenumber", "pagenum", "pageno", "pageindex", "resultpage", "resultspage"), ("page",)),
    required=False,
)
# It is read only when it is named, as a column of this name may well be a feature.
_TEAM = Role("team", (), required=False)
ROLES = tuple(r.name for r in (SESSION, QUERY, _DOCUMENT, _RANK, _CLICK, _POLICY, _COUNT, _PAGE))
ID_ROLES = ("session", "query", "document", "policy", "team")
_SECOND_TABLES = {
    "clicks": ("session", "query", "document", "rank", "click", "page"),
    "documents": ("query", "document"),
}

#: For each role, the column that the user named, or None.
Named = dict[str, str | None]

HOW_TO_DROP = "Leave such sessions out with drop_invalid=True (--drop-invalid)"
_PROPENSITY = re.compile(
    r"(logged|logging|position|rank|examination|inverse)?propensit(y|ies)(score|weight)?|pscore"
    r"|ip[sw](weight)?|(action|logging|examination)prob(ability)?"
)
_COPIES_OF_FEATURES = 3  # A log's features are in memory this many times while it loads.


@dataclass
class Contents:
    """A log, or a table of documents or of clicks, read whole.

    Attributes:
        arrays: The column of each role. Ids are given as their codes. `invalid` marks the rows that
            lack a value, if there are any.
        features: A row for each row of the table, or None if it has no features.
        roles: The name of each role's column.
        left_out: The names of the columns that were not read.
        records: For each part file, what ol2r noted in it, or None if ol2r did not write it.
        fault: The error about the first row that is `invalid`.
        features_error: Why there are no features, if some of their columns hold no numbers.
        not_numbers: The names of those columns.
        notices: What the user should be warned of.
    """

    arrays: dict[str, Array]
    features: Array | None
    feature_names: tuple[str, ...]
    roles: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    records: list[stored.Record | None] = field(default_factory=list)
    fault: DataError | None = None
    features_error: DataError | None = None
    not_numbers: tuple[str, ...] = ()
    notices: list[str] = field(default_factory=list)


def read_log(
    source: Any,
    named: Named,
    reading: Reading,
    ids: dict[str, Ids],
    *,
    dtype: type | None,
    has_clicks: bool,
) -> Contents:
    """Read a log, with its features as `dtype` unless that is None. Its ids are added to `ids`."""

    def wanted(table: Table, is_stored: bool) -> Wanted:
        has_sessions = named["session"] or has_column(table.names, SESSION.all_names)
        # In a log with sessions, a column named like a count is a feature, such as past showings.
        count = replace(_COUNT, usual_names=()) if has_sessions else _COUNT
        click = _CLICK if has_clicks else replace(_CLICK, required=False)
        return Wanted(
            roles=(SESSION, QUERY, _DOCUMENT, _RANK, click, _POLICY, count, _PAGE, _TEAM),
            named=named if has_clicks else named | {"click": None},
            features=reading.features if dtype else None,
            ignore=reading.ignore,
            is_feature=_is_feature if dtype else no_column,
            options=("features", "ignore"),
        )

    documents, ranks, clicks = (_names_of(role, named) for role in (_DOCUMENT, _RANK, _CLICK))
    reader = _Reader(ids, dtype, needs_features=bool(reading.features))
    log = reader.read(source, [*ranks, *clicks], wanted, [documents, ranks, clicks], ranks)
    if log.fault:  # Later steps need a rank and a count in the invalid rows too.
        for role in log.arrays.keys() & {"rank", "count"}:
            log.arrays[role][log.arrays[role] == EMPTY] = 1
    return log


def read_documents(
    source: Any, named: Named, reading: Reading, ids: dict[str, Ids], taken: Collection[str]
) -> Contents:
    """Read a table of features by query and document, or by document alone.

    `taken` has the columns that have a role in the log, which are not features here either.
    """
    not_features = {*map(plain_name, taken), *_RANK.usual_names[0], *_CLICK.usual_names[0]}
    usual = Wanted(
        roles=(QUERY, replace(_DOCUMENT, required=True)),
        named=named,
        named_may_be_absent=True,
        features=reading.features,
        ignore=reading.ignore,
        is_feature=lambda name, i: plain_name(name) not in not_features and _is_feature(name, i),
        options=("features", "ignore"),
    )

    def wanted(table: Table, is_stored: bool) -> Wanted:
        if is_stored and not reading.given:  # Its features count, whatever their names look like.
            as_written = {"query": "query", "document": "document"}
            return replace(usual, named=as_written, is_feature=every_column)
        return usual

    names = _names_of(_DOCUMENT, named)
    table = _Reader(ids, np.float64, bool(reading.features)).read(source, names, wanted, [names])
    if table.fault:
        raise table.fault
    return table


def read_clicks(source: Any, named: Named, ids: dict[str, Ids]) -> Contents:
    """Read a table with a row for each click, and any of the columns that say where it fell."""
    roles = SESSION, QUERY, _DOCUMENT, _RANK, _CLICK, _PAGE
    wanted = Wanted(
        roles=tuple(replace(role, required=False) for role in roles),
        named=named,
        named_may_be_absent=True,
        is_feature=no_column,
    )
    expected = [name for role in roles for name in _names_of(role, named)]
    per_document = [_names_of(_DOCUMENT, named), _names_of(_RANK, named)]
    reader = _Reader(ids, None, needs_features=False)
    return reader.read(source, expected, lambda *_: wanted, per_document)


def read_labels(
    source: Any, named: Named, column: str | None, ids: dict[str, Ids]
) -> dict[str, Array]:
    """Read the query, the document and the label of each row. A missing label is NaN."""
    label = replace(LABEL, name="labels") if column else LABEL  # Messages name the role's option.
    wanted = Wanted(
        roles=(replace(QUERY, required=True), replace(_DOCUMENT, required=True), label),
        named=named | ({"labels": column} if column else {}),
        named_may_be_absent=column is None,
        is_feature=no_column,
    )
    names = _names_of(_DOCUMENT, named)
    table = _Reader(ids, None, needs_features=False).read(source, names, lambda *_: wanted, [names])
    return {"label" if role == label.name else role: x for role, x in table.arrays.items()}


def own_names(table: str, source: Any, given: Mapping[str, str] | None) -> Named:
    """Check the names that the second table `table` has for its columns, by role."""
    name = option(f"{table}_columns")
    if not given:
        return {}
    if source is None:
        raise ValueError(f"{name} cannot apply without {option(table)}")
    roles = _SECOND_TABLES[table]
    if not isinstance(given, Mapping) or not given.keys() <= set(roles):
        raise ValueError(f"{name} must map any of {', '.join(roles)} to a column, got {given!r}")
    return {role: str(column) for role, column in given.items()}


def check_found(table: str, contents: Contents, own: Named) -> None:
    """Refuse a second table that lacks a column which `own_names` has given it."""
    for role, column in own.items():
        if not matching([contents.roles.get(role, "")], str(column)):
            raise DataError(
                f"{option(f'{table}_columns')} names {column!r}, which is no column of the {table}"
            )


def has_column(columns: Collection[str], plain_names: Collection[str]) -> bool:
    return any(plain_name(column) in plain_names for column in columns)


def column_names(source: Any, named: Named) -> list[str]:
    """Return the columns of a table of documents."""
    from ol2r_env.data.readers.opening import open_tables

    first = next(open_tables(source, _names_of(_DOCUMENT, named)), None)
    return first.names if first else []


def _names_of(role: Role, named: Named) -> list[str]:
    """Return the plain names that a role's column may have."""
    given = named.get(role.name)
    return role.all_names if given is None else [plain_name(given), *role.all_names]


class _Reader:
    """Gathers the rows of all parts of one table."""

    def __init__(self, ids: dict[str, Ids], dtype: type | None, needs_features: bool) -> None:
        from ol2r_env.tables.reader import TableReader

        self._ids, self._dtype, self._tables = ids, dtype, TableReader(needs_features)
        self._pieces: dict[str, list[Array]] = defaultdict(list)
        self._first_empty: dict[str, DataError] = {}  # By role.
        self._n_blank = 0
        self._room = memory_bytes() // _COPIES_OF_FEATURES

    def read(
        self,
        source: Any,
        expected: list[str],
        wanted_of: Callable[[Table, bool], Wanted],
        per_document: list[list[str]],
        rank: Collection[str] = (),
    ) -> Contents:
        """Read a table whose header has one of the `expected` names.

        `wanted_of` is given each part, and whether ol2r wrote it. `per_document` and `rank` are
        passed to `by_document`.
        """
        from ol2r_env.data.readers.opening import open_tables
        from ol2r_env.tables.spread import by_document

        reader = self._tables
        records: list[stored.Record | None] = []
        for part in open_tables(source, expected):
            record = stored.record_of(part.source) if isinstance(part.source, Path) else None
            asked = wanted_of(part, record is not None)
            named = [*asked.named.values(), *(asked.features or ()), *(asked.ignore or ())]
            table = by_document(part, per_document, rank, list(filter(None, named)))
            wanted = wanted_of(table, record is not None)
            found = reader.find(table, wanted)
            if records and found.roles.keys() != reader.roles.keys():
                raise table.error(None, "its columns differ from those of the parts before it")
            records.append(record)
            for rows in reader.read(table, wanted, found):
                self._add(table, rows)
        # Each list of pieces is freed as soon as it is joined.
        arrays = {role: np.concatenate(self._pieces.pop(role)) for role in list(self._pieces)}
        features, names = arrays.pop("features", None), tuple(reader.feature_names)
        contents = Contents(arrays, features, names, reader.roles, reader.left_out, records)
        if reader.not_numbers:
            contents.features, contents.feature_names = None, ()
            contents.features_error = reader.features_error()
            contents.not_numbers = tuple(reader.not_numbers)
        if self._n_blank:
            contents.notices.append(f"left out as searches without results: {self._n_blank:,} rows")
        self._mark_invalid(contents)
        return contents

    def _add(self, table: Table, rows: Rows) -> None:
        arrays = {
            role: self._ids[role].encode(column)
            if role in ID_ROLES
            else cells.whole_numbers(role, column)
            for role, column in rows.columns.items()
        }
        blank = _blank_rows(arrays)
        for role, values in arrays.items():
            empty = (values == EMPTY) & ~blank
            if role != "page" and role not in self._first_empty and empty.any():
                error = rows.columns[role].error(int(empty.argmax()), cells.missing(role))
                self._first_empty[role] = error
        if rows.feature_values and self._dtype:
            arrays["features"] = rows.features(self._dtype)
            self._room -= arrays["features"].nbytes
            if self._room < 0:
                raise table.error(
                    None,
                    f"its features are past the limit of the memory, {memory_bytes() >> 20:,} MiB. "
                    "Choose fewer, or give them once for each document in a second table",
                )
        self._n_blank += int(np.count_nonzero(blank))
        if not np.all(blank):
            for role, values in arrays.items():
                self._pieces[role].append(values[~blank] if np.any(blank) else values)

    def _mark_invalid(self, contents: Contents) -> None:
        """Mark the rows with an empty cell, and fill the empty ids and clicks."""
        arrays = contents.arrays
        for role, error in self._first_empty.items():
            values = arrays[role]
            empty = values == EMPTY
            # An empty cell stands for no click, unless the column has another way to say so.
            if role != "click" or not values.all():
                arrays["invalid"] = arrays.get("invalid", False) | empty
                contents.fault = contents.fault or error
            if role in ID_ROLES:
                values[empty] = self._ids[role].code_of("")
            elif role == "click":
                values[empty] = 0


def _blank_rows(arrays: dict[str, Array]) -> Any:
    """Return a mask of the rows without a document, a rank or a click: searches without results."""
    if "document" not in arrays or "rank" not in arrays:
        return np.False_
    return (arrays["document"] == EMPTY) & (arrays["rank"] <= 0) & (arrays.get("click", 0) <= 0)


def _is_feature(name: str, in_index: bool) -> bool:
    """Apply the rule for data sets, and leave out any label, session, query or propensity."""
    plain = plain_name(name)
    if plain in (*SESSION.all_names, *QUERY.all_names, *LABEL.all_names):
        return False
    return _PROPENSITY.fullmatch(plain) is None and is_usual_feature(name, in_index)
