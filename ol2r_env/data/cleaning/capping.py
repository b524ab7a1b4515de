"""Queries that are too large: the memory that padding needs, and a cap on their documents."""

import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ol2r_env.toolkit import limits
from ol2r_env.toolkit.jit import Array

# For each value of an observation: a Box's two bounds and two masks, and three float32 copies.
BYTES_PER_PADDED_VALUE = 2 * 4 + 2 + 3 * 4
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_bytes() -> int:
    """Return the least of the machine's memory and the limits on this container and process."""
    if sys.platform == "win32":
        return limits.MAX_MATRIX_BYTES
    import resource

    found = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    found += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            found.append(int(Path(path).read_text()))
    return min(size for size in found if size > 0)


def kept_rows(features: Array, offsets: Array, query_ids: Array, max_docs: int) -> Array:
    """Return a mask that keeps a uniform sample of `max_docs` documents of each larger query.

    The sample is drawn from the documents in the order of a hash of their features, so it is the
    same however the rows are sorted. Documents with equal features are put in random order.
    """
    kept = np.ones(len(features), bool)
    for query in np.flatnonzero(np.diff(offsets) > max_docs):
        rows = np.arange(offsets[query], offsets[query + 1])
        # RandomState, unlike Generator, draws the same numbers in every release of NumPy.
        rng = np.random.RandomState(zlib.crc32(str(query_ids[query]).encode()))
        hashes = np.array([zlib.crc32(features[row].data) for row in rows])
        ordered = rows[np.lexsort((rng.permutation(len(rows)), hashes))]
        kept[rng.permutation(ordered)[max_docs:]] = False
    return kept
