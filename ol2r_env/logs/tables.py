"""The columns of a log, or of its documents, as arrays. It imports pyarrow."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ol2r_env.data import DataError
from ol2r_env.data.limits import MISSING
from ol2r_env.data.queries import id_text
from ol2r_env.data.readers.tables.cells import Numbers, distinct, has_lost_digits
from ol2r_env.data.readers.tables.opening import open_tables
from ol2r_env.data.readers.tables.roles import HOW_TO_NAME
from ol2r_env.data.readers.tables.table import Table
from ol2r_env.data.reading import listed
from ol2r_env.logs import stored
from ol2r_env.logs.roles import IDS, Naming
from ol2r_env.toolkit.jit import Array

_ALLOWED = {"click": "0 or 1", "rank": f"a whole number from 0 or 1 to {stored.MAX_RANK:,}"}
_WHOLE = re.compile(r"(-?\d+)\.0+")


class Ids:
    """Numbers ids from 0, with one spelling for each, so that 3, 3.0 and '3' are the same."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._codes: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._codes)

    def names(self, codes: Array) -> Array:
        return np.array(list(self._codes), object)[codes]

    def name(self, code: int) -> str:
        return repr(list(self._codes)[code])

    def encode(self, column: Any, error: Callable[[int, str], Exception] = Exception) -> Array:
        column, known = pa.array(column) if isinstance(column, np.ndarray) else column, self._codes
        if pa.types.is_nested(column.type):
            raise error(0, f"the {self._role} column holds {column.type}; a row is one document")
        values, rows = distinct(column)
        if pa.types.is_integer(column.type) and not column.null_count:
            names = list(map(str, values))
        else:
            names = [self._spelled(value) for value in values]
            for code, (value, name) in enumerate(zip(values, names, strict=True)):
                lossy = has_lost_digits(value, column)
                if lossy or (not name and self._role != "policy"):
                    cause = "a float that has lost digits; store it as text" if lossy else "missing"
                    raise error(int((rows == code).argmax()), f"the {self._role} id is {cause}")
        return np.array([known.setdefault(name, len(known)) for name in names], np.int32)[rows]

    def _spelled(self, value: Any) -> str:
        name = id_text(value).strip()
        # "null" or "none" may be what somebody searched for.
        if name == "<NA>" or (self._role != "query" and name.lower() in MISSING):
            return ""
        return whole[1] if (whole := _WHOLE.fullmatch(name)) else name


@dataclass
class Contents:
    """Whole columns by role, and what became of the table's own."""

    arrays: dict[str, Array] = field(default_factory=dict)
    features: Array | None = None
    feature_names: tuple[str, ...] = ()
    roles: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    records: list[stored.Record | None] = field(default_factory=list)


def read_columns(
    source: Any, naming: Naming, ids: dict[str, Ids], *, is_log: bool, with_features: bool = True
) -> Contents:
    """Read a log or a table of documents. Features are float64 in the latter, else float32."""
    result = Contents()
    parts: dict[str, list[Array]] = defaultdict(list)
    for table in open_tables(source, naming.expected("click" if is_log else "document")):
        record = stored.record_of(table.source) if isinstance(table.source, Path) else None
        try:
            found = (naming.of_log if is_log else naming.of_documents)(table.names)
            features = naming.features(table.names, found, list(table.index)) * with_features
        except DataError as error:
            raise table.error(None, str(error)) from None
        if record and not (is_log or naming.reading.given):  # Whatever their names look like.
            found, features = {"query": 0, "document": 1}, list(range(2, len(table.names)))
        if result.records and found.keys() != result.roles.keys():
            raise table.error(None, "its columns differ from those of the parts before it")
        result.records.append(record)
        result.roles = {role: table.names[i] for role, i in found.items()}
        used = [*found.values(), *features]
        result.left_out = [name for i, name in enumerate(table.names) if i not in used]
        try:
            _read(table, found, features, ids, result, parts)
        except DataError as error:
            how = "Choose columns with features= and ignore= (--features, --ignore)"
            raise DataError(str(error).replace(HOW_TO_NAME, how)) from None
    for role in list(parts):
        result.arrays[role] = np.concatenate(parts.pop(role))
    result.features = result.arrays.pop("features", None)
    return result


def _read(
    table: Table,
    found: dict[str, int],
    features: list[int],
    ids: dict[str, Ids],
    result: Contents,
    parts: dict[str, list[Array]],
) -> None:
    columns, numbers = sorted([*found.values(), *features]), Numbers(table)
    numeric = {*features, *(i for role, i in found.items() if role not in IDS)}
    for batch, places in table.batches(columns, numeric):
        cells = dict(zip(columns, batch.columns, strict=True))

        def error(row: int, cause: str, places: Array = places) -> DataError:
            return table.error(places[row], cause)

        for role, i in found.items():
            if role in IDS:
                parts[role].append(ids[role].encode(cells[i], error))
                continue
            try:
                values = numbers.read(table.names[i], cells[i], places)
            except DataError as refusal:  # Its advice is for features.
                cause = str(refusal).partition(". Write NULL")[0].partition(". The columns")[0]
                raise DataError(f"{cause}. The {role} must be {_ALLOWED[role]}") from None
            bad = ~((values >= 0) & (values <= stored.MAX_RANK)) | (values != values.round())
            if bad.any():
                row = int(bad.argmax())
                got = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
                raise error(row, f"the {role} is {got}, but must be {_ALLOWED[role]}")
            parts[role].append(values.astype(np.int16))
        pairs = [p for i in features for p in numbers.spread(table.names[i], cells[i], places)]
        named = dict(pairs)
        if len(named) < len(pairs):
            raise table.error(None, "the name of a feature column is repeated")
        if len(next(iter(parts.values()))) == 1:
            result.feature_names = tuple(named)
        if odd := sorted(named.keys() ^ set(result.feature_names)):
            raise table.error(None, f"only some parts have the features {listed(odd, 12)}")
        if named:
            with np.errstate(over="ignore"):
                kind = np.float32 if "click" in found else np.float64
                parts["features"].append(np.array([named[n] for n in result.feature_names], kind).T)
    numbers.finish()
