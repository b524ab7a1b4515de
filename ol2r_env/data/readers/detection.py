"""Telling the format of a file from its content, and finding the header of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ol2r_env.data.errors import DataError
from ol2r_env.data.limits import MISSING
from ol2r_env.data.readers.foreign import refuse_trec
from ol2r_env.data.readers.layouts import find_sidecar
from ol2r_env.data.readers.text import TextFile

_BINARY = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "feather",
    b"FEA1\0": "feather 1",
    b"\xff\xff\xff\xff": "arrow stream",
}
_LINES_SEARCHED = 100


class Header(NamedTuple):
    line: int  # 0 in a table without a header, whose columns are numbered from 0.
    delimiter: str
    names: list[str]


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


_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|true|false")
_LETOR_ROW = re.compile(
    r"\s*([^\s#,;]+\s+(qid:\S|\d+:[^\s:]+\s+\d+:)|[-+\d.:]+\s+\d+:[^\s:]+\s*(#|$))"
)


def plain_name(name: str) -> str:
    """A column's name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def is_letor_row(line: str) -> bool:
    return _LETOR_ROW.match(line) is not None


def find_header(lines: list[tuple[int, str]], expected: Collection[str]) -> Header | None:
    """The header among a file's first lines, which come with their numbers.

    It is the first line that has one of the `expected` names and is as wide as the rows, else the
    first that has one of the names, else the first wide line. Comments come last.
    """
    wanted = {plain_name(name) for name in expected if not name.isdecimal()} - {""}
    rows = [line for _, line in lines if not line.lstrip().startswith("#")]
    delimiter, width = _shape(rows)
    named = [
        Header(number, mark, cells)
        for number, line in sorted(lines, key=lambda pair: pair[1] not in rows)
        if any(name in plain_name(line) for name in wanted)
        for mark in _DELIMITERS + " " * (delimiter == " ")
        if len(cells := _cells(line, mark)) > 1 and wanted & set(map(plain_name, cells))
        if line in rows or (mark == delimiter and min(3, width) <= len(cells) <= width)
    ]
    if named:
        full = (h for h in named if h.delimiter == delimiter and _is_full(h.names, width))
        return next((h for h in full if not _has_numbers(h.names)), min(named))
    for number, line in lines:
        cells = _cells(line, delimiter)
        if line in rows and len(cells) == width > 1 and _is_full(cells, width):
            if _has_numbers(cells):
                return Header(0, delimiter, [str(column) for column in range(width)])
            if delimiter != " ":
                return Header(number, delimiter, cells)
    return None


def _shape(rows: list[str]) -> tuple[str, int]:
    """The delimiter that cuts the most rows into the same number of cells, and that number."""
    best, shape = 0, (",", 1)
    for delimiter in "\t;|, ":  # Commas may be decimal, so they lose a tie.
        widths = Counter(len(_cells(row, delimiter)) for row in reversed(rows) if delimiter in row)
        for width, count in widths.most_common(1):
            if count > best and width > 1 and (delimiter != " " or not best):
                best, shape = count, (delimiter, width)
    return shape


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip().removeprefix("# ") if delimiter == " " else line
    if '"' not in line:
        return [
            cell.lstrip(" ")
            for cell in line.rstrip("\r\n").split(delimiter)
            if cell or delimiter != " "
        ]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_full(cells: list[str], width: int) -> bool:
    """Unlike a title, which a spreadsheet pads with empty cells."""
    return len(cells) >= width - 1 and sum(bool(cell.strip()) for cell in cells) > max(2, width) / 2


def _has_numbers(cells: list[str]) -> bool:
    """Whether a line is data. pandas names columns 0, 1, 2 and so on, which is not."""
    numbers = [c for cell in cells if _NUMBER.fullmatch(c := cell.strip().lower())]
    words = sum(cell.strip().lower() not in MISSING for cell in cells) - len(numbers)
    counted = any(numbers == [str(n + first) for n in range(len(numbers))] for first in (0, 1))
    return not (words and counted)
