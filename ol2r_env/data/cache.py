"""A memory-mapped copy of each parsed data set, which all processes share.

A cache file holds a line of JSON, a line with its checksum, and then the raw arrays.
"""

import hashlib
import json
import mmap
import os
import warnings
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from ol2r_env.data.attributes import decoded, encoded
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.documents import Pool
from ol2r_env.data.queries import Fold
from ol2r_env.data.readers.assembly import read_layout
from ol2r_env.data.readers.layouts import Layout
from ol2r_env.data.reading import Columns
from ol2r_env.tables.part_files import SIZES, WEIGHTS, find_sidecar, walk
from ol2r_env.toolkit import locks
from ol2r_env.toolkit.errors import DataError

VERSION = 7
_HEADER_BYTES = 2**16
_ALIGNMENT = 64
_FACTS = ("max_docs", "n_grades", "bounds", "fingerprint", "normalized")
# A finished file gets this modification time. While it has it, nothing has written to the file,
# and arrays above `_ALWAYS_CHECKED` bytes are trusted without reading them.
_SEAL_NS = 10**18
_ALWAYS_CHECKED = 2**25
_SAMPLE_BYTES = 2**16


def cache_folder() -> Path:
    return Path(os.environ.get("OL2R_CACHE") or platformdirs.user_cache_dir("ol2r")).expanduser()


def holds_cache(folder: Path) -> bool:
    """Return whether the cache is in `folder`. On Windows it lies inside the data folder."""
    return cache_folder().resolve().is_relative_to(folder.resolve())


def read_dataset(
    name: str, layout: Layout, normalize: bool, scratch: Path | None = None
) -> Dataset:
    """Parse the files of `layout`, without the cache. Large data waits in `scratch` meanwhile."""
    return Dataset(name, **read_layout(layout, normalize, scratch))


def open_cached(
    name: str, layout: Layout, normalize: bool, parsed: Dataset | None = None
) -> Dataset:
    """Return the data of `layout`, from the cache if that is current.

    A caller that has parsed the data already passes it as `parsed`.
    """
    if not isinstance(layout.reading.encoder, str | None):  # Nothing tells when an object changes.
        return read_dataset(name, layout, normalize)
    files = [file.resolve() for file in layout.files]
    reading = replace(layout.reading, max_docs=None)  # The cap comes after the cache.
    recipe = files, layout.splits, normalize, reading, layout.version, layout.is_benchmark
    key = hashlib.sha256(repr(recipe).encode()).hexdigest()[:24]
    path, stamp = cache_folder() / f"{key}.ol2r", _stamp(layout)
    if dataset := _read(path, name, stamp):
        return dataset

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locks.acquire(path.with_suffix(".lock")):
            if dataset := _read(path, name, stamp):  # Another process has just built it.
                return dataset
            parsed = parsed or read_dataset(name, layout, normalize, scratch=path.parent)
            _write(path, parsed, stamp)
            return _read(path, name, stamp, just_written=True) or parsed
    except OSError as error:
        warnings.warn(
            f"cannot cache {name} in {path.parent} ({error}), so it is parsed on every use; "
            "set OL2R_CACHE to a writable folder",
            stacklevel=2,
        )
        return parsed or read_dataset(name, layout, normalize)


def _stamp(layout: Layout) -> str:
    """Return a hash that changes when any file of `layout` does.

    It covers the first and last bytes of each, to catch edits within one tick of the file system's
    clock.
    """
    digest = hashlib.sha256()
    if os.path.isdir(layout.reading.encoder or ""):
        for path in sorted(filter(Path.is_file, walk(Path(layout.reading.encoder)))):
            digest.update(repr((path, path.stat().st_size, path.stat().st_mtime_ns)).encode())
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


