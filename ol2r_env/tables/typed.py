"""Parquet and Feather files, which pyarrow reads."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from ol2r_env.tables.table import Batch, Table, pandas_index, rows_per_batch
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError

# Lists may hold this many values however small their file is, and more only in a larger file.
_VALUES_IN_LISTS = 2**25


class ColumnarTable(Table):
    """A Parquet file, or Arrow's own file or stream, read a batch at a time."""

    def __init__(self, path: Path, kind: str) -> None:
        self.source, self._path, self._kind = path, path, kind
        with self._opened() as file:
            schema = self._schema(file)
        self.names = [name.strip() for name in schema.names]
        self._stored_names, self.index = schema.names, pandas_index(schema)
        self._types = schema.types
        if any(_is_deeper(kind, limits.MAX_NESTING) for kind in self._types):
            cause = f"its lists or records are nested past the limit of {limits.MAX_NESTING} levels"
            raise self.error(None, cause)

    def type_of(self, column: int) -> pa.DataType:
        return self._types[column]

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        with self._opened() as file:
            if self._kind == "parquet":
                yield from self.numbered(self._parquet(file, columns))
            else:
                yield from self.numbered(self._arrow(file, columns))
        pa.default_memory_pool().release_unused()

    @contextmanager
    def _opened(self) -> Iterator[pa.NativeFile]:
        try:
            with pa.OSFile(str(self._path)) as file:
                yield file
        except DataError:
            raise
        except MemoryError as error:
            raise self.error(None, "its rows unpack past the limit of the memory") from error
        except (pa.ArrowException, OSError, ValueError) as error:
            cause = f"the {self._kind.title()} file is unreadable, cut or damaged: {error}"
            raise self.error(None, cause) from error

    def _schema(self, file: pa.NativeFile) -> pa.Schema:
        from pyarrow import feather, parquet

        if self._kind == "parquet":
            return parquet.read_schema(file)
        if self._kind == "feather 1":
            return feather.read_table(file).schema
        return (pa.ipc.open_file if self._kind == "feather" else pa.ipc.open_stream)(file).schema

    def _parquet(self, file: pa.NativeFile, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        from pyarrow import parquet

        facts = parquet.read_metadata(file)
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        values = sum(chunk.num_values for chunk in chunks)
        self._check_size(max(values, sum(group.total_byte_size for group in groups)))
        limits.check_matrix(self._path, facts.num_rows, len(columns) - 2)
        names = [self._stored_names[i] for i in columns]
        size = self._parquet_batch_rows(groups, set(names))
        # Text that is stored once must not be written out for each row before its size is known.
        texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        shared = {chunk.path_in_schema for chunk in texts if chunk.has_dictionary_page}
        shared -= {chunk.path_in_schema for chunk in texts if _has_deltas(chunk)}
        # With a buffer, a row group is read page by page and not as a whole.
        reader = parquet.ParquetFile(
            file, metadata=facts, read_dictionary=shared, buffer_size=2**16, pre_buffer=False
        )
        for batch in reader.iter_batches(size, columns=names, use_threads=False):
            if len(set(batch.schema.names)) < batch.num_columns:
                raise self.error(None, "the name of a column is repeated")
            yield batch.select(names)

    def _parquet_batch_rows(self, groups: list[Any], names: set[str]) -> int:
        """Return the number of rows to read at once, and refuse lists that are too long."""
        size, in_lists = 4 * rows_per_batch(len(names)), 0
        for group in groups:
            chunks = [group.column(i) for i in range(group.num_columns)]
            chunks = [chunk for chunk in chunks if _belongs_to(chunk.path_in_schema, names)]
            values = sum(chunk.num_values for chunk in chunks)
            per_row = max(1, values // max(1, group.num_rows))
            if per_row > limits.MAX_ROW_VALUES:
                raise self.error(
                    None,
                    f"its rows hold {per_row:,} values each, past the limit of "
                    f"{limits.MAX_ROW_VALUES:,} for a row and of {limits.MAX_FEATURE_ID} features",
                )
            size = min(size, limits.MAX_ROW_VALUES // per_row)
            if any(_has_deltas(chunk) for chunk in chunks):
                size = min(size, 256)  # Each row may repeat all the text of the one before.
            in_lists = max(in_lists, values - len(chunks) * group.num_rows)
        allowed = max(_VALUES_IN_LISTS, limits.MAX_EXPANSION * self._path.stat().st_size)
        if in_lists > allowed:
            cause = (
                f"its lists hold {in_lists:,} values, past the limit of {allowed:,} for its size"
            )
            raise self.error(None, cause)
        return size

    def _arrow(self, file: pa.NativeFile, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        from pyarrow import dataset, feather

        if self._kind == "feather":
            rows = dataset.IpcFileFormat().make_fragment(file).count_rows()
            self._check_size(rows * len(self.names))
            limits.check_matrix(self._path, rows, len(columns) - 2)
            reader = pa.ipc.open_file(file)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        elif self._kind == "feather 1":
            batches = feather.read_table(file).to_batches()
        else:
            batches = pa.ipc.open_stream(file)
        values = 0
        for batch in batches:
            values += len(batch) * batch.num_columns
            self._check_size(values)
            batch.validate(full=True)  # Arrow trusts the offsets in a file.
            yield batch.select(list(columns))

    def _check_size(self, unpacked: int) -> None:
        """Refuse a file that unpacks too far.

        A value counts as only one byte, because a harmless sparse column packs very well.
        """
        limits.check_unpacked(self._path, unpacked, self._path.stat().st_size)


def _is_deeper(kind: pa.DataType, levels: int) -> bool:
    """Return whether a type nests lists and records in more than so many levels."""
    inner = [kind.field(i).type for i in range(kind.num_fields)]
    return any(levels == 0 or _is_deeper(one, levels - 1) for one in inner)


def _belongs_to(path: str, names: set[str]) -> bool:
    """Return whether a Parquet leaf, such as `f.list.element`, is part of one of these columns."""
    parts = path.split(".")
    return any(".".join(parts[: end + 1]) in names for end in range(len(parts)))


def _has_deltas(chunk: Any) -> bool:
    return not {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}.isdisjoint(chunk.encodings)
