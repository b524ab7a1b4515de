"""Tables in memory: pandas, Polars, Arrow, and whatever else Arrow can import."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pyarrow as pa

from ol2r_env.data.errors import DataError
from ol2r_env.data.tables.table import Batch, Table
from ol2r_env.data.tables.typed import numbered, pandas_index


class FrameTable(Table):
    """Its rows are numbered from 0, as the frame's own are."""

    source = "the table"

    def __init__(self, frame: Any) -> None:
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            # Column by column, so that one which is left out may hold what Arrow cannot.
            self.index = [str(n) for n in frame.index.names if n is not None and n not in frame]
            levels = [n for n in frame.index.names if str(n) in self.index and n is not None]
            self._columns = [frame.index.get_level_values(name) for name in levels]
            self._columns += [column for _, column in frame.items()]
            names = [*levels, *frame.columns]
        else:
            try:
                table = pa.table(
                    frame.collect()
                    if hasattr(frame, "collect_schema") and hasattr(frame, "collect")
                    else frame
                )
            except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
                raise DataError(
                    "a table must be a pandas, Polars or Arrow table or a dict of columns, "
                    f"got {type(frame).__name__} ({error})"
                ) from None
            self._columns, names = table.columns, table.schema.names
            self.index = pandas_index(table.schema)
        self.names = [str(name).strip() for name in names]

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        arrays = [_as_arrow(self._columns[i]) for i in columns]
        return numbered(pa.table(arrays, names=[self.names[i] for i in columns]).to_batches(), 0)


def _as_arrow(column: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(column, pa.ChunkedArray):
        return column
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # Mixed objects, or a sparse column.
        cells = zip(column, column.isna(), strict=True)
        return pa.array([None if missing else str(cell) for cell, missing in cells], pa.string())
