"""The tables that a path or a frame stands for, by the layouts that data sets have."""

import os
from collections.abc import Collection, Iterator
from typing import Any

from ol2r_env.data.readers.layouts import layout_of
from ol2r_env.tables.detection import table_kind
from ol2r_env.tables.part_files import partition_of
from ol2r_env.tables.reader import open_table
from ol2r_env.tables.table import FrameTable, Table
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit.errors import DataError, existing_path


def open_tables(source: Any, expected: Collection[str] = ()) -> Iterator[Table]:
    """Yield one `Table` for a file or a frame, and one for each part file of a folder.

    Args:
        source: A CSV, TSV, Parquet, Feather or JSON Lines file, a folder of such part files, or a
            pandas, Polars or Arrow table.
        expected: Names of columns, any of which tells a text file's header from a title above it.
    """
    if not isinstance(source, str | os.PathLike):
        yield FrameTable(source)
        return
    path = existing_path(source)
    layout = layout_of(path.absolute())
    if len(layout.files) > 1:
        raise DataError(f"{path} holds several tables; give one of them")
    whole = layout.files[0]
    for file in layout.members(whole):
        if kind := table_kind(file, expected):
            yield open_table(file, kind, partition_of(whole, file))
        elif file == whole or any(chunk.strip() for chunk in TextFile(file).chunks()):
            raise DataError(f"{file} is no CSV, TSV, Parquet, Feather or JSON Lines table")
