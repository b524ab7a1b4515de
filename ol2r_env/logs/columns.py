"""The roles of a log's columns, and those columns as whole arrays."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ol2r_env.data.limits import MISSING
from ol2r_env.data.readers.detection import plain_name
from ol2r_env.data.readers.tables.roles import (
    LABEL,
    Role,
    Wanted,
    every_column,
    is_usual_feature,
    no_column,
)
from ol2r_env.data.reading import Reading
from ol2r_env.logs import stored
from ol2r_env.toolkit.jit import Array

if TYPE_CHECKING:  # The readers of tables import pyarrow, so they are imported on first use.
    from ol2r_env.data.readers.tables.cells import Column

_SESSION = Role(
    "session",
    (
        ("searchid", "srchid", "requestid", "impressionid", "serpid"),
        ("session", "sessionid", "impression"),
    ),
    stand_in="query",
)
_QUERY = Role("query", (("qid", "queryid"), ("query", "querytext", "searchterm")), required=False)
_DOCUMENT = Role(
    "document",
    (
        ("docid", "documentid", "docno"),
        ("document", "doc"),
        ("itemid", "productid", "listingid", "articleid", "propid", "sku"),
        ("item", "product", "url"),
    ),
    required=False,
)
_RANK = Role("rank", (("rank", "position", "pos"),), numeric=True)
_CLICK = Role(
    "click", (("click", "clicked", "isclick", "isclicked", "clickbool"), ("clicks",)), numeric=True
)
_POLICY = Role(
    "policy",
    (
        ("policy", "policyid", "policyversion"),
        ("ranker", "rankerid", "rankerversion", "modelversion"),
    ),
    required=False,
)
_LOG_ROLES = (_SESSION, _QUERY, _DOCUMENT, _RANK, _CLICK, _POLICY)
ROLES = tuple(role.name for role in _LOG_ROLES)
ID_ROLES = tuple(role.name for role in _LOG_ROLES if not role.numeric)

#: For each role, the column that the user named, or None.
Named = dict[str, str | None]

_ALLOWED = {"click": "0 or 1", "rank": f"a whole number from 0 or 1 to {stored.MAX_RANK:,}"}
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")


class Ids:
    """Numbers the ids of one role from 0, so that 3, 3.0 and '3' get the same code."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._codes: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._codes)

    def names(self, codes: Array) -> Array:
        return np.array(list(self._codes), object)[codes]

    def quoted(self, code: int) -> str:
        """Return one id as a message shows it."""
        return repr(list(self._codes)[code])

    def encode(self, column: Column) -> Array:
        """Return the code of each row's id. Only a policy may be missing."""
        names, rows = column.ids(self._role)
        if not all(map(str.isdecimal, names)):
            names = [self._usual_spelling(name) for name in names]
            if "" in names and self._role != "policy":
                row = int((rows == names.index("")).argmax())
                raise column.error(row, f"the {self._role} id is missing")
        return self._codes_of(names)[rows]

    def encode_integers(self, ids: Array) -> Array:
        """Return the codes of ids that come from no table."""
        import pyarrow as pa

        from ol2r_env.data.readers.tables.cells import distinct

        values, rows = distinct(pa.array(ids))
        return self._codes_of(list(map(str, values)))[rows]

    def _codes_of(self, names: list[str]) -> Array:
        codes = self._codes
        return np.array([codes.setdefault(name, len(codes)) for name in names], np.int32)

    def _usual_spelling(self, name: str) -> str:
        # "null" or "none" may be what somebody searched for.
        if name == "<NA>" or (self._role != "query" and name.lower() in MISSING):
            return ""
        whole = _WHOLE_NUMBER.fullmatch(name)
        return whole[1] if whole else name


