"""One parsed file of a data set."""

from pathlib import Path

import numpy as np

from ol2r_env.data.errors import DataError, line_error
from ol2r_env.data.formats.header import find_header, key
from ol2r_env.data.formats.layouts import find_sidecar
from ol2r_env.data.formats.spool import Spool
from ol2r_env.data.formats.svmlight import read_svmlight
from ol2r_env.data.formats.table import read_table
from ol2r_env.data.formats.text import TextFile
from ol2r_env.data.grouping import group_rows
from ol2r_env.toolkit.jit import Array, kernel


class Part:
    """The queries of one file, sorted by id."""

    ids: list[str]
    sizes: Array
    digests: list[int]  # Equal for queries with the same rows, in any order.
    order: Array  # The file's row numbers, query by query.
    labels: Array  # In the order of the file.
    column_names: list[str] | None = None

    def __init__(self, path: Path, scratch: Path | None) -> None:
        self.path = path
        self.lowest_id, self.highest_id = 1, -1
        self._spool = Spool(scratch)

    def close(self) -> None:
        self._spool.close()

    def read(self) -> None:
        header = find_header(self.path)
        if header:
            self.column_names = [key(header.names[i]) for i in header.features]
        index: dict[str, int] = {}
        labels, groups, digests = [], [], []
        for block in read_table(self.path, header) if header else read_svmlight(self.path):
            labels.append(block.labels)
            runs = np.array([index.setdefault(name, len(index)) for name in block.run_ids], int)
            groups.append(np.repeat(runs, np.diff(block.run_starts, append=len(block.labels))))
            bits = block.values.view(np.uint32)
            digests.append(_row_digests(block.labels, block.bounds, block.columns, bits))
            self.lowest_id = min(self.lowest_id, int(block.columns.min(initial=1)))
            if len(block.columns):
                self.highest_id = max(self.highest_id, int(block.columns.max()))
            self._spool.add(block.bounds, block.columns, block.values)
        if not labels:
            raise DataError(f"{self.path}: the file is empty: it has no data rows")
        self.labels = np.concatenate(labels)
        named = (list(index), np.concatenate(groups)) if index else self._sidecar_groups()
        self.ids, self.sizes, self.order = group_rows(*named)
        starts = np.cumsum(self.sizes) - self.sizes
        self.digests = np.add.reduceat(np.concatenate(digests)[self.order], starts).tolist()

    def write(self, features: Array, targets: Array, first_id: int) -> None:
        """Put row i of the file in row `targets[i]` of `features`, unless that is negative."""
        for bounds, columns, values in self._spool:
            rows = len(bounds) - 1
            _scatter(bounds, columns, values, targets[:rows], first_id, features)
            targets = targets[rows:]

    def _sidecar_groups(self) -> tuple[list[str], Array]:
        sidecar = find_sidecar(self.path)
        if sidecar is None:
            raise DataError(
                f"{self.path}: its rows have no qid, and there is no {self.path.name}.query "
                "beside it with the size of each query"
            )
        file, sizes = TextFile(sidecar), []
        for line in file.lines():
            if text := line.partition("#")[0].strip():
                if not (text.isdecimal() and len(text) < 19 and int(text)):
                    raise file.error(f"the query size {text[:40]!r} is not a positive integer")
                sizes.append(int(text))
        if sum(sizes) != len(self.labels):
            raise line_error(
                sidecar,
                max(1, file.line - 1),
                f"the sizes add up to {sum(sizes)}, "
                f"but {self.path.name} has {len(self.labels)} rows",
            )
        return [str(n + 1) for n in range(len(sizes))], np.repeat(np.arange(len(sizes)), sizes)


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z *= np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return z ^ (z >> np.uint64(29))


@kernel
def _row_digests(labels: Array, bounds: Array, columns: Array, bits: Array) -> Array:
    digests = np.empty(len(labels), np.uint64)
    for row in range(len(labels)):
        own_columns = columns[bounds[row] : bounds[row + 1]]
        own_bits = bits[bounds[row] : bounds[row + 1]]
        total = np.uint64(labels[row] + 1)
        for k in range(len(own_bits)):
            total += _mix(np.uint64(own_columns[k]) << np.uint64(32) | np.uint64(own_bits[k]))
        digests[row] = _mix(total)
    return digests


@kernel
def _scatter(
    bounds: Array, columns: Array, values: Array, targets: Array, first_id: int, features: Array
) -> None:
    for row, target in enumerate(targets):
        if target >= 0:
            own = features[target]
            # Unsigned indices spare Numba's test for negative ones.
            for k in range(np.uint64(bounds[row]), np.uint64(bounds[row + 1])):
                own[np.uint64(columns[k] - first_id)] = values[k]
