"""Parquet, Feather and JSON Lines files, which pyarrow reads."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from ol2r_env.data import limits
from ol2r_env.data.errors import DataError
from ol2r_env.data.readers.tables.table import Batch, Table, numbered, pandas_index, rows_per_batch
from ol2r_env.data.readers.text import TextFile

_JSON_BYTES = 2**22


class ColumnarTable(Table):
    """A Parquet file, or Arrow's own file or stream, read a batch at a time."""

    def __init__(self, path: Path, kind: str) -> None:
        self.source, self._path, self._kind = path, path, kind
        with self._opened() as file:
            schema = self._schema(file)
        self.names = [name.strip() for name in schema.names]
        self._stored_names, self.index = schema.names, pandas_index(schema)

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        with self._opened() as file:
            if self._kind == "parquet":
                yield from numbered(self._parquet(file, columns))
            else:
                yield from numbered(self._arrow(file, columns))
        pa.default_memory_pool().release_unused()

    @contextmanager
    def _opened(self) -> Iterator[pa.NativeFile]:
        try:
            with pa.OSFile(str(self._path)) as file:
                yield file
        except DataError:
            raise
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

        # With a buffer, a row group is read page by page and not as a whole.
        reader = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        facts = reader.metadata
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        self._check_size(max(values, sum(group.total_byte_size for group in groups)))
        limits.check_matrix(self._path, facts.num_rows, len(columns) - 2)
        names = [self._stored_names[i] for i in columns]
        size = 4 * rows_per_batch(len(columns))
        for batch in reader.iter_batches(size, columns=names, use_threads=False):
            if len(set(batch.schema.names)) < batch.num_columns:
                raise self.error(None, "the name of a column is repeated")
            yield batch.select(names)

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

        A value counts as one byte, because sparse columns rightly pack very well.
        """
        limits.check_unpacked(self._path, unpacked, self._path.stat().st_size)


class JsonTable(Table):
    """One JSON object to a line. A key that an object lacks is a missing value."""

    unit = "line"

    def __init__(self, path: Path) -> None:
        self.source = self._path = path
        self.names = list(dict.fromkeys(n for rows, _ in self._parsed() for n in rows.schema.names))

    def batches(self, columns: Sequence[int], numeric: Collection[int] = ()) -> Iterator[Batch]:
        names = [self.names[i] for i in columns]
        for rows, lines in self._parsed():
            present = set(rows.schema.names)
            arrays = [
                rows[n].combine_chunks() if n in present else pa.nulls(len(rows)) for n in names
            ]
            yield Batch(pa.record_batch(arrays, names=names), np.array(lines))

    def _parsed(self) -> Iterator[tuple[pa.Table, list[int]]]:
        """Yield the objects of a few megabytes at a time, with the numbers of their lines."""
        file, size = TextFile(self._path), 0
        lines: dict[int, str] = {}
        for line in file.lines():
            if line.strip().strip("\x1a"):
                lines[file.line] = line.strip()
                size += len(line)
            if size > _JSON_BYTES:
                yield self._parse(lines), list(lines)
                lines, size = {}, 0
        if lines:
            yield self._parse(lines), list(lines)

    def _parse(self, lines: dict[int, str]) -> pa.Table:
        from pyarrow import json

        text = "\n".join(lines.values()).encode()
        options = json.ReadOptions(use_threads=False, block_size=len(text) + 1)
        try:
            rows = json.read_json(pa.BufferReader(text), options)
            # Text that looks like a date in these lines may not in the next ones.
            if dates := [f.name for f in rows.schema if pa.types.is_timestamp(f.type)]:
                as_text = json.ParseOptions(pa.schema([(name, pa.string()) for name in dates]))
                rows = json.read_json(pa.BufferReader(text), options, as_text).select(
                    rows.schema.names
                )
        except pa.ArrowException as error:
            found = re.search(r" in row (\d+)", str(error))
            line, cause = None, str(error)
            if found:
                line = list(lines)[min(int(found[1]), len(lines) - 1)]
                cause = cause.replace(found[0], "")
            raise self.error(line, f"the JSON Lines are cut or garbled: {cause}") from None
        if len(rows) != len(lines):
            raise self.error(min(lines), "JSON Lines must have one whole object on each line")
        return rows
