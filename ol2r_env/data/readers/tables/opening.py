"""Any table file, folder of part files or frame, as Arrow batches."""

import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ol2r_env.data.errors import DataError, DataNotFoundError
from ol2r_env.data.readers.detection import Header, table_kind
from ol2r_env.data.readers.layouts import layout_of
from ol2r_env.data.readers.part_files import partition_of
from ol2r_env.data.readers.tables.delimited import DelimitedTable
from ol2r_env.data.readers.tables.table import Batch, FrameTable, Table
from ol2r_env.data.readers.tables.typed import ColumnarTable, JsonTable
from ol2r_env.data.readers.text import TextFile


def open_tables(source: Any, expected: Collection[str] = ()) -> Iterator[Table]:
    """One `Table` for a file or a frame, and one for each part file of a folder.

    Parts may order their columns differently, so look each up in `table.names`:

        for table in open_tables(source, expected=["click"]):
            for batch in table.batches(roles.matching(table.names, "click")):
                batch.cells  # A pyarrow.RecordBatch.

    Args:
        source: A CSV, TSV, Parquet, Feather or JSON Lines file, a folder of such part files, or a
            pandas, Polars or Arrow table.
        expected: Names of columns, any of which tells a text file's header from a title above it.
    """
    if not isinstance(source, str | os.PathLike):
        yield FrameTable(source)
        return
    path = Path(source).expanduser()
    if not path.exists():
        raise DataNotFoundError(f"{path} does not exist")
    layout = layout_of(path.absolute())
    if len(layout.files) > 1:
        raise DataError(f"{path} holds several tables; give one of them")
    whole = layout.files[0]
    for file in layout.members(whole):
        if kind := table_kind(file, expected):
            yield open_table(file, kind, partition_of(whole, file))
        elif file == whole or any(chunk.strip() for chunk in TextFile(file).chunks()):
            raise DataError(f"{file} is no CSV, TSV, Parquet, Feather or JSON Lines table")


def open_table(path: Path, kind: str | Header, partition: dict[str, str | None]) -> Table:
    """One file whose kind is known, with the columns that its folders' names add."""
    table: Table
    if isinstance(kind, Header):
        table = DelimitedTable(path, kind)
    else:
        table = JsonTable(path) if kind == "json lines" else ColumnarTable(path, kind)
    added = {name: value for name, value in partition.items() if name not in table.names}
    return _Partition(table, added) if added else table


class _Partition(Table):
    def __init__(self, table: Table, added: dict[str, str | None]) -> None:
        self._table, self._added, self.names = table, added, [*table.names, *added]
        self.source, self.unit, self.index = table.source, table.unit, table.index
        self.delimiter, self.has_header = table.delimiter, table.has_header

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        stored = [i for i in columns if i < len(self._table.names)]
        names = [self.names[i] for i in columns]
        for cells, places in self._table.batches(stored or [0], numeric):
            arrays = dict(zip(stored, cells.columns, strict=False))
            for i, value in enumerate(self._added.values(), len(self._table.names)):
                arrays[i] = pa.repeat(pa.scalar(value, pa.string()), len(cells))
            yield Batch(pa.record_batch([arrays[i] for i in columns], names=names), places)
