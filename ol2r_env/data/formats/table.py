"""The reader of CSV and TSV files."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ol2r_env.data import limits
from ol2r_env.data.errors import line_error
from ol2r_env.data.formats.block import Block
from ol2r_env.data.formats.header import Header
from ol2r_env.data.formats.text import TextFile

_MISSING = {"", "null", "na", "n/a"}
_FLOAT32_MAX = float(np.finfo(np.float32).max)
_CELLS_PER_BLOCK = 100_000


def read_table(path: Path, header: Header) -> Iterator[Block]:
    rows = _Rows(path, header).read()
    width = len(header.features)
    while batch := list(islice(rows, _CELLS_PER_BLOCK // width)):
        labels, ids, values = zip(*batch, strict=True)
        runs = list(ids) if header.query is not None else []
        yield Block(
            np.array(labels, np.uint8),
            np.arange(len(batch) + 1) * width,
            np.tile(np.arange(1, width + 1, dtype=np.uint16), len(batch)),
            np.array(values, np.float32).ravel(),
            np.arange(len(runs)),
            runs,
        )


class _Rows:
    def __init__(self, path: Path, header: Header) -> None:
        self.file, self.header = TextFile(path), header
        self.last_used = max(header.label, header.query or 0, *header.features)
        self.mark: str | None = None  # The file's decimal mark, once a number has shown it.
        # 1,234 could have a thousands separator, until a number such as 0,5 rules that out.
        self.commas_are_decimal = header.delimiter == ";"
        self.doubtful: tuple[int, str] | None = None

    def read(self) -> Iterator[tuple[float, str, list[float]]]:
        header = self.header
        lines = (
            line
            for line in islice(self.file.lines(), header.line, None)
            if not self._is_comment(line)
        )
        try:
            for cells in csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True):
                if "".join(cells).strip().strip("\x1a") and cells != header.names:
                    cells = self._whole(cells)
                    yield self._label(cells), self._query(cells), self._features(cells)
        except csv.Error as error:
            raise self.file.error(f"the row is garbled: {error}") from None
        if self.doubtful and not self.commas_are_decimal:
            line, cell = self.doubtful
            cause = f"{cell!r} is ambiguous; write numbers without thousands separators"
            raise line_error(self.file.path, line, cause)

    def _is_comment(self, line: str) -> bool:
        """A line that starts with #, unless that may be a row whose first cell is an id."""
        starts_with_id = self.header.label != 0 and 0 not in self.header.features
        full = line.count(self.header.delimiter) >= self.last_used
        return line.lstrip().startswith("#") and not (starts_with_id and full)

    def _whole(self, cells: list[str]) -> list[str]:
        width, last = len(self.header.names), self.last_used
        if last < len(cells) and last != self.header.query and "#" in cells[last]:
            cells = [*cells[:last], cells[last].partition("#")[0]]
        extra = "".join(cells[width:]).strip()
        if len(cells) <= last or (extra and not extra.startswith("#")):
            raise self.file.error(
                f"the row is cut or garbled: it has {len(cells)} cells and the header {width}"
            )
        return cells

    def _label(self, cells: list[str]) -> float:
        label = self._number(cells, self.header.label)
        if not (0 <= label <= limits.MAX_LABEL and label.is_integer()):
            raise self.file.error(
                f"the label {cells[self.header.label]!r} is not a whole number "
                f"from 0 to {limits.MAX_LABEL}"
            )
        return label

    def _query(self, cells: list[str]) -> str:
        if self.header.query is None:
            return ""
        query = cells[self.header.query].strip()
        if not 0 < len(query.encode()) <= limits.MAX_QUERY_ID_BYTES:
            raise self.file.error(
                f"the query id is empty or over {limits.MAX_QUERY_ID_BYTES} bytes"
            )
        return query

    def _features(self, cells: list[str]) -> list[float]:
        if self.mark == ".":  # The common case needs no look at each cell.
            texts = [cells[column] for column in self.header.features]
            try:
                values = list(map(float, texts))
            except ValueError:
                pass
            else:
                if sum(map(abs, values)) <= _FLOAT32_MAX and "_" not in "".join(texts):
                    return values
        return [self._number(cells, column) for column in self.header.features]

    def _number(self, cells: list[str], column: int) -> float:
        cell = cells[column].strip().replace("\N{MINUS SIGN}", "-")
        if cell.lower() in _MISSING:
            return math.nan
        try:
            value = math.nan if "_" in cell else float(cell.replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) <= _FLOAT32_MAX:
            raise self.file.error(
                f"{cell[:40]!r} in column {self.header.names[column]!r} is not a finite number. "
                "Write NULL for a missing value, and remove columns that are not features"
            )
        mark = "," if "," in cell else "." if "." in cell else None
        # A label such as 1.0 says nothing of how the features are written.
        if mark and not (column == self.header.label and re.fullmatch(r"\d[.,]0{1,2}", cell)):
            self._note_mark(mark, cell)
        return value

    def _note_mark(self, mark: str, cell: str) -> None:
        if self.mark not in (None, mark):
            raise self.file.error(
                f"{cell!r} mixes commas and points with earlier numbers; "
                "use one decimal mark and no thousands separators"
            )
        self.mark = mark
        if mark == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
            self.doubtful = self.doubtful or (self.file.line, cell)
        elif mark == ",":
            self.commas_are_decimal = True
