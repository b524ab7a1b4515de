"""Telling the format of a file from its content."""

import re
from collections.abc import Collection
from pathlib import Path

from ol2r_env.data.errors import DataError
from ol2r_env.data.formats.foreign import refuse_trec
from ol2r_env.data.formats.sidecars import find_sidecar
from ol2r_env.data.formats.text import TextFile
from ol2r_env.data.tables.header import Header, find_header, is_letor_row

_BINARY = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "feather",
    b"FEA1\0": "feather 1",
    b"\xff\xff\xff\xff": "arrow stream",
}
_LINES_SEARCHED = 100


def table_kind(path: Path, expected: Collection[str]) -> str | Header | None:
    """The name of a typed format, the header of a text table, or None if the file is no table."""
    try:
        with path.open("rb") as raw:
            start = raw.read(8)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror or error}") from error
    if kind := next((kind for mark, kind in _BINARY.items() if start.startswith(mark)), None):
        return kind
    lines: list[tuple[int, str]] = []
    rows: list[str] = []
    file = TextFile(path)
    for line in file.lines():
        if not line.strip():
            continue
        if not lines and re.match(r'\s*\{\s*("|$)', line):
            return "json lines"
        if not line.lstrip().startswith("#"):
            if is_letor_row(line):
                if not rows:
                    return None
                break
            rows.append(line)
        lines.append((file.line, line))
        if len(lines) == _LINES_SEARCHED:
            break
    header = find_header(lines, expected)
    if not (header and header.line) and not (find_sidecar(path) or "0" in expected):
        refuse_trec(path, rows)
    return header
