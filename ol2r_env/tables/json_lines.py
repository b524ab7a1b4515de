"""JSON Lines files, which pyarrow parses a few megabytes at a time."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.tables.table import Batch, Table
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import limits

_BYTES_AT_ONCE = 2**22
_VALUES_AT_ONCE = 2**24
_MOST_KEYS = limits.MAX_FEATURE_ID + 1000  # Some keys are no features.
_ESCAPED = re.compile(r"\\.")
_TEXT_OR_NO_BRACKET = re.compile(r'"[^"]*"?|[^"\[\]{}]+')
_LIST_FROM_NULL = re.compile(rb"\[\s*null")
_GARBLED = "the JSON Lines are cut or garbled"
_NOT_ONE_OBJECT = "JSON Lines must have one whole object on each line"
_Lines = dict[int, str]  # The text of each line, by the line's number.


class JsonTable(Table):
    """One JSON object to a line. A key that an object lacks is a missing value."""

    unit = "line"

    def __init__(self, path: Path) -> None:
        self.source = self._path = path
        self._keys: set[str] = set()
        self._types: dict[str, pa.DataType] = {}
        for lines in self._chunks():
            self._check_limits(lines)
            for rows, _ in self._parsed(lines):
                for field in rows.schema:
                    known = self._types.get(field.name, pa.null())
                    self._types[field.name] = _with_all_keys(known, field.type)
        self.names = list(self._types)

    def type_of(self, column: int) -> pa.DataType:
        return self._types[self.names[column]]

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        names = [self.names[i] for i in columns]
        for lines in self._chunks():
            for rows, numbers in self._parsed(lines):
                present, arrays = set(rows.schema.names), []
                for name in names:
                    cells = rows[name].combine_chunks() if name in present else pa.nulls(len(rows))
                    arrays.append(_widened(cells, self._types[name]))
                yield Batch(pa.record_batch(arrays, names=names), np.array(numbers))

    def _chunks(self) -> Iterator[_Lines]:
        file, size = TextFile(self._path), 0
        lines: _Lines = {}
        for line in file.lines(strict=True):
            text = line.strip()
            if text.strip("\x1a"):  # DOS programs end a file with this character.
                lines[file.line] = text
                size += len(line)
            if size > _BYTES_AT_ONCE:
                yield lines
                lines, size = {}, 0
        if lines:
            yield lines

    def _check_limits(self, lines: _Lines) -> None:
        """Refuse what would overflow pyarrow's stack, or the memory."""
        for number, line in lines.items():
            opened = line.count("[") + line.count("{")
            if opened > 1 or not line.endswith("}"):
                self._check_nesting(number, line)
        self._keys.update(_keys_in("\n".join(lines.values())))
        if len(self._keys) > _MOST_KEYS:
            raise self.error(
                None,
                f"its objects have over {_MOST_KEYS} different keys, past the limit of "
                f"{limits.MAX_FEATURE_ID} features",
            )

    def _check_nesting(self, number: int, line: str) -> None:
        brackets = _TEXT_OR_NO_BRACKET.sub("", _ESCAPED.sub("", line))
        depths = [0, *accumulate(1 if bracket in "[{" else -1 for bracket in brackets)]
        if max(depths) > limits.MAX_NESTING:
            cause = f"its lists or objects are nested past the limit of {limits.MAX_NESTING} levels"
            raise self.error(number, cause)
        if depths[-1]:  # pyarrow would go on nesting in the next line.
            raise self.error(number, f"{_GARBLED}: they must have one whole object on each line")

    def _parsed(self, lines: _Lines) -> Iterator[tuple[pa.Table, list[int]]]:
        """Yield the objects as tables, with the numbers of their lines.

        Every key takes room in every row, so the more keys there are, the fewer rows a table has.
        """
        numbers, step = list(lines), _VALUES_AT_ONCE // max(1, len(self._keys))
        for start in range(0, len(numbers), step):
            some = numbers[start : start + step]
            yield self._parse({number: lines[number] for number in some}), some

    def _parse(self, lines: _Lines) -> pa.Table:
        from pyarrow.json import ParseOptions, ReadOptions, read_json

        text = "\n".join(lines.values()).encode()
        if _LIST_FROM_NULL.search(text):  # pyarrow loses such a null, and shifts the other values.
            return self._parse_in_python(lines)
        options = ReadOptions(use_threads=False, block_size=len(text) + 1)
        try:
            rows = read_json(pa.BufferReader(text), options)
            # Text that looks like a date in these lines may not in the next ones.
            if dates := [f.name for f in rows.schema if pa.types.is_timestamp(f.type)]:
                as_text = ParseOptions(pa.schema([(name, pa.string()) for name in dates]))
                rows = read_json(pa.BufferReader(text), options, as_text).select(rows.schema.names)
        except pa.ArrowException:
            return self._parse_in_python(lines)
        if len(rows) != len(lines):
            raise self.error(min(lines), _NOT_ONE_OBJECT)
        return rows

    def _parse_in_python(self, lines: _Lines) -> pa.Table:
        """Parse what pyarrow cannot, such as a key with values of two types, or name the fault."""
        objects = []
        for number, line in lines.items():
            try:
                objects.append(json.loads(line, object_pairs_hook=_record))
            except ValueError as error:
                cause = error.msg if isinstance(error, json.JSONDecodeError) else error
                raise self.error(number, f"{_GARBLED}: {cause}") from None
            if not isinstance(objects[-1], dict):
                raise self.error(number, _NOT_ONE_OBJECT)
        return pa.table(_by_key(objects))


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