@dataclass
class Contents:
    """A log or a table of documents, read whole.

    Attributes:
        arrays: The column of each role. Ids are given as their codes.
        features: A row for each row of the table, or None if it has no features.
        roles: The name of each role's column.
        left_out: The names of the columns that were not read.
        records: For each part file, what ol2r noted in it, or None if ol2r did not write it.
    """

    arrays: dict[str, Array]
    features: Array | None
    feature_names: tuple[str, ...]
    roles: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    records: list[stored.Record | None] = field(default_factory=list)


def read_log(
    source: Any, named: Named, reading: Reading, ids: dict[str, Ids], has_features: bool
) -> Contents:
    """Read a log, and its features if it `has_features`. Its ids are added to `ids`."""
    wanted = Wanted(
        roles=_LOG_ROLES,
        named=named,
        features=reading.features if has_features else None,
        ignore=reading.ignore,
        is_feature=_is_feature if has_features else no_column,
        options=("features", "ignore"),
    )
    return _read(source, _CLICK, wanted, wanted, ids, np.float32)


def read_documents(source: Any, named: Named, reading: Reading, ids: dict[str, Ids]) -> Contents:
    """Read a table of features by query and document, or by document alone."""
    wanted = Wanted(
        roles=(_QUERY, replace(_DOCUMENT, required=True)),
        named=named,
        named_may_be_absent=True,
        features=reading.features,
        ignore=reading.ignore,
        is_feature=_is_feature,
        options=("features", "ignore"),
    )
    if_stored = wanted
    if not reading.given:  # The features that ol2r stored count, whatever their names look like.
        own_names = {"query": "query", "document": "document"}
        if_stored = replace(wanted, named=own_names, is_feature=every_column)
    return _read(source, _DOCUMENT, wanted, if_stored, ids, np.float64)


def _read(
    source: Any, known_by: Role, usual: Wanted, if_stored: Wanted, ids: dict[str, Ids], dtype: type
) -> Contents:
    """Read all parts of a table, whose header has a column of the role `known_by`.

    `if_stored` takes the place of `usual` for a file that ol2r wrote.
    """
    from ol2r_env.data.readers.tables.reader import TableReader, open_tables

    expected = known_by.all_names
    if named := usual.named.get(known_by.name):
        expected.append(named)
    reader = TableReader()
    records: list[stored.Record | None] = []
    pieces: dict[str, list[Array]] = defaultdict(list)
    for table in open_tables(source, expected):
        record = stored.record_of(table.source) if isinstance(table.source, Path) else None
        wanted = if_stored if record else usual
        found = reader.find(table, wanted)
        if records and found.roles.keys() != reader.roles.keys():
            raise table.error(None, "its columns differ from those of the parts before it")
        records.append(record)
        for rows in reader.read(table, wanted, found):
            for role, column in rows.columns.items():
                if role in ID_ROLES:
                    pieces[role].append(ids[role].encode(column))
                else:
                    pieces[role].append(_whole_numbers(role, column))
            if rows.feature_values:
                pieces["features"].append(rows.features(dtype))
    # Each list of pieces is freed as soon as it is joined.
    arrays = {role: np.concatenate(pieces.pop(role)) for role in list(pieces)}
    features = arrays.pop("features", None)
    names = tuple(reader.feature_names)
    return Contents(arrays, features, names, reader.roles, reader.left_out, records)


def _whole_numbers(role: str, column: Column) -> Array:
    values = column.numbers(f"The {role} must be {_ALLOWED[role]}")
    allowed = (values >= 0) & (values <= stored.MAX_RANK) & (values == values.round())
    if not allowed.all():
        row = int(allowed.argmin())
        got = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
        raise column.error(row, f"the {role} is {got}, but must be {_ALLOWED[role]}")
    return values.astype(np.int16)


def _is_feature(name: str, in_index: bool) -> bool:
    """Apply the rule for data sets. A label of any name or a second session is no feature."""
    if plain_name(name) in (*_SESSION.all_names, *LABEL.all_names):
        return False
    return is_usual_feature(name, in_index)
