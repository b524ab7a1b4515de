"""The reader of LETOR/SVMlight files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ol2r_env.data import documents
from ol2r_env.data.cleaning.labels import graded
from ol2r_env.data.readers import scanner
from ol2r_env.data.readers.blocks import Block
from ol2r_env.data.reading import Reading
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import line_error
from ol2r_env.toolkit.jit import Array

_CAUSES = {
    scanner.BAD_LABEL: f"the label {{}} is not a whole number from 0 to {limits.MAX_LABEL}",
    scanner.BAD_QUERY: f"the query id in {{}} is empty or over {limits.MAX_QUERY_ID_BYTES} bytes",
    scanner.BAD_PAIR: "the row is cut or garbled: {} is not of the form id:value",
    scanner.BAD_VALUE: "the row is cut or garbled: the value in {} is not a finite number or NULL",
    scanner.INFINITE: "the value in {} is infinite in float32",
    scanner.BIG_ID: f"the feature id in {{}} is past the limit of {limits.MAX_FEATURE_ID}",
    scanner.REPEATED_ID: "the feature id in {} is repeated in this row",
}


def read_letor(path: Path, reading: Reading, notices: list[str]) -> Iterator[Block]:
    """Yield the rows of a file, a block for each chunk of text."""
    file = TextFile(path)
    has_ids: bool | None = None
    widths: set[int] = set()  # The numbers of features that rows have had so far.
    n_rows = 0
    for chunk in file.chunks():
        ended = chunk.endswith((b"\n", b"\r"))
        rows, labels, columns, values, lines = _scan(file, chunk if ended else chunk + b"\n")
        if len(rows):
            with_id = rows[:, scanner.QUERY_END] > rows[:, scanner.QUERY_START]
            if has_ids is None:
                has_ids = bool(with_id[0])
            if (with_id != has_ids).any():
                line = file.line + rows[(with_id != has_ids).argmax(), scanner.LINE]
                raise line_error(path, line, "the row is cut or garbled: only some rows have a qid")
            # A row cut between two features looks sparse, unless all the rows before it are full.
            unfinished = not ended and b"#" not in chunk
            if unfinished and n_rows >= 3 and len(widths) == 1 and len(values) < min(widths):
                raise file.error(
                    f"the last row is cut: it has {len(values)} features and the others have "
                    f"{min(widths)}. If it is whole, end it with a newline"
                )
            bounds = np.concatenate([[0], rows[:, scanner.ENTRIES_END]])
            sizes = np.diff(bounds)
            widths.update((int(sizes.min()), int(sizes.max())))
            n_rows += len(rows)
            starts = np.flatnonzero(rows[:, scanner.NEW_QUERY] & with_id)
            spans = rows[starts, scanner.QUERY_START : scanner.QUERY_END + 1].tolist()
            ids = [chunk[start:end].decode(errors="backslashreplace") for start, end in spans]
            _check_weights(file, rows, notices)
            if (sizes == sizes[0]).all() and _all_rows_have_the_same_ids(columns, sizes[0]):
                columns = columns[: sizes[0]]
            grades = _grades(file, rows, labels, reading)
            yield Block(grades, bounds, columns, values, starts, ids, _document_ids(chunk, rows))
        file.line += lines


def ids_in_comments(path: Path) -> tuple[list[str], Array] | None:
    """Return the query ids of a file whose rows end in `# ID`, and each row's index into them.

    Returns None unless equal ids come in runs, as those of queries do.
    """
    index: dict[str, int] = {}
    groups: list[int] = []
    for line in TextFile(path).lines():
        row, _, comment = line.partition("#")
        if row.strip(" \t\r\n\x0b\x0c\x1a"):
            if not (found := re.fullmatch(r"\s*(?:qid\s*[:=]\s*(\S+).*|(\S+))\s*", comment)):
                return None
            groups.append(index.setdefault(found[1] or found[2], len(index)))
            if groups[-1] != len(index) - 1:
                return None
    return (list(index), np.array(groups)) if 2 * len(index) <= len(groups) else None


def _document_ids(chunk: bytes, rows: Array) -> Array | None:
    starts, ends = rows[:, scanner.ID_START], rows[:, scanner.ID_END]
    if (starts == ends).all():
        return None
    return documents.pack_spans(np.frombuffer(chunk, np.uint8), starts, ends)


def _all_rows_have_the_same_ids(columns: Array, width: int) -> bool:
    return np.array_equal(columns[width:], columns[: len(columns) - width])


def _check_weights(file: TextFile, rows: Array, notices: list[str]) -> None:
    """Give notice of rows with weights, which are not used."""
    weighted = rows[:, scanner.WEIGHTED] > 0
    if not weighted.any():
        return
    # `1:0.5 2:0.3` may as well be a row that has lost its label.
    bare = weighted & (rows[:, scanner.QUERY_END] == rows[:, scanner.QUERY_START])
    if bare.any() and not weighted.all():
        line = file.line + rows[bare.argmax(), scanner.LINE]
        raise line_error(file.path, line, "the row is cut or garbled: it starts with no label")
    notices.append(f"the weights in {file.path.name} are passed over: all rows count alike")


def _grades(file: TextFile, rows: Array, labels: Array, reading: Reading) -> Array:
    plain = (labels >= 0) & (labels <= limits.MAX_LABEL) & (labels == np.floor(labels))
    if plain.all() and not reading.grades:
        return labels.astype(np.int16)
    distinct, codes = np.unique(labels, return_inverse=True)

    def fail(row: int, cause: str) -> Exception:
        return line_error(file.path, file.line + rows[row, scanner.LINE], cause)

    return graded(distinct.tolist(), codes, reading, fail)


def _scan(file: TextFile, chunk: bytes) -> tuple[Array, Array, Array, Array, int]:
    """Run the scanner, and return its rows, labels, feature ids, values and count of lines."""
    # A row takes at least two bytes and an entry four; pages that stay unused cost nothing.
    rows = np.empty((len(chunk) // 2 + 1, scanner.WIDTH), np.int32)
    columns, values = (np.empty(len(chunk) // 4 + 1, dtype) for dtype in (np.uint16, np.float64))
    text, labels = np.frombuffer(chunk, np.uint8), np.empty(len(rows))
    status, at, n_rows, lines = scanner.scan(text, rows, labels, columns, values)
    if status != scanner.OK:
        token = re.split(rb"\s|(?<=.)#", chunk[at : at + 40])[0].decode(errors="replace")
        cause = _CAUSES[status].format(repr(token))
        if chunk.lstrip().startswith(b"<"):
            cause = "this is an HTML or XML page, not ranking data"
        raise line_error(file.path, file.line + lines, cause)
    entries = rows[n_rows - 1, scanner.ENTRIES_END] if n_rows else 0
    return rows[:n_rows], labels[:n_rows], columns[:entries], values[:entries], lines
