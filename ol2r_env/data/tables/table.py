"""What every kind of table offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from ol2r_env.data.errors import DataError
from ol2r_env.toolkit.jit import Array


class Batch(NamedTuple):
    """Consecutive rows of a table."""

    cells: pa.RecordBatch
    places: Array  # Each row's line in a text file, or else its number, for `Table.error`.

    def take(self, rows: Array) -> "Batch":
        return Batch(self.cells.take(rows), self.places[rows])


class Table(ABC):
    """One file or frame. The cells of a CSV file are text; `numbers.Numbers` reads any column."""

    source: object  # What errors call it.
    names: list[str]
    unit = "row"
    index: Collection[str] = ()  # The columns that a pandas index became.
    delimiter: str | None = None
    has_header = True

    @abstractmethod
    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        """The given columns of all rows. In a `numeric` one of a text file, # starts a comment."""

    def error(self, place: int | None, cause: str) -> DataError:
        where = "" if place is None else f", {self.unit} {place}"
        return DataError(f"{self.source}{where}: {cause}")


def rows_per_batch(width: int) -> int:
    return max(256, 2**18 // max(4, width))


def plain(column: pa.Array) -> pa.Array:
    """Without dictionary, extension and view types, which few of Arrow's functions take."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        column = plain(column.dictionary).take(column.indices)
    if pa.types.is_string_view(column.type):
        return column.cast(pa.large_string())
    return column.cast(pa.float32()) if pa.types.is_float16(column.type) else column
