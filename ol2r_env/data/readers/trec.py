"""One run or one set of judgments, from a TREC file, a table, records or nested dictionaries."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.data.cleaning.labels import graded
from ol2r_env.data.queries import whole_number
from ol2r_env.data.readers.ranking_tables import DOCUMENT_NAMES
from ol2r_env.data.readers.records import nested_json, table_in_memory, triples
from ol2r_env.data.reading import Reading
from ol2r_env.tables.cells import Column, distinct, is_text
from ol2r_env.tables.detection import Header, binary_kind, plain_name, table_kind
from ol2r_env.tables.reader import TableReader, open_table
from ol2r_env.tables.roles import LABEL, Role, Wanted, no_column
from ol2r_env.tables.table import Table
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, NotNumbersError, existing_path, line_error, listed
from ol2r_env.toolkit.jit import Array

QUERY = Role("query", (("qid", "queryid"), ("query", "topic", "topicid"), ("querytext",)))
DOCUMENT = Role(
    "document",
    (
        *(("docno",), ("docid", "documentid", "corpusid"), ("doc", "document")),
        *((name,) for name in ("pid", "cid", "did", *DOCUMENT_NAMES[5:]) if name != "corpusid"),
    ),
)
_LABEL = Role("label", (*LABEL.usual_names, ("score",)), numeric=True)
_SCORE = Role("score", (("score",),), required=False, numeric=True)
_RANK = Role("rank", (("rank",),), required=False)
# The fields that a line may have. The first is TREC's, and the last two of a run are those of
# ColBERT and MS MARCO.
_RUN_FORMS = (
    "query Q0 document rank score tag",
    "query Q0 document rank score",
    "query document rank score",
    "query document rank",
)
_QRELS_FORMS = "query iteration document label", "query document label"
_LINES_ABOVE_A_HEADER = 10
_OTHER_SPACES = re.compile(r"[^\S\x00-\x7f]|\ufeff")
_SPACE, _HASH, _LF, _CR = b" #\n\r"
Fail = Callable[[int, str], DataError]  # Makes the error for a place and a cause.


class Piece(NamedTuple):
    """Consecutive rows."""

    query_ids: list[str]
    queries: Array  # Each row's index into `query_ids`.
    documents: pa.Array
    values: Array
    places: Array
    ranks: Array | None  # Those that stand beside the scores.


@dataclass(frozen=True)
class Lists:
    """Documents with their values, grouped by query and in trec_eval's order within each.

    Attributes:
        rows: For each query, its first row and the one after its last.
        documents: Each row's document id.
        values: Each row's score or grade.
        places: Each row's line in its file, or its number in its table.
        ranks: Each row's rank, if the source has ranks besides its scores.
        error: Makes the error for one of the places and a cause.
        notices: What the user should be warned of.
    """

    rows: dict[str, tuple[int, int]]
    documents: pa.Array
    values: Array
    places: Array
    ranks: Array | None
    error: Fail
    notices: tuple[str, ...] = ()


def read_run(source: Any, name: str, judged: Iterable[str]) -> Lists:
    """Read a run, which must have one of the `judged` queries, and spell its queries as those."""
    opened, judged = Source(source, f"the run {name}"), list(judged)
    run = joined(opened.pieces(), opened.error, judged)
    if run.rows.keys().isdisjoint(judged):
        raise DataError(
            f"the run {name} has no query that the qrels judge. Ids are compared as text: the "
            f"run has {listed(list(run.rows), 5)}, and the qrels have {listed(judged, 5)}"
        )
    if np.isinf(run.values).any():
        for start, end in run.rows.values():
            _make_finite(run.values[start:end])
    return replace(run, notices=tuple(opened.notices[:1]))


def _make_finite(scores: Array) -> None:
    """Put the infinite ones of a query's falling scores one mean gap beyond the others."""
    finite = scores[np.isfinite(scores)]
    high, low = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)
    gap = (high - low) / (len(finite) - 1) if high > low else 1.0
    np.clip(scores, low - gap, high + gap, out=scores)


