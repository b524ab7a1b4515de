"""The reader of LETOR/SVMlight files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ol2r_env.data import limits
from ol2r_env.data.errors import line_error
from ol2r_env.data.formats import scanner
from ol2r_env.data.formats.block import Block
from ol2r_env.data.formats.text import TextFile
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


def read_svmlight(path: Path) -> Iterator[Block]:
    file = TextFile(path)
    has_ids: bool | None = None
    widths: set[int] = set()  # The numbers of features that rows have had so far.
    n_rows = 0
    for chunk in file.chunks():
        ended = chunk.endswith((b"\n", b"\r"))
        rows, columns, values, lines = _scan(file, chunk if ended else chunk + b"\n")
        if len(rows):
            with_id = rows[:, scanner.QUERY_END] > rows[:, scanner.QUERY_START]
            has_ids = bool(with_id[0]) if has_ids is None else has_ids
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
            labels = rows[:, scanner.LABEL].astype(np.uint8)
            yield Block(labels, bounds, columns, values, starts, ids)
        file.line += lines


def _scan(file: TextFile, chunk: bytes) -> tuple[Array, Array, Array, int]:
    # A row takes at least two bytes and an entry four; pages that stay unused cost nothing.
    rows = np.empty((len(chunk) // 2 + 1, 6), np.int32)
    columns, values = (np.empty(len(chunk) // 4 + 1, dtype) for dtype in (np.uint16, np.float32))
    status, at, n_rows, lines = scanner.scan(np.frombuffer(chunk, np.uint8), rows, columns, values)
    if status != scanner.OK:
        token = re.split(rb"[\s#]", chunk[at : at + 40])[0].decode(errors="replace")
        cause = _CAUSES[status].format(repr(token))
        if chunk.lstrip().startswith(b"<"):
            cause = "this is an HTML or XML page, not ranking data"
        raise line_error(file.path, file.line + lines, cause)
    entries = rows[n_rows - 1, scanner.ENTRIES_END] if n_rows else 0
    return rows[:n_rows], columns[:entries], values[:entries], lines
