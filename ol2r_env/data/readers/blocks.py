"""Parsed rows, which wait in blocks until the shape of the whole data set is known."""

import os
import tempfile
from collections.abc import Callable, Iterable
from io import BufferedRandom
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ol2r_env.data.cleaning.labels import DROPPED
from ol2r_env.data.queries import group_rows, unified
from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array, kernel


class Block(NamedTuple):
    """Consecutive rows of a file."""

    labels: Array  # int16 grades, or `labels.DROPPED`.
    # Row i has the entries from bounds[i] to bounds[i + 1] of columns and values.
    bounds: Array
    columns: Array  # uint16 feature ids; only the first row's, if all rows have the same.
    values: Array  # float64; NaN is a missing value.
    # Runs of rows that share a query id. Both are empty in a file without query ids.
    run_starts: Array
    run_ids: list[str]
    documents: Array | None  # The rows' packed document ids, if they have any.
    attributes: tuple[Array, ...] = ()  # The cells of each attribute, as Python objects.


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z *= np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return z ^ (z >> np.uint64(29))


@kernel
def row_digests(labels: Array, bounds: Array, columns: Array, values: Array) -> Array:
    """Return a hash of each row's label and features, whatever the order of the features."""
    digests = np.empty(len(labels), np.uint64)
    for row in range(len(labels)):
        own_columns = columns[bounds[row] if len(columns) == len(values) else 0 :]
        own_values = values[bounds[row] : bounds[row + 1]]
        total = np.uint64(labels[row] + 1)
        for k in range(len(own_values)):
            bits = np.float32(own_values[k]).view(np.uint32)
            total += _mix(np.uint64(own_columns[k]) << np.uint64(32) | np.uint64(bits))
        digests[row] = _mix(total)
    return digests


@kernel
def scatter(
    bounds: Array, columns: Array, values: Array, targets: Array, places: Array, matrix: Array
) -> None:
    """Put feature id j of row i at `matrix[targets[i], places[j]]`, unless either is negative."""
    if len(columns) == len(values):
        for row, target in enumerate(targets):
            if target >= 0:
                own = matrix[target]
                # Unsigned indices spare Numba's test for negative ones.
                for k in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                    if places[columns[k]] >= 0:
                        own[np.uint64(places[columns[k]])] = values[k]
        return
    count, whole = 0, True
    wanted = np.empty((len(columns), 2), np.uint64)
    for k in range(len(columns)):
        whole &= places[columns[k]] == k
        if places[columns[k]] >= 0:
            wanted[count, 0], wanted[count, 1] = k, places[columns[k]]
            count += 1
    for row, target in enumerate(targets):
        if target >= 0:
            own, own_values = matrix[target], values[bounds[row] : bounds[row + 1]]
            if whole:  # This loop vectorises.
                for k in range(count):
                    own[k] = own_values[k]
            else:
                for k in range(count):
                    own[wanted[k, 1]] = own_values[wanted[k, 0]]


_IN_MEMORY_BYTES = 2**25


