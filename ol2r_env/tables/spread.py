"""Nested tables, whose lists are spread into rows, and whose records into columns."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.tables.detection import plain_name
from ol2r_env.tables.features import is_vector, list_sizes
from ol2r_env.tables.table import Batch, Table, is_list, plain
from ol2r_env.toolkit.jit import Array


def by_document(
    table: Table,
    per_document: Sequence[Collection[str]],
    rank: Collection[str] = (),
    named: Collection[str] = (),
) -> Table:
    """Return the table with a row for each document, which most tables have already.

    Args:
        table: Any table.
        per_document: For each role that has a value for each document, the plain names that its
            column may have. The first role that the table has, as a column or as a key in a list
            of records, decides. If its values come in lists, each item becomes a row.
        rank: The plain names of a rank. If the table has none of them, its lists are numbered in
            a new column `rank`.
        named: The columns that the user named. `a.b` is the key `b` of the records in `a`.
    """
    if any(_is_opened(name, named) for name in table.names):
        table = Unnested(table, named)
    columns = range(len(table.names))
    for names in per_document:
        if own := [i for i in columns if plain_name(table.names[i]) in names]:
            return Spread(table, own[0], rank, named) if is_list(table.type_of(own[0])) else table
        for column in columns:
            keys = _keys(table.type_of(column))
            keys += [path for key in keys if (path := f"{table.names[column]}.{key}") in named]
            if any(plain_name(key) in names for key in keys):
                return Spread(table, column, rank, named)
    return table


def _is_opened(name: str, named: Collection[str]) -> bool:
    return any(path.startswith(f"{name}.") for path in named)


def _keys(kind: pa.DataType) -> list[str]:
    """Return the keys of a list of records, and none for any other type."""
    if is_list(kind) and pa.types.is_struct(kind.value_type):
        return [field.name for field in kind.value_type]
    return []


class Unnested(Table):
    """A column `a.b` for each key `b` of the records in `a`, if the user has named any of them."""

    def __init__(self, table: Table, named: Collection[str]) -> None:
        self._table = table
        self.source, self.unit, self.index = table.source, table.unit, table.index
        self.delimiter, self.has_header = table.delimiter, table.has_header
        self.names = []
        # Each column's source: a column of `table`, the keys that lead into it, and their type.
        self._sources: list[tuple[int, list[str], pa.DataType]] = []
        for column, name in enumerate(table.names):
            kind = table.type_of(column)
            for keys, inner in _leaves(kind) if _is_opened(name, named) else [([], kind)]:
                self.names.append(".".join([name, *keys]))
                self._sources.append((column, keys, inner))

    def type_of(self, column: int) -> pa.DataType:
        return self._sources[column][2]

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        sources, names = [self._sources[i] for i in columns], [self.names[i] for i in columns]
        stored = sorted({column for column, _, _ in sources})
        for cells, places in self._table.batches(stored, {self._sources[i][0] for i in numeric}):
            arrays = []
            for column, keys, _ in sources:
                values = cells.column(stored.index(column))
                if keys and not pa.types.is_struct(values.type):
                    name = self._table.names[column]
                    raise self.error(places[0], f"only some rows have a record in {name!r}")
                arrays.append(plain(pc.struct_field(values, keys)) if keys else values)
            yield Batch(pa.record_batch(arrays, names=names), places)


def _leaves(kind: pa.DataType) -> list[tuple[list[str], pa.DataType]]:
    """Return the values in a record at any depth: the keys that lead to each, and its type."""
    if not pa.types.is_struct(kind) or is_vector(kind):
        return [([], kind)]
    return [([one.name, *keys], inner) for one in kind for keys, inner in _leaves(one.type)]


class Spread(Table):
    """A row for each item of the lists in the column `leading`.

    The keys of its records, if it has any, become columns. Other lists must be as long as its own,
    and other values are repeated.
    """

    def __init__(
        self, table: Table, leading: int, rank: Collection[str], named: Collection[str]
    ) -> None:
        self._table, self._leading = table, leading
        self.source, self.unit, self.index = table.source, table.unit, table.index
        keys = _keys(table.type_of(leading))
        # Each column's source: a column of `table`, and the number of a key in its records.
        self._sources: list[tuple[int, int | None]] = []
        self.names = []
        for column, name in enumerate(table.names):
            if column != leading or not keys:
                self._sources.append((column, None))
                self.names.append(name)
                continue
            self._sources += [(column, number) for number in range(len(keys))]
            for key in keys:
                path = f"{name}.{key}"
                self.names.append(path if key in table.names or path in named else key)
        if rank and not any(plain_name(name) in rank for name in self.names):
            self.names.append("rank")

    def type_of(self, column: int) -> pa.DataType:
        if column == len(self._sources):
            return pa.int64()
        stored, key = self._sources[column]
        kind = self._table.type_of(stored)
        kind = kind.value_type if is_list(kind) else kind
        return kind if key is None else kind.field(key).type

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        wanted = {self._sources[i][0] for i in columns if i < len(self._sources)}
        stored, names = sorted({self._leading, *wanted}), [self.names[i] for i in columns]
        for cells, places in self._table.batches(stored):
            lists = dict(zip(stored, cells.columns, strict=True))
            if not is_list(lists[self._leading].type):
                name = self._table.names[self._leading]
                raise self.error(places[0], f"only some rows have a list in {name!r}")
            sizes = list_sizes(lists[self._leading])
            rows = np.repeat(np.arange(len(sizes)), sizes)
            items = {
                i: self._items(self._table.names[i], values, sizes, places)
                for i, values in lists.items()
            }
            ranks = pa.array(np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows] + 1)
            arrays = [self._column(i, items, ranks) for i in columns]
            for batch in self.numbered([pa.record_batch(arrays, names=names)], 0):
                yield Batch(batch.cells, places[rows[batch.places]])

    def _column(self, column: int, items: dict[int, pa.Array], ranks: pa.Array) -> pa.Array:
        if column == len(self._sources):
            return ranks
        stored, key = self._sources[column]
        return items[stored] if key is None else items[stored].flatten()[key]

    def _items(self, name: str, cells: pa.Array, sizes: Array, places: Array) -> pa.Array:
        """Return a column's value for each document. `sizes` counts the documents of each row."""
        if pa.types.is_struct(cells.type) and cells.type.num_fields and not is_vector(cells.type):
            keys = [field.name for field in cells.type]
            fields = [
                self._items(f"{name}.{key}", plain(inner), sizes, places)
                for key, inner in zip(keys, cells.flatten(), strict=True)
            ]
            return pa.StructArray.from_arrays(fields, keys)
        if not is_list(cells.type):
            # As a dictionary, a value is not yet copied for each document.
            return pa.DictionaryArray.from_arrays(np.repeat(np.arange(len(sizes)), sizes), cells)
        own = list_sizes(cells)
        if (own != sizes).any():
            row = int((own != sizes).argmax())
            raise self.error(
                places[row],
                f"the list in {name!r} has {own[row]} items, but that in "
                f"{self._table.names[self._leading]!r} has {sizes[row]}. Each list needs a value "
                "for each document, or its column must be ignored",
            )
        return cells.flatten()
