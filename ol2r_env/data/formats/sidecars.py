"""The files that LightGBM and XGBoost keep beside a data file: query sizes and weights."""

import os
from pathlib import Path

import numpy as np

from ol2r_env.data.errors import line_error
from ol2r_env.data.formats.text import TextFile
from ol2r_env.toolkit.jit import Array

PACKED = ("", ".gz", ".bz2", ".xz")
SIZES, WEIGHTS = (".query", ".group"), (".weight",)


def sidecar_paths(path: Path) -> list[Path]:
    """Where the sidecars of `path` may be."""
    return list(map(Path, _places(path, SIZES + WEIGHTS)))


def find_sidecar(path: Path, kinds: tuple[str, ...] = SIZES) -> Path | None:
    return next(map(Path, filter(os.path.isfile, dict.fromkeys(_places(path, kinds)))), None)


def _places(path: Path, kinds: tuple[str, ...]) -> list[str]:
    names = [str(path), str(path).removesuffix(path.suffix if path.suffix in PACKED else "")]
    return [name + kind + end for name in names for kind in kinds for end in PACKED]


def read_sizes(sidecar: Path, data: Path, rows: int) -> tuple[list[str], Array]:
    """Query ids from 1, and the index into them of each of the `rows` rows of `data`."""
    file, sizes = TextFile(sidecar), []
    for line in file.lines():
        if text := line.partition("#")[0].strip():
            try:
                size = float(text)  # numpy.savetxt writes 3 as 3.000000000000000000e+00.
            except ValueError:
                size = 0.0
            if not (0 < size < 2**53 and size.is_integer()):
                raise file.error(f"the query size {text[:40]!r} is not a positive integer")
            sizes.append(int(size))
    if sum(sizes) != rows:
        cause = f"the sizes add up to {sum(sizes)}, but {data.name} has {rows} rows"
        raise line_error(sidecar, max(1, file.line - 1), cause)
    return [str(n + 1) for n in range(len(sizes))], np.repeat(np.arange(len(sizes)), sizes)
