"""The cache's file format: a line of JSON and its checksum, then raw arrays to be mapped."""

import json
import mmap
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data.columns import Columns
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.grouping import Fold

VERSION = 3
_HEADER_BYTES = 2**16
_ALIGNMENT = 64
_FACTS = ("max_docs", "n_grades", "bounds", "fingerprint", "normalized")
# A finished file gets this modification time. While it has it, nothing has written to the file,
# and arrays above `_ALWAYS_CHECKED` bytes are trusted without reading them.
_SEAL_NS = 10**18
_ALWAYS_CHECKED = 2**25


def write(path: Path, dataset: Dataset, stamp: str) -> None:
    """Write atomically. The caller holds the lock on `path`."""
    splits = [np.asarray(split, np.int64) for fold in dataset.folds for split in fold]
    # Thousands of names would not fit in the header.
    words = json.dumps([dataset.feature_names, dataset.columns, dataset.notices]).encode()
    arrays = [dataset.features, dataset.labels, dataset.offsets, dataset.query_ids]
    arrays += [np.frombuffer(words, np.uint8), *splits]
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            entries, offset = [], _HEADER_BYTES
            for array in map(np.ascontiguousarray, arrays):
                raw = array.reshape(-1).view(np.uint8).data
                entries.append([array.dtype.str, array.shape, offset, zlib.crc32(raw)])
                file.seek(offset)
                file.write(raw)
                offset += -(-array.nbytes // _ALIGNMENT) * _ALIGNMENT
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


def read(path: Path, name: str, stamp: str, just_written: bool = False) -> Dataset | None:
    """The cached data, or None if it is missing, damaged, stale or of another version."""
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
    features, labels, offsets, ids, words, *splits = arrays
    names, roles, notices = json.loads(words.tobytes())
    columns = roles and Columns(roles[0], roles[1], tuple(roles[2]), tuple(roles[3]))
    folds = tuple(Fold(*splits[i : i + 3]) for i in range(0, len(splits), 3))
    dataset = Dataset(
        name, features, labels, offsets, ids, folds, False, names, columns, tuple(notices)
    )
    vars(dataset).update(header["facts"], bounds=tuple(header["facts"]["bounds"]))
    return dataset
