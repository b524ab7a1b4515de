"""The interface of all tables, and the two that read no file: `FrameTable` and `Partition`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MAX_CELL_BYTES

_TEXT_BYTES_AT_ONCE = 2**25
_ROWS_THAT_SHOW_A_TYPE = 1000


class Batch(NamedTuple):
    """Consecutive rows of a table."""

    cells: pa.RecordBatch
    places: Array  # Each row's line in a text file, or else its number, for `Table.error`.

    def take(self, rows: Array) -> "Batch":
        return Batch(self.cells.take(rows), self.places[rows])


class Table(ABC):
    """One file or frame. The cells of a CSV file are text; `cells.Column` reads any column."""

    source: object  # What errors call the table.
    names: list[str]
    unit = "row"  # What errors call a place in the table.
    index: Collection[str] = ()  # The columns that a pandas index became.
    delimiter: str | None = None
    has_header = True

    @abstractmethod
    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        """Yield the given columns of all rows.

        In a text file, `#` starts a comment in the columns that are `numeric`.
        """

    def type_of(self, column: int) -> pa.DataType:
        """Return the type of a column's cells, which tells whether it holds lists or records."""
        return pa.string()

    def numbered(self, batches: Iterable[pa.RecordBatch], first: int = 1) -> Iterator[Batch]:
        """Cut record batches to the usual size, and number their rows from `first`."""
        for batch in batches:
            step = self.rows_at_once(batch.schema.names, batch.columns)
            for start in range(0, len(batch), step):
                piece = batch.slice(start, step)
                cells = pa.record_batch([plain(c) for c in piece.columns], names=piece.schema.names)
                yield Batch(cells, np.arange(first, first + len(piece)))
                first += len(piece)

    def rows_at_once(self, names: Sequence[str], columns: Sequence[pa.Array]) -> int:
        """Return the number of rows for a batch, and refuse a dictionary's text that is too long.

        A dictionary column stores each text once, but a batch has a copy for each row.
        """
        longest = 1
        for name, column in zip(names, columns, strict=True):
            longest = max(longest, _longest_shared_text(column))
            if longest > MAX_CELL_BYTES:
                cause = (
                    f"a cell of {name!r} has {longest:,} bytes, past the limit of {MAX_CELL_BYTES}"
                )
                raise self.error(None, cause)
        return min(4 * rows_per_batch(len(columns)), _TEXT_BYTES_AT_ONCE // longest)

    def error(self, place: int | None, cause: str) -> DataError:
        """Return an error about the row at `place`, or with None about the whole table."""
        where = "" if place is None else f", {self.unit} {place}"
        return DataError(f"{self.source}{where}: {cause}")


def rows_per_batch(width: int) -> int:
    return max(256, 2**18 // max(4, width))


def plain(column: pa.Array) -> pa.Array:
    """Return a column without dictionary, extension and view types, which few functions take."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        column = plain(column.dictionary).take(column.indices)
    if pa.types.is_string_view(column.type):
        return column.cast(pa.large_string())
    if pa.types.is_float16(column.type):
        return column.cast(pa.float32())
    return column


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and not (
        pa.types.is_map(kind)
    )


def _longest_shared_text(column: pa.Array, is_shared: bool = False) -> int:
    """Return the bytes of the longest text that a column keeps in a dictionary, at any depth."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _longest_shared_text(column.dictionary, True)
    if pa.types.is_struct(kind):
        return max((_longest_shared_text(one, is_shared) for one in column.flatten()), default=0)
    if is_list(kind) or pa.types.is_map(kind):
        return _longest_shared_text(column.values, is_shared)
    if is_shared and kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return pc.max(pc.binary_length(column)).as_py() or 0
    return 0


def pandas_index(schema: pa.Schema) -> list[str]:
    """Return the names of the columns that pandas made from its index."""
    columns = (schema.pandas_metadata or {}).get("index_columns", ())
    return [name for name in columns if isinstance(name, str)]


class FrameTable(Table):
    """A pandas, Polars or Arrow table. Its rows are numbered from 0, as the frame's own are."""

    source = "the table"

    def __init__(self, frame: Any) -> None:
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            # Columns are converted only when read, as an unused one may hold what Arrow cannot.
            levels = [name for name in frame.index.names if name is not None and name not in frame]
            self.index = [str(name) for name in levels]
            self._columns = [frame.index.get_level_values(name) for name in levels]
            self._columns += [column for _, column in frame.items()]
            names = [*levels, *frame.columns]
        else:
            table = _as_arrow_table(frame)
            self._columns, names = table.columns, table.schema.names
            self.index = pandas_index(table.schema)
        self.names = [str(name).strip() for name in names]

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        arrays = [_as_arrow(self._columns[i]) for i in columns]
        table = pa.table(arrays, names=[self.names[i] for i in columns])
        return self.numbered(table.to_batches(), 0)

    def type_of(self, column: int) -> pa.DataType:
        cells = self._columns[column]
        if not isinstance(cells, pa.ChunkedArray):
            cells = _as_arrow(cells.take(np.arange(min(len(cells), _ROWS_THAT_SHOW_A_TYPE))))
        return cells.type


class Partition(Table):
    """A part file with the columns that its folders add, as `qid=7` does in `qid=7/part-0.csv`."""

    def __init__(self, table: Table, added: dict[str, str | None]) -> None:
        self._table, self._added = table, added
        self.names = [*table.names, *added]
        self.source, self.unit, self.index = table.source, table.unit, table.index
        self.delimiter, self.has_header = table.delimiter, table.has_header

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        stored = [i for i in columns if i < len(self._table.names)]
        names = [self.names[i] for i in columns]
        # If only added columns are wanted, the first stored one is read to count the rows.
        for cells, places in self._table.batches(stored or [0], numeric):
            arrays = dict(zip(stored, cells.columns, strict=False))
            for i, value in enumerate(self._added.values(), len(self._table.names)):
                arrays[i] = pa.repeat(pa.scalar(value, pa.string()), len(cells))
            yield Batch(pa.record_batch([arrays[i] for i in columns], names=names), places)

    def type_of(self, column: int) -> pa.DataType:
        return self._table.type_of(column) if column < len(self._table.names) else pa.string()


def _as_arrow_table(frame: Any) -> pa.Table:
    is_lazy = hasattr(frame, "collect_schema") and hasattr(frame, "collect")  # As Polars' can be.
    try:
        return pa.table(frame.collect() if is_lazy else frame)
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise DataError(
            "a table must be a pandas, Polars or Arrow table or a dict of columns, "
            f"got {type(frame).__name__} ({error})"
        ) from None


def _as_arrow(column: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(column, pa.ChunkedArray):
        return column
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # Mixed objects, or a sparse column.
        cells = zip(column, column.isna(), strict=True)
        return pa.array([None if missing else str(cell) for cell, missing in cells], pa.string())
