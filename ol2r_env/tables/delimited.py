"""CSV and TSV files, with the comments, titles and repeated headers that Arrow's reader refuses."""

import csv
from collections.abc import Collection, Iterator, Sequence
from itertools import filterfalse, islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from ol2r_env.tables.detection import Header
from ol2r_env.tables.table import Batch, Table, rows_per_batch
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.limits import SHEET_ERRORS

_BATCH_CHARACTERS = 2**24


class DelimitedTable(Table):
    """A text table whose delimiter and header are known. All of its cells are text."""

    unit = "line"

    def __init__(self, path: Path, header: Header) -> None:
        self.source = self._path = path
        self._header = header
        self.delimiter = header.delimiter
        self.has_header = header.line > 0
        self.names = [name.strip() for name in header.names]
        # numpy.savetxt puts "# " before a header.
        self.names[0] = self.names[0].removeprefix("#").strip() or self.names[0]

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        file, width = TextFile(self._path), max(columns) + 1
        rows, names = self._rows(file, width - 1, numeric), [self.names[i] for i in columns]
        while True:
            cells: list[str] = []
            lines, characters = [], 0
            # The limit belongs to the whole process, so it is raised only while rows are read.
            former = csv.field_size_limit(limits.MAX_LINE_BYTES)
            try:
                for row, size in islice(rows, rows_per_batch(width)):
                    cells += row[:width]
                    lines.append(file.line)
                    characters += size
                    if characters > _BATCH_CHARACTERS:
                        break
            except csv.Error as error:
                raise file.error(f"the row is garbled, perhaps by a stray quote: {error}") from None
            finally:
                csv.field_size_limit(former)
            if not lines:
                return
            flat, starts = pa.array(cells, pa.string()), np.arange(len(lines)) * width
            arrays = [flat.take(starts + column) for column in columns]
            yield Batch(pa.record_batch(arrays, names=names), np.array(lines))

    def _rows(
        self, file: TextFile, last: int, numeric: Collection[int]
    ) -> Iterator[tuple[list[str], int]]:
        """Yield the cells and the length of each row, which must reach column `last`."""
        header, width = self._header, len(self.names)

        def is_comment(line: str) -> bool:
            """Take a line that starts with # as a comment, unless the # may begin a row's id."""
            if not line.lstrip().startswith("#") or line.lstrip().lower().startswith(SHEET_ERRORS):
                return False
            return 0 in numeric or line.count(header.delimiter) < last

        ended = False

        def lines() -> Iterator[str]:
            nonlocal ended
            yield from filterfalse(is_comment, islice(file.lines(), header.line, None))
            ended = True

        ends_in_number = last in numeric
        for cells in csv.reader(lines(), delimiter=header.delimiter, skipinitialspace=True):
            text = "".join(cells)
            if ended and len(cells[-1].splitlines()) > 1:  # It has swallowed the rows after it.
                raise file.error(f"the quote before {cells[-1][:40]!r} is never closed")
            if not text.strip().strip("\x1a") or (header.line and cells == header.names):
                continue
            if ends_in_number and last < len(cells) and "#" in cells[last][1:]:
                cells = [*cells[:last], cells[last].partition("#")[0]]
            if len(cells) != width:
                extra = "".join(cells[width:]).strip()
                if len(cells) <= last or (extra and not extra.startswith("#")):
                    raise file.error(
                        f"the row is cut or garbled: it has {len(cells)} cells "
                        f"and the header {width}"
                    )
            yield cells, len(text)