class Source:
    """A file, a frame, records, or `{query: {document: value}}`. It holds a run or qrels.

    Args:
        source: Any of those.
        name: What errors call a source that is no file.
        reading: For qrels, the options that find their columns and grade their labels.
    """

    def __init__(self, source: Any, name: str, reading: Reading | None = None) -> None:
        self._reading, self.notices = reading, list[str]()
        self._named = {"query": reading.query, "label": reading.label} if reading else {}
        fields = "qid", "docno", "label" if reading else "score"
        self._table: Table | None
        if isinstance(source, str | os.PathLike):
            self._path = existing_path(source)
            records = nested_json(self._path)
            if records is None:
                self._table = self._open_table()
            else:
                self._table = table_in_memory(records, fields, str(self._path))
            return
        if isinstance(source, Mapping) and all(isinstance(one, Mapping) for one in source.values()):
            source = triples((query, own.items()) for query, own in source.items())
        self._table = table_in_memory(source, fields, name)

    def error(self, place: int, cause: str) -> DataError:
        if self._table:
            return self._table.error(place, cause)
        return line_error(self._path, place, cause)

    def pieces(self) -> Iterator[Piece]:
        """Yield all rows. Their values are scores, or for qrels grades."""
        is_empty = True
        for piece in self._table_pieces(self._table) if self._table else self._text_pieces():
            is_empty = False
            yield piece
        if is_empty:
            name = self._table.source if self._table else self._path
            raise DataError(f"{name} is empty: it has no data rows")

    def _open_table(self) -> Table | None:
        """Open a typed file, or a text file that has a header."""
        path, named = self._path, [plain_name(name) for name in self._named.values() if name]
        if not binary_kind(path):
            lines = islice(TextFile(path).lines(), _LINES_ABOVE_A_HEADER)
            if not any(_is_header(line, named) for line in lines):
                return None
        kind = table_kind(path, [*QUERY.all_names, *named])
        if kind is None or (isinstance(kind, Header) and not kind.line):
            return None
        return open_table(path, kind, {})

    def _table_pieces(self, table: Table) -> Iterator[Piece]:
        roles = (QUERY, DOCUMENT, _LABEL) if self._reading else (QUERY, DOCUMENT, _SCORE, _RANK)
        wanted = Wanted(roles=roles, named=self._named, is_feature=no_column)
        for rows in TableReader().read(table, wanted):
            columns, ranks = rows.columns, None
            if self._reading:
                label = columns["label"]
                values = graded(*label.values("label"), self._reading, label.error, True)
            elif "score" in columns:
                values = _scores(columns["score"])
                with suppress(KeyError, NotNumbersError):
                    ranks = columns["rank"].numbers("")
            elif "rank" in columns:
                values = -_scores(columns["rank"])
            else:
                raise table.error(
                    None, f"a run needs a score or a rank. {wanted.advice(table.names)}"
                )
            names, codes = present_ids(columns["document"], "document")
            if all(name.endswith(".0") for name in names):  # pandas has made floats of the ids.
                names = [whole_number(name) or name for name in names]
            documents = pa.array(names, pa.large_string()).take(codes)
            queries = present_ids(columns["query"], "query")
            yield Piece(*queries, documents, values, columns["query"].places, ranks)

    def _text_pieces(self) -> Iterator[Piece]:
        file, fields, usual = TextFile(self._path), list[str](), 0
        if self._reading:
            self._reading.refuse(("label", "query"), f"{self._path} has no header")
        for chunk in file.chunks():
            if not chunk.isascii():
                spaced = _OTHER_SPACES.sub(" ", chunk.decode(errors="surrogateescape"))
                chunk = spaced.encode(errors="surrogateescape")
            if not chunk.endswith((b"\n", b"\r")):
                chunk += b"\n"
            words, firsts, counts = _split(chunk)
            lines = np.flatnonzero(counts)
            if len(lines):
                if not fields:
                    usual = counts[lines[0]]
                    second = words[2 * firsts[lines[0]] + 2].as_py() if usual > 1 else b""
                    fields = self._form(usual, second)
                self._check_counts(fields, usual, counts[lines], file.line + lines)
                rows = _Fields(self._path, fields, words, firsts[lines], file.line + lines)
                yield rows.piece(self._reading)
            file.line += len(counts)

    def _form(self, count: int, second: bytes) -> list[str]:
        """Return the fields of all lines, given the first line's count and its second word."""
        forms = [form.split() for form in (_QRELS_FORMS if self._reading else _RUN_FORMS)]
        fitting = (one for one in forms if len(one) == count and ("Q0" in one) == (second == b"Q0"))
        return next(fitting, forms[0])

    def _check_counts(self, fields: list[str], usual: int, counts: Array, lines: Array) -> None:
        """Refuse a line with another number of fields. As in trec_eval, a tag may be many words."""
        odd = counts < len(fields) if "tag" in fields else counts != len(fields)
        if odd.any():
            raise self.error(
                lines[odd.argmax()],
                f"the line is cut or garbled: it has {counts[odd.argmax()]} fields, not the "
                f"{len(fields)} of `{' '.join(fields)}`",
            )
        if (odd := counts != usual).any():
            cause = "the line has not as many fields as the first; what follows a tag is not read"
            self.notices.append(str(self.error(lines[odd.argmax()], cause)))