class Spool:
    """Keeps groups of flat arrays, the first few in memory and the rest in a file in `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._bytes = folder, 0
        self._kept: list[list[Array]] = []
        self._spilled: list[tuple[int, list[tuple[np.dtype, int]]]] = []
        self._file: BufferedRandom | None = None

    def add(self, *arrays: Array) -> None:
        self._bytes += sum(array.nbytes for array in arrays)
        if self._bytes <= _IN_MEMORY_BYTES:
            self._kept.append([array.copy() for array in arrays])
            return
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        start = self._file.seek(0, os.SEEK_END)
        self._file.writelines(array.data for array in arrays)
        self._spilled.append((start, [(array.dtype, len(array)) for array in arrays]))

    def __getitem__(self, number: int) -> list[Array]:
        if number < len(self._kept):
            return self._kept[number]
        assert self._file
        start, shapes = self._spilled[number - len(self._kept)]
        arrays = [np.empty(count, dtype) for dtype, count in shapes]
        self._file.seek(start)
        for array in arrays:
            self._file.readinto(array.data)
        return arrays

    def close(self) -> None:
        self._kept = []
        if self._file:
            self._file.close()


# A function that supplies the query ids of a file without them. It takes the number of rows, and
# returns the ids and each row's index into them.
Queries = Callable[[int], tuple[list[str], Array]]


class ParsedFile:
    """The rows of one file of a data set, grouped into queries that are sorted by id."""

    ids: list[str]
    sizes: Array
    digests: list[int]  # Equal for queries with the same rows, in any order.
    order: Array  # The file's row numbers, query by query.
    labels: Array  # In the order of the file.
    documents: Array  # Each row's packed document id, in the same order.
    attributes: list[Array]  # The cells of each attribute, in the same order.

    def __init__(self, source: object, scratch: Path | None) -> None:
        self.source = source
        self.lowest_id, self.highest_id = 1, -1
        self._spool = Spool(scratch)
        self._block_starts = [0]

    def close(self) -> None:
        self._spool.close()

    def read(self, blocks: Iterable[Block], queries: Queries, digest: bool) -> None:
        """Take in the rows. If they have no query ids, `queries` supplies those.

        Without `digest`, all digests are 0.
        """
        index: dict[str, int] = {}
        labels, groups, digests, documents, attributes = [], [], [], [], []
        for block in blocks:
            labels.append(block.labels)
            attributes.append(block.attributes)
            no_ids = np.zeros(len(block.labels), np.uint8)
            documents.append(no_ids if block.documents is None else block.documents)
            runs = np.array([index.setdefault(name, len(index)) for name in block.run_ids], int)
            groups.append(np.repeat(runs, np.diff(block.run_starts, append=len(block.labels))))
            if digest:
                digests.append(row_digests(block.labels, block.bounds, block.columns, block.values))
            if len(block.columns):
                self.lowest_id = min(self.lowest_id, int(block.columns.min()))
                self.highest_id = max(self.highest_id, int(block.columns.max()))
            self._spool.add(block.bounds, block.columns, block.values)
            self._block_starts.append(self._block_starts[-1] + len(block.labels))
        if not labels:
            raise DataError(f"{self.source} is empty: it has no data rows")
        self.labels, self.documents = np.concatenate(labels), np.concatenate(documents)
        self.attributes = [np.concatenate(cells) for cells in zip(*attributes, strict=True)]
        if index:
            ids, query_of_row = list(index), np.concatenate(groups)
        else:
            ids, query_of_row = queries(len(self.labels))
        if len(query_of_row) != len(self.labels):
            raise DataError(f"{self.source}: only some of its rows have a query id")
        self.ids, self.sizes, self.order = group_rows(*unified(ids, query_of_row, self.source))
        self._drop_unjudged()
        self.digests = [0] * len(self.ids)
        if digest:
            starts = np.cumsum(self.sizes) - self.sizes
            self.digests = np.add.reduceat(np.concatenate(digests)[self.order], starts).tolist()

    def write(self, matrix: Array, targets: Array, places: Array) -> None:
        """Put feature id j of row i at `matrix[targets[i], places[j]]`, unless one is negative."""
        for number, own in enumerate(np.split(targets, self._block_starts[1:-1])):
            if own.max() >= 0:
                bounds, columns, values = self._spool[number]
                scatter(bounds, columns, values, own, places, matrix)

    def _drop_unjudged(self) -> None:
        kept = self.labels[self.order] != DROPPED
        if not kept.any():
            raise DataError(f"{self.source}: no row is judged")
        if not kept.all():
            sizes = np.add.reduceat(kept, np.cumsum(self.sizes) - self.sizes, dtype=np.int64)
            self.ids = [name for name, size in zip(self.ids, sizes, strict=True) if size]
            self.sizes, self.order = sizes[sizes > 0], self.order[kept]
