"""A list that was shown, and an agent's ledger of those that it has learned from."""

import os
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array


class Impression:
    """A list that `Agent.rank` chose, with all that `Agent.observe` needs to learn from it.

    It owns its arrays and holds no reference to its agent, so it can be kept, pickled or dropped.
    """

    __slots__ = ("_documents", "_memo", "_number", "_series", "_shown")

    def __init__(
        self, documents: Array, shown: Array, memo: Any, series: bytes, number: int
    ) -> None:
        self._documents, self._shown, self._memo = documents, shown, memo
        self._series, self._number = series, number

    @property
    def order(self) -> Array:
        """The list to show: row indices of `features`, best first. It is read-only."""
        return _read_only(self._shown)

    @property
    def features(self) -> Array:
        """The documents that were ranked, one in each row. It is read-only."""
        return _read_only(self._documents)

    def __reduce__(self) -> tuple[Any, ...]:
        return Impression, (self._documents, self._shown, self._memo, self._series, self._number)

    def __repr__(self) -> str:
        return f"Impression(order={self._shown.tolist()}, of {len(self._documents)} documents)"


class Ledger:
    """Numbers an agent's impressions, and knows which of them have been observed.

    Each copy of an agent starts a series of its own, so that copies may rank for one learner
    without their numbers clashing. Impressions that are observed in order cost no memory, and
    others one bit each.
    """

    def __init__(self, family: bytes | None = None, seen: dict[bytes, list] | None = None) -> None:
        self._family = family or os.urandom(8)  # Not from the seed, which agents may share.
        self._series, self._issued = self._family + os.urandom(8), 0
        # By series: a number below which all are observed, and a bit for each number from there.
        self._seen = seen or {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Ledger, (self._family, self._seen)

    def issue(self, documents: Array, shown: Array, memo: Any) -> Impression:
        self._issued += 1
        return Impression(documents, shown, memo, self._series, self._issued - 1)

    def check(self, impression: Any) -> None:
        """Refuse all but an impression of this agent that has not been observed."""
        if not isinstance(impression, Impression):
            raise TypeError(f"impression must be what rank() returned, got {type(impression)}")
        if not impression._series.startswith(self._family):
            raise ValueError("this impression was made by another agent")
        if self.has_seen(impression):
            raise ValueError("this impression has already been observed")

    def has_seen(self, impression: Impression) -> bool:
        floor, bits = self._seen.get(impression._series, (0, b""))
        byte, bit = divmod(impression._number - floor, 8)
        return byte < 0 or (byte < len(bits) and bool(bits[byte] >> bit & 1))

    def close(self, impression: Impression) -> None:
        try:
            entry = self._seen[impression._series]
        except KeyError:
            entry = self._seen[impression._series] = [0, bytearray()]
        ahead, bits = impression._number - entry[0], entry[1]
        if not (ahead or bits):
            entry[0] += 1
        elif ahead >= 0:
            byte, bit = divmod(ahead, 8)
            bits.extend(bytes(max(0, byte + 1 - len(bits))))
            bits[byte] |= 1 << bit
            while bits and bits[0] == 255:
                del bits[0]
                entry[0] += 8


def is_of(impression: Impression, documents: Array, shown: Array) -> bool:
    return np.array_equal(impression._shown, shown) and np.array_equal(
        impression._documents, documents
    )


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