def _is_header(line: str, named: list[str]) -> bool:
    """Return whether a line is a header, or an object of JSON Lines, that names such columns."""
    if line.lstrip().startswith("#"):
        return False
    cells = [*re.split(r"[\s,;|:]+", line), *re.split(r"[\t,;|]", line)]
    names = set(map(plain_name, cells))
    has_query = not names.isdisjoint([*QUERY.all_names, *named])
    has_document = not names.isdisjoint(DOCUMENT.all_names)
    has_number = any(name.isdecimal() for name in names)
    if has_number and not line.lstrip().startswith("{"):
        return has_query and has_document and "q0" not in names
    return has_query or has_document


def present_ids(column: Column, role: str) -> tuple[list[str], Array]:
    """Return a column's distinct ids and each row's index into them. None may be missing."""
    names, codes = column.ids(role)
    if "" in names:
        raise column.error(int((codes == names.index("")).argmax()), f"the {role} id is missing")
    return names, codes


def _scores(column: Column) -> Array:
    """Return a column's numbers, which may be infinite."""
    cells = column.cells
    if pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False).astype(float)
    else:
        if is_text(cells):  # A table's rules refuse `inf`, but take a sentinel.
            cells = pc.replace_substring_regex(cells, r"(?i)inf(inity)?$", str(limits.SENTINEL))
        values = replace(column, cells=cells).numbers(f"Each row needs a {column.name}")
        values = np.where(np.abs(values) == limits.SENTINEL, np.copysign(np.inf, values), values)
    if (odd := _unusable(values)).any():
        raise column.error(int(odd.argmax()), f"the {column.name} is missing or too large")
    return values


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
    """The lines of one chunk of text, each of which has all the `fields`."""

    path: Path
    fields: list[str]
    words: pa.Array
    firsts: Array
    lines: Array

    def piece(self, reading: Reading | None) -> Piece:
        ranks = None
        if reading:
            labels = distinct(self._texts("label"))
            values = graded(*labels, reading, self._at, True)
        else:
            ranks = self._numbers("rank")
            if "Q0" not in self.fields and (odd := ranks != ranks.round()).any():
                advice = "If it is a score, put a header such as `qid docno score` above the lines"
                raise self._error("rank", int(odd.argmax()), f"is no whole number. {advice}")
            values, ranks = (
                (self._numbers("score"), ranks) if "score" in self.fields else (-ranks, None)
            )
        queries = distinct(self._texts("query"))
        return Piece(*queries, self._texts("document"), values, self.lines, ranks)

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
        return self.words.take(2 * (self.firsts + self.fields.index(field)))

    def _error(self, field: str, row: int, failure: str) -> DataError:
        cell = self._cells(field)[row].as_py()[:40].decode(errors="replace")
        return self._at(row, f"the line is cut or garbled: the {field} {cell!r} {failure}")

    def _at(self, row: int, cause: str) -> DataError:
        return line_error(self.path, self.lines[row], cause)


def _unusable(values: Array) -> Array:
    return ~(np.abs(values) < limits.FLOAT32_OVERFLOW) & ~np.isinf(values)


def joined(pieces: Iterator[Piece], error: Fail, known: Iterable[str]) -> Lists:
    """Join the pieces, and sort each query by falling value and then by falling document id.

    Query ids that stand for one whole number, as 3 and 3.0 do, take the spelling that is `known`
    or else comes first.
    """
    spellings = {whole_number(query) or query: query for query in known}
    index: dict[str, int] = {}
    parts = []
    for piece in pieces:
        ids = [
            spellings.setdefault(whole_number(query) or query, query) for query in piece.query_ids
        ]
        numbers = [index.setdefault(query, len(index)) for query in ids]
        queries = np.array(numbers, np.int32)[piece.queries]
        ranks = None if piece.ranks is None else piece.ranks.astype(np.float32)
        parts.append((queries, piece.values, piece.places, piece.documents, ranks))
    *columns, texts, ranked = zip(*parts, strict=True)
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
    ranks = None if any(one is None for one in ranked) else np.concatenate(ranked)[order]
    return Lists(rows, documents.take(order), values, places[order], ranks, error)
