"""Runs, judgments and texts that come as dictionaries, as records or as one JSON object."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ol2r_env.tables.detection import binary_kind
from ol2r_env.tables.table import FrameTable, Table
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, line_error
from ol2r_env.toolkit.limits import id_text

_NESTED_OBJECT = re.compile(r'\s*\{\s*"[^"]*"\s*:\s*\{')


def table_in_memory(source: Any, fields: Sequence[str], name: str) -> Table:
    """Return a frame, a dictionary of columns, or records as a table that errors call `name`.

    A record is a dictionary, a named tuple, or a plain tuple of the given `fields`.
    """
    is_frame = any(hasattr(source, key) for key in ("collect_schema", "iloc", "__arrow_c_stream__"))
    if isinstance(source, Iterable) and not (is_frame or isinstance(source, Mapping)):
        source = _columns([_as_dictionary(record, fields, name) for record in source], name)
    table = FrameTable(source)
    table.source = name
    return table


def _as_dictionary(record: Any, fields: Sequence[str], name: object) -> Mapping[str, Any]:
    if isinstance(record, Mapping):
        return record
    if hasattr(record, "_asdict"):
        return record._asdict()
    if isinstance(record, tuple | list) and len(record) == len(fields):
        return dict(zip(fields, record, strict=True))
    raise DataError(
        f"{name}: a record must be a dictionary, a named tuple or ({', '.join(fields)}), "
        f"got {repr(record)[:60]}"
    )


def _columns(records: list[Mapping[str, Any]], name: object) -> dict[str, list[Any]]:
    """Return a column for each key. One that has other values than numbers becomes text."""
    if not records:
        raise DataError(f"{name} is empty: it has no data rows")
    columns = {}
    for key in dict.fromkeys(key for record in records for key in record):
        values = [record.get(key) for record in records]
        kinds = set(map(type, values)) - {type(None)}
        if len(kinds) > 1 or not all(issubclass(kind, Real) for kind in kinds):
            values = [id_text(value).encode(errors="replace").decode() for value in values]
        columns[str(key)] = values
    return columns


def triples(pairs: Iterable[tuple[Any, Iterable[tuple[Any, Any]]]]) -> list[tuple[str, str, Any]]:
    """Return a record for each document, given each query with its documents and their values."""
    return [(id_text(query), id_text(doc), value) for query, own in pairs for doc, value in own]


def nested_json(path: Path) -> list[tuple[str, str, Any]] | None:
    """Return the records of a file that holds `{query: {document: value}}`, or else None."""
    file = TextFile(path)
    if binary_kind(path) or not _NESTED_OBJECT.match(file.text(limits.MAX_CELL_BYTES)):
        return None
    text = file.text().strip()
    try:
        # As pairs, the objects keep a repeated key, which is then found like any other repeat.
        pairs, end = json.JSONDecoder(object_pairs_hook=tuple).raw_decode(text)
    except (ValueError, RecursionError) as error:
        cause = f"the JSON is cut or garbled: {getattr(error, 'msg', error)}"
        raise line_error(path, getattr(error, "lineno", 1), cause) from None
    if end < len(text) or not all(isinstance(own, tuple) for _, own in pairs):
        return None  # These may be JSON Lines.
    return triples(pairs)
