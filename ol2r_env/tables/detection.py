"""Telling the format of a file from its content, and finding the header of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ol2r_env.tables.foreign import refuse_trec
from ol2r_env.tables.part_files import find_sidecar
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.limits import MISSING

_BINARY = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "feather",
    b"FEA1\0": "feather 1",
    b"\xff\xff\xff\xff": "arrow stream",
}
_LINES_SEARCHED = 100
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|true|false")
_LETOR_ROW = re.compile(
    r"\s*([^\s#,;]+\s+(qid:\S|\d+:[^\s:]+\s+\d+:)|[-+\d.:]+\s+\d+:[^\s:]+\s*(#|$))"
)


class Header(NamedTuple):
    """The line on which a text table has its header, and what that line holds."""

    line: int  # 0 in a table without a header, whose columns are numbered from 0.
    delimiter: str
    names: list[str]


def table_kind(path: Path, expected: Collection[str]) -> str | Header | None:
    """Return the name of a typed format, a text table's header, or None for any other file.

    `expected` holds names of columns, any of which tells a header from a title above it.
    """
    if kind := binary_kind(path):
        return kind
    lines: list[tuple[int, str]] = []
    rows: list[str] = []
    file = TextFile(path)
    for line in file.lines():
        if not line.strip():
            continue
        # The first line may be garbled, and then the name helps.
        if (not lines or ".jsonl" in path.suffixes) and re.match(r'\s*\{\s*("|$)', line):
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
    has_header = header is not None and header.line > 0
    if not (has_header or find_sidecar(path) or "0" in expected):  # "0" names a column by number.
        refuse_trec(path, rows)
    return header


def binary_kind(path: Path) -> str | None:
    """Return the name of a table's format, unless the file is text."""
    try:
        with path.open("rb") as raw:
            start = raw.read(8)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror or error}") from error
    return next((kind for mark, kind in _BINARY.items() if start.startswith(mark)), None)


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def is_letor_row(line: str) -> bool:
    return _LETOR_ROW.match(line) is not None


def find_header(lines: list[tuple[int, str]], expected: Collection[str]) -> Header | None:
    """Find the header among a file's first lines, which come with their numbers.

    It is the first line that has one of the `expected` names and is as wide as the rows, else the
    first that has one of the names, else the first wide line. Comments come last.
    """
    wanted = {plain_name(name) for name in expected if not name.isdecimal()} - {""}
    rows = [line for _, line in lines if not line.lstrip().startswith("#")]
    delimiter, width = _shape(rows)
    marks = _DELIMITERS + " " if delimiter == " " else _DELIMITERS
    named = []
    for number, line in sorted(lines, key=lambda pair: pair[1] not in rows):
        if not any(name in plain_name(line) for name in wanted):
            continue
        for mark in marks:
            cells = _cells(line, mark)
            # A comment is a header only if it has the shape of the rows.
            fits_rows = mark == delimiter and min(3, width) <= len(cells) <= width
            has_name = len(cells) > 1 and not wanted.isdisjoint(map(plain_name, cells))
            if has_name and (line in rows or fits_rows):
                named.append(Header(number, mark, cells))
    for header in named:
        is_wide = header.delimiter == delimiter and _is_full(header.names, width)
        if is_wide and not _is_data(header.names):
            return header
    if named:
        return min(named)
    for number, line in lines:
        cells = _cells(line, delimiter)
        if line in rows and len(cells) == width > 1 and _is_full(cells, width):
            if _is_data(cells):
                return Header(0, delimiter, [str(column) for column in range(width)])
            if delimiter != " ":
                return Header(number, delimiter, cells)
    return None


def _shape(rows: list[str]) -> tuple[str, int]:
    """Return the delimiter that cuts the most rows into one number of cells, and that number."""
    best, shape = 0, (",", 1)
    for delimiter in "\t;|, ":  # Commas may be decimal, so they lose a tie.
        widths = Counter(len(_cells(row, delimiter)) for row in reversed(rows) if delimiter in row)
        for width, count in widths.most_common(1):
            if count > best and width > 1 and (delimiter != " " or not best):
                best, shape = count, (delimiter, width)
    return shape


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().removeprefix("# ")
    if '"' not in line:
        cells = [cell.lstrip(" ") for cell in line.rstrip("\r\n").split(delimiter)]
        return [cell for cell in cells if cell] if delimiter == " " else cells
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_full(cells: list[str], width: int) -> bool:
    """Return whether a line fills the table. A spreadsheet pads a title with empty cells."""
    return len(cells) >= width - 1 and sum(bool(cell.strip()) for cell in cells) > max(2, width) / 2


def _is_data(cells: list[str]) -> bool:
    """Return whether a line is data and no header, which may number its columns as pandas does."""
    cells = [cell.strip().lower() for cell in cells]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    has_words = sum(cell not in MISSING for cell in cells) > len(numbers)
    counts_up = any(numbers == [str(n + first) for n in range(len(numbers))] for first in (0, 1))
    return not (has_words and counts_up)