def _keys_in(text: str) -> list[str]:
    """Return the distinct keys in JSON text, without building a column for any of them."""
    if "\\" in text:  # Respell the escapes, so that every quote opens or closes a string.
        text = text.replace("\\\\", r"\u005c").replace('\\"', r"\u0022")
    pieces = pc.split_pattern(pa.array([text]), '"').flatten()
    places = np.arange(1, len(pieces) - 1, 2)
    is_key = pc.starts_with(pc.ascii_ltrim_whitespace(pieces.take(places + 1)), ":")
    return pieces.take(places).filter(is_key).unique().to_pylist()


def _by_key(objects: list[dict[str, Any]]) -> dict[str, pa.Array]:
    keys = dict.fromkeys(key for one in objects for key in one)
    return {_as_text(key): _column([one.get(key) for one in objects]) for key in keys}


def _column(values: list[Any]) -> pa.Array:
    """Return JSON values as a column, in which those of mixed types become text, as in CSV."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {dict} and any(values):
        fields = _by_key([value or {} for value in values])
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))
    if kinds == {list}:
        offsets = [0, *accumulate(len(value or ()) for value in values)]
        items = _column([item for value in values for item in value or ()])
        return pa.ListArray.from_arrays(offsets, items)
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return pa.array([None if value is None else _as_text(value) for value in values])


def _as_text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value)
    return text.encode(errors="backslashreplace").decode()


def _with_all_keys(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    """Return the type of a column whose records have the keys of both types."""
    if pa.types.is_struct(one) and pa.types.is_struct(other):
        fields = {field.name: field.type for field in one}
        for field in other:
            fields[field.name] = _with_all_keys(fields.get(field.name, pa.null()), field.type)
        return pa.struct(fields)
    if pa.types.is_list(one) and pa.types.is_list(other):
        return pa.list_(_with_all_keys(one.value_type, other.value_type))
    return other if pa.types.is_null(one) else one


def _widened(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    """Give records the keys of `kind` that only other lines have."""
    if cells.type == kind:
        return cells
    if pa.types.is_null(cells.type):
        return pa.nulls(len(cells), kind)
    if pa.types.is_struct(cells.type) and pa.types.is_struct(kind):
        own = dict(zip([field.name for field in cells.type], cells.flatten(), strict=True))
        arrays = [_widened(own.get(f.name, pa.nulls(len(cells))), f.type) for f in kind]
        return pa.StructArray.from_arrays(arrays, [field.name for field in kind])
    if pa.types.is_list(cells.type) and pa.types.is_list(kind):
        return pa.ListArray.from_arrays(cells.offsets, _widened(cells.values, kind.value_type))
    return cells
