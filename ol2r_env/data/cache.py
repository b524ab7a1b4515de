"""Parse once: a memory-mapped copy of each data set, shared by all processes."""

import hashlib
import os
import warnings
from dataclasses import replace
from pathlib import Path

import platformdirs

from ol2r_env.data import cache_file
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.errors import DataError
from ol2r_env.data.formats.assembly import read_layout
from ol2r_env.data.formats.layouts import Layout
from ol2r_env.data.formats.sidecars import SIZES, WEIGHTS, find_sidecar

_SAMPLE_BYTES = 2**16


def cache_folder() -> Path:
    return Path(os.environ.get("OL2R_CACHE") or platformdirs.user_cache_dir("ol2r")).expanduser()


def read_dataset(
    name: str, layout: Layout, normalize: bool, scratch: Path | None = None
) -> Dataset:
    return Dataset(name, **read_layout(layout, normalize, scratch))


def open_cached(
    name: str, layout: Layout, normalize: bool, parsed: Dataset | None = None
) -> Dataset:
    """The data of `layout`, from the cache if that is current. `parsed` saves parsing it again."""
    files = [file.resolve() for file in layout.files]
    reading = replace(layout.reading, max_docs=None)  # The cap comes after the cache.
    recipe = files, layout.splits, normalize, reading, layout.keep_ids
    key = hashlib.sha256(repr(recipe).encode()).hexdigest()[:24]
    path, stamp = cache_folder() / f"{key}.ol2r", _stamp(layout)
    if dataset := cache_file.read(path, name, stamp):
        return dataset

    from filelock import FileLock

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if dataset := cache_file.read(path, name, stamp):  # Another process has just built it.
                return dataset
            parsed = parsed or read_dataset(name, layout, normalize, scratch=path.parent)
            cache_file.write(path, parsed, stamp)
            return cache_file.read(path, name, stamp, just_written=True) or parsed
    except OSError as error:
        warnings.warn(
            f"cannot cache {name} in {path.parent} ({error}), so it is parsed on every use; "
            "set OL2R_CACHE to a writable folder",
            stacklevel=2,
        )
        return parsed or read_dataset(name, layout, normalize)


def _stamp(layout: Layout) -> str:
    """Changes when a source does. The bytes catch edits faster than the file system's clock."""
    digest = hashlib.sha256()
    members = [member for file in layout.files for member in layout.members(file)]
    sidecars = [find_sidecar(file, kind) for file in layout.files for kind in (SIZES, WEIGHTS)]
    for path in (*members, *filter(None, sidecars)):
        digest.update(os.fsencode(path.relative_to(layout.root)))  # Folders may name columns.
        try:
            with path.open("rb") as file:
                stat = os.fstat(file.fileno())
                digest.update(repr((stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)).encode())
                digest.update(file.read(_SAMPLE_BYTES))
                file.seek(max(0, stat.st_size - _SAMPLE_BYTES))
                digest.update(file.read())
        except OSError as error:
            raise DataError(f"cannot read {path}: {error.strerror or error}") from error
    return digest.hexdigest()