def _write(path: Path, dataset: Dataset, stamp: str) -> None:
    """Write atomically. The caller holds the lock on `path`."""
    splits = [np.asarray(split, np.int64) for fold in dataset.folds for split in fold]
    pool, nothing = dataset.pool, np.empty(0, np.uint8)
    # The texts are stored as an array, because thousands of names would not fit in the header.
    attributes = {name: encoded(values) for name, values in dataset.attributes.items()}
    distinct = {name: texts for name, (texts, _) in attributes.items()}
    pooled = pool[:3] if pool else None
    texts = dataset.feature_names, dataset.columns, dataset.notices, pooled, distinct
    arrays: list[Any] = [dataset.features, dataset.labels, dataset.offsets, dataset.query_ids]
    arrays.append(nothing if dataset.packed_ids is None else dataset.packed_ids)
    arrays += pool[3:] if pool else [nothing] * 4
    arrays += [np.frombuffer(json.dumps(texts).encode(), np.uint8)]
    arrays += [*(codes for _, codes in attributes.values()), *splits]
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            entries, offset = [], _HEADER_BYTES
            for array in map(np.ascontiguousarray, arrays):
                raw = array.reshape(-1).view(np.uint8).data
                entries.append([array.dtype.str, array.shape, offset, zlib.crc32(raw)])
                file.seek(offset)
                file.write(raw)
                offset += array.nbytes + -array.nbytes % _ALIGNMENT
            facts = {fact: getattr(dataset, fact) for fact in _FACTS}
            header = {"version": VERSION, "stamp": stamp, "arrays": entries, "facts": facts}
            line = json.dumps(header).encode()
            file.truncate(offset)
            file.seek(0)
            file.write(b"%s\n%d\n" % (line, zlib.crc32(line)))
            if offset > _ALWAYS_CHECKED:  # In a smaller file, checksums show what a power cut lost.
                file.flush()
                os.fsync(file.fileno())
        os.utime(partial, ns=(_SEAL_NS, _SEAL_NS))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path, name: str, stamp: str, just_written: bool = False) -> Dataset | None:
    """Return the cached data, or None if it is missing, damaged, stale or of another version."""
    try:
        with path.open("rb") as file:
            line, checksum, _ = file.read(_HEADER_BYTES).split(b"\n", 2)
            if zlib.crc32(line) != int(checksum):
                return None
            header: dict[str, Any] = json.loads(line)
            if (header["version"], header["stamp"]) != (VERSION, stamp):
                return None
            sealed = os.fstat(file.fileno()).st_mtime_ns == _SEAL_NS
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        arrays = []
        for dtype, shape, offset, crc in header["arrays"]:
            array = np.frombuffer(memory, dtype, int(np.prod(shape)), offset)
            trusted = sealed and (just_written or array.nbytes > _ALWAYS_CHECKED)
            if not trusted and zlib.crc32(array.view(np.uint8).data) != crc:
                return None
            arrays.append(array.reshape(shape))
    except (OSError, ValueError):
        return None
    features, labels, offsets, ids, packed_ids = arrays[:5]
    of_pool, (texts, *rest) = arrays[5:9], arrays[9:]
    names, columns, notices, pool, distinct = json.loads(texts.tobytes())
    attributes = {key: decoded(distinct[key], rest[i]) for i, key in enumerate(distinct)}
    splits = rest[len(attributes) :]
    if pool:
        systems, depth, relevant = pool
        pool = Pool(tuple(systems), depth, relevant, *of_pool)
    if columns:
        label, query, used, left_out = columns
        columns = Columns(label, query, tuple(used), tuple(left_out))
    dataset = Dataset(
        name=name,
        features=features,
        labels=labels,
        offsets=offsets,
        query_ids=ids,
        folds=tuple(Fold(*splits[i : i + 3]) for i in range(0, len(splits), 3)),
        feature_names=names,
        columns=columns,
        notices=tuple(notices),
        packed_ids=packed_ids if len(packed_ids) else None,
        pool=pool,
        attributes=attributes,
    )
    # Computing these again would read every feature.
    vars(dataset).update(header["facts"], bounds=tuple(header["facts"]["bounds"]))
    return dataset
