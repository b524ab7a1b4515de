"""Parsed rows that wait until the shape of the whole data set is known."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ol2r_env.toolkit.jit import Array

_IN_MEMORY_BYTES = 2**24


class Spool:
    """Groups of flat arrays: the first few in memory, the rest in a temporary file in `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._bytes = folder, 0
        self._kept: list[list[Array]] = []
        self._spilled: list[list[tuple[np.dtype, int]]] = []
        self._file: IO[bytes] | None = None

    def add(self, *arrays: Array) -> None:
        self._bytes += sum(array.nbytes for array in arrays)
        if self._bytes <= _IN_MEMORY_BYTES:
            self._kept.append([array.copy() for array in arrays])
            return
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._file.writelines(array.data for array in arrays)
        self._spilled.append([(array.dtype, len(array)) for array in arrays])

    def __iter__(self) -> Iterator[list[Array]]:
        yield from self._kept
        if self._file:
            self._file.seek(0)
            for group in self._spilled:
                yield [np.fromfile(self._file, dtype, count) for dtype, count in group]

    def close(self) -> None:
        self._kept = []
        if self._file:
            self._file.close()
