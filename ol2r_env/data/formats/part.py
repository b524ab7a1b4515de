"""One parsed file of a data set."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ol2r_env.data.cleaning.grading import DROPPED
from ol2r_env.data.cleaning.query_ids import unified
from ol2r_env.data.errors import DataError
from ol2r_env.data.formats.block import Block, row_digests, scatter
from ol2r_env.data.formats.spool import Spool
from ol2r_env.data.grouping import group_rows
from ol2r_env.toolkit.jit import Array

# Given the number of rows of a file without query ids: the ids, and each row's index into them.
Queries = Callable[[int], tuple[list[str], Array]]


class Part:
    """The queries of one file, sorted by id."""

    ids: list[str]
    sizes: Array
    digests: list[int]  # Equal for queries with the same rows, in any order.
    order: Array  # The file's row numbers, query by query.
    labels: Array  # In the order of the file.

    def __init__(self, source: object, scratch: Path | None) -> None:
        self.source = source
        self.lowest_id, self.highest_id = 1, -1
        self._spool = Spool(scratch)
        self._block_starts = [0]

    def close(self) -> None:
        self._spool.close()

    def read(self, blocks: Iterable[Block], queries: Queries, digest: bool) -> None:
        """Take in the rows. Without `digest`, all digests are 0."""
        index: dict[str, int] = {}
        labels, groups, digests = [], [], []
        for block in blocks:
            labels.append(block.labels)
            runs = np.array([index.setdefault(name, len(index)) for name in block.run_ids], int)
            groups.append(np.repeat(runs, np.diff(block.run_starts, append=len(block.labels))))
            if digest:
                digests.append(row_digests(*block[:4]))
            if len(block.columns):
                self.lowest_id = min(self.lowest_id, int(block.columns.min()))
                self.highest_id = max(self.highest_id, int(block.columns.max()))
            self._spool.add(block.bounds, block.columns, block.values)
            self._block_starts.append(self._block_starts[-1] + len(block.labels))
        if not labels:
            raise DataError(f"{self.source} is empty: it has no data rows")
        self.labels = np.concatenate(labels)
        named = (list(index), np.concatenate(groups)) if index else queries(len(self.labels))
        if len(named[1]) != len(self.labels):
            raise DataError(f"{self.source}: only some of its rows have a query id")
        self.ids, self.sizes, self.order = group_rows(*unified(*named, self.source))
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
