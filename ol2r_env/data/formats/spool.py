"""Parsed rows that wait until the shape of the whole data set is known."""

import os
import tempfile
from io import BufferedRandom
from pathlib import Path

import numpy as np

from ol2r_env.toolkit.jit import Array

_IN_MEMORY_BYTES = 2**25


class Spool:
    """Groups of flat arrays: the first few in memory, the rest in a temporary file in `folder`."""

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
