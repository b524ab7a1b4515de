"""What a data set knows of its documents besides their features: their ids, and their pool."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel


def pack(ids: Iterable[str]) -> Array:
    """Return ids as UTF-8 bytes, each followed by a zero.

    Unlike an array of text, this is as long as the ids are, and can be memory-mapped. A row
    without an id has the empty one.
    """
    text = "".join([name.replace("\0", "") + "\0" for name in ids])
    return np.frombuffer(text.encode(errors="backslashreplace"), np.uint8)


def unpack(packed: Array) -> Array:
    """Return packed ids as an array of Python strings."""
    return np.array(packed.tobytes().decode(errors="backslashreplace").split("\0")[:-1], object)


def take(packed: Array, rows: Array) -> Array:
    """Return the packed ids of some rows, given by their indices."""
    ends = np.flatnonzero(packed == 0)
    starts = np.append(0, ends[:-1] + 1)
    return pack_spans(packed, starts[rows], ends[rows])


def pack_spans(text: Array, starts: Array, ends: Array) -> Array:
    """Pack the ids that stand in `text` from `starts` to `ends`. They must hold no zero."""
    text = text.view()
    text.flags.writeable = False  # With one type of array, the kernel is compiled only once.
    return _copy_spans(text, starts.astype(np.int64), ends.astype(np.int64))


def count(packed: Array) -> int:
    """Return the number of packed ids."""
    return len(packed) - int(np.count_nonzero(packed))


@kernel
def _copy_spans(text: Array, starts: Array, ends: Array) -> Array:
    size = len(starts)
    for row in range(len(starts)):
        size += ends[row] - starts[row]
    packed, at = np.empty(size, np.uint8), 0
    for row in range(len(starts)):
        for i in range(starts[row], ends[row]):
            packed[at] = text[i]
            at += 1
        packed[at] = 0
        at += 1
    return packed


class Pool(NamedTuple):
    """Where the rows of a data set of runs or of texts came from.

    Attributes:
        systems: The systems' names, in the order of the columns of `retrieved`.
        depth: How many of each system's best documents for a query were pooled.
        relevant: The relevant documents that the qrels give for these queries, pooled or not.
        judged: For each row, whether the qrels give it a label that is not negative.
        retrieved: For each row and system, whether the system's run has the document.
        relevant_by_query: What `relevant` counts, for each query.
        run_sizes: For each system, the documents that its run has for these queries, pooled or not.
    """

    systems: tuple[str, ...]
    depth: int
    relevant: int
    judged: Array
    retrieved: Array
    relevant_by_query: Array | None = None  # A pool that an earlier release stored lacks these.
    run_sizes: Array | None = None

    def fits(self, n_rows: int, n_queries: int) -> bool:
        """Return whether this can be the pool of data of that size."""
        by_query = self.relevant_by_query
        return len(self.judged) == n_rows and (by_query is None or len(by_query) == n_queries)

    def take(self, rows: Array) -> "Pool":
        """Return the pool of some of the rows."""
        return self._replace(judged=self.judged[rows], retrieved=self.retrieved[rows])


def strictly_falling(scores: Array, lists: Array) -> Array:
    """Round scores to float32, and separate tied scores by the smallest steps of that type.

    Args:
        scores: Several lists in a row, each sorted from its highest score down.
        lists: The number of each score's list, which never falls.
    """
    bits = np.clip(scores, -3e38, 3e38).astype(np.float32).view(np.int32).astype(np.int64)
    steps = np.where(bits < 0, -(bits + 2**31), bits)  # These count the float32 values from 0.
    # With its place added, a score must be no higher than any before it. Each list starts lower.
    shift = np.arange(len(steps)) - lists.astype(np.int64) * 2**34
    steps = np.minimum.accumulate(steps + shift) - shift
    return np.where(steps < 0, -steps - 2**31, steps).astype(np.int32).view(np.float32)
