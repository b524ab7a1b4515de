"""One run or one set of judgments, from a TREC file, a table or nested dictionaries."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.tables.cells import distinct
from ol2r_env.tables.detection import Header, binary_kind, plain_name, table_kind
from ol2r_env.tables.reader import TableReader, open_table
from ol2r_env.tables.roles import LABEL, Role, Wanted, no_column
from ol2r_env.tables.table import FrameTable, Table
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, existing_path, line_error
from ol2r_env.toolkit.jit import Array

_QUERY = Role("query", (("qid", "queryid"), ("query", "topic", "topicid")))
_DOCUMENT = Role("document", (("docno",), ("docid", "documentid", "corpusid"), ("doc", "document")))
_LINES_ABOVE_A_HEADER = 10
_OTHER_SPACES = re.compile(r"[^\S\x00-\x7f]|\ufeff")
_SPACE, _HASH, _LF, _CR = b" #\n\r"


class Kind(NamedTuple):
    """What a run or a qrels file holds.

    Attributes:
        fields: The fields of a line. The query is the first, and the document the third.
        value: The field that is read as a number, as the role that finds it in a table.
    """

    fields: tuple[str, ...]
    value: Role


RUN = Kind(
    ("query", "Q0", "document", "rank", "score", "tag"), Role("score", (("score",),), numeric=True)
)
QRELS = Kind(
    ("query", "iteration", "document", "label"),
    Role("label", (*LABEL.usual_names, ("score",)), numeric=True),
)


class _Piece(NamedTuple):
    """Consecutive rows."""

    query_ids: list[str]
    queries: Array  # Each row's index into `query_ids`.
    documents: pa.Array
    values: Array
    places: Array


@dataclass(frozen=True)
class Lists:
    """Documents with their values, grouped by query and in trec_eval's order within each.

    Attributes:
        rows: For each query, its first row and the one after its last.
        documents: Each row's document id.
        values: Each row's score or label.
        places: Each row's line in its file, or its number in its table.
        error: Makes the error for one of those places and a cause.
    """

    rows: dict[str, tuple[int, int]]
    documents: pa.Array
    values: Array
    places: Array
    error: Callable[[int, str], DataError]


def read_lists(source: Any, kind: Kind, name: str) -> Lists:
    """Read a file, a frame, or `{query: {document: value}}`. Errors call the last two `name`."""
    if not isinstance(source, str | os.PathLike):
        frame = _frame(source, kind)
        frame.source = name
        return _sorted(_table_pieces(frame, kind), frame.error, name)
    path = existing_path(source)
    if table := _as_table(path):
        return _sorted(_table_pieces(table, kind), table.error, path)
    return _sorted(_text_pieces(path, kind), lambda line, why: line_error(path, line, why), path)


def _frame(source: Any, kind: Kind) -> Table:
    if isinstance(source, Mapping) and all(isinstance(one, Mapping) for one in source.values()):
        source = {
            "qid": [str(query) for query, own in source.items() for _ in own],
            "docno": [str(document) for own in source.values() for document in own],
            kind.value.name: [value for own in source.values() for value in own.values()],
        }
    return FrameTable(source)


def _as_table(path: Path) -> Table | None:
    """Open a typed file, or a text file whose header names the queries and the documents."""
    if not binary_kind(path) and not any(map(_is_header, _first_lines(path))):
        return None
    kind = table_kind(path, _QUERY.all_names)
    if kind is None or (isinstance(kind, Header) and not kind.line):
        return None
    return open_table(path, kind, {})


def _first_lines(path: Path) -> Iterator[str]:
    lines = islice(TextFile(path).lines(), _LINES_ABOVE_A_HEADER)
    return (line for line in lines if not line.lstrip().startswith("#"))


def _is_header(line: str) -> bool:
    """Return whether a line is a header, or the object of JSON Lines, with those two columns."""
    names = set(map(plain_name, re.split(r"[\s,;|:]+", line)))
    return all(names.intersection(role.all_names) for role in (_QUERY, _DOCUMENT))


def _table_pieces(table: Table, kind: Kind) -> Iterator[_Piece]:
    wanted = Wanted(roles=(_QUERY, _DOCUMENT, kind.value), is_feature=no_column)
    for rows in TableReader().read(table, wanted):
        ids = {}
        for role in ("query", "document"):
            names, codes = ids[role] = rows.columns[role].ids(role)
            if "" in names:
                row = int((codes == names.index("")).argmax())
                raise rows.columns[role].error(row, f"the {role} id is missing")
        column, needed = rows.columns[kind.value.name], f"Each row needs a {kind.value.name}"
        values = column.numbers(needed)
        if (odd := _unusable(values)).any():
            raise column.error(int(odd.argmax()), f"the {kind.value.name} is missing or too large")
        names, codes = ids["document"]
        documents = pa.array(names, pa.large_string()).take(codes)
        yield _Piece(*ids["query"], documents, values, column.places)


def _text_pieces(path: Path, kind: Kind) -> Iterator[_Piece]:
    file, width = TextFile(path), len(kind.fields)
    for chunk in file.chunks():
        if not chunk.isascii():
            spaced = _OTHER_SPACES.sub(" ", chunk.decode(errors="surrogateescape"))
            chunk = spaced.encode(errors="surrogateescape")
        if not chunk.endswith((b"\n", b"\r")):
            chunk += b"\n"
        words, firsts, counts = _split(chunk)
        lines = np.flatnonzero(counts)
        odd = lines[counts[lines] != width]
        if len(odd):
            cause = (
                f"the line is cut or garbled: it has {counts[odd[0]]} fields, not the {width} of "
                f"`{' '.join(kind.fields)}`"
            )
            raise line_error(path, file.line + odd[0], cause)
        if len(lines):
            yield _Fields(path, kind, words, firsts[lines], file.line + lines).piece()
        file.line += len(counts)


def _split(chunk: bytes) -> tuple[pa.Array, Array, Array]:
    """Split whole lines at white space, without copying them.

    Returns:
        An array that holds word `i` at index `2 * i`, with the gaps in between. Then, for each
        line, the number of its first word and its count of words, which is 0 for a comment.
    """
    text = np.frombuffer(chunk, np.uint8)
    edges = np.flatnonzero(np.diff(text > _SPACE, prepend=False))
    buffers = [None, pa.py_buffer(edges.astype(np.int64, copy=False)), pa.py_buffer(chunk)]
    words = pa.Array.from_buffers(pa.large_binary(), max(0, len(edges) - 1), buffers)
    ends_line = text == _LF
    if b"\r" in chunk:
        ends_line |= (text == _CR) & ~np.append(ends_line[1:], False)
    afters = np.searchsorted(edges, np.flatnonzero(ends_line), "right") // 2
    counts = np.diff(afters, prepend=0)
    firsts = afters - counts
    filled = np.flatnonzero(counts)
    counts[filled[text[edges[2 * firsts[filled]]] == _HASH]] = 0
    return words, firsts, counts


@dataclass
class _Fields:
    """The lines of one chunk of text, each of which has all the fields of its kind."""

    path: Path
    kind: Kind
    words: pa.Array
    firsts: Array
    lines: Array

    def piece(self) -> _Piece:
        if "rank" in self.kind.fields:
            self._numbers("rank")  # It is not used, but shows a line whose fields have shifted.
        values = self._numbers(self.kind.value.name)
        queries = distinct(self._texts("query"))
        return _Piece(*queries, self._texts("document"), values, self.lines)

    def _texts(self, field: str) -> pa.Array:
        return self._cast(field, pa.large_string(), "is not UTF-8; save the file as UTF-8")

    def _numbers(self, field: str) -> Array:
        values = self._cast(field, pa.float64(), "is not a number").to_numpy()
        if (odd := _unusable(values)).any():
            raise self._error(field, int(odd.argmax()), "is not a finite number in float32")
        return values

    def _cast(self, field: str, to: pa.DataType, failure: str) -> pa.Array:
        cells = self._cells(field)
        try:
            return cells.cast(to)
        except pa.ArrowInvalid:
            for row in range(len(cells)):
                try:
                    cells.slice(row, 1).cast(to)
                except pa.ArrowInvalid:
                    raise self._error(field, row, failure) from None
            raise

    def _cells(self, field: str) -> pa.Array:
        return self.words.take(2 * (self.firsts + self.kind.fields.index(field)))

    def _error(self, field: str, row: int, failure: str) -> DataError:
        cell = self._cells(field)[row].as_py()[:40].decode(errors="replace")
        cause = f"the line is cut or garbled: the {field} {cell!r} {failure}"
        return line_error(self.path, self.lines[row], cause)


def _unusable(values: Array) -> Array:
    return ~(np.abs(values) < limits.FLOAT32_OVERFLOW)


def _sorted(pieces: Iterator[_Piece], error: Callable[[int, str], DataError], name: Any) -> Lists:
    """Join the pieces, and sort each query by falling value and then by falling document id."""
    index: dict[str, int] = {}
    parts = []
    for piece in pieces:
        numbers = [index.setdefault(query, len(index)) for query in piece.query_ids]
        queries = np.array(numbers, np.int32)[piece.queries]
        parts.append((queries, piece.values, piece.places.astype(np.uint32), piece.documents))
    if not parts:
        raise DataError(f"{name} is empty: it has no data rows")
    *columns, texts = zip(*parts, strict=True)
    queries, values, places = map(np.concatenate, columns)
    documents = pa.concat_arrays(texts)

    steps = np.diff(queries)
    if ((steps > 0) | ((steps == 0) & (values[1:] <= values[:-1]))).all():
        order = np.arange(len(values))  # Most files are sorted but for their ties.
    else:
        order = np.lexsort((-values, queries))
        queries, values = queries[order], values[order]
    as_before = np.append(False, (values[1:] == values[:-1]) & (queries[1:] == queries[:-1]))
    tied = np.flatnonzero(as_before | np.append(as_before[1:], False))
    ties = pa.table({"tie": np.cumsum(~as_before[tied]), "id": documents.take(order[tied])})
    by_id = pc.sort_indices(ties, [("tie", "ascending"), ("id", "descending")])
    order[tied] = order[tied[by_id.to_numpy()]]

    bounds = np.searchsorted(queries, np.arange(len(index) + 1)).tolist()
    rows = {query: (bounds[i], bounds[i + 1]) for query, i in index.items()}
    return Lists(rows, documents.take(order), values, places[order], error)
