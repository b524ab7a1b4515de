"""A list that was shown, and an agent's ledger of those that it has learned from."""

import os
from dataclasses import dataclass
from typing import Any

from ol2r_env.toolkit.jit import Array

#: The number of series that a pickle keeps a record of; see `Ledger`.
SAVED_SERIES = 32


class Impression:
    """A list that `Agent.rank` chose, with all that `Agent.observe` needs to learn from it.

    It owns its arrays and holds no reference to its agent, so it can be kept, pickled or dropped.
    """

    __slots__ = ("_documents", "_memo", "_number", "_observed_at", "_series", "_shown")

    def __init__(
        self,
        documents: Array,
        shown: Array,
        memo: Any,
        series: bytes = b"",
        number: int = 0,
        observed_at: int = 0,
    ) -> None:
        self._documents = documents
        self._shown = shown
        self._memo = memo
        # The `Ledger` sets the rest. An impression that stays inside its agent has no series.
        self._series = series
        self._number = number
        self._observed_at = observed_at

    @property
    def order(self) -> Array:
        """The list to show: row indices of `features`, best first. It is read-only."""
        return _read_only(self._shown)

    @property
    def features(self) -> Array:
        """The documents that were ranked, one in each row. It is read-only."""
        return _read_only(self._documents)

    def __reduce__(self) -> tuple[Any, ...]:
        identity = self._series, self._number, self._observed_at
        return Impression, (self._documents, self._shown, self._memo, *identity)

    def __repr__(self) -> str:
        return f"Impression(order={self._shown.tolist()}, of {len(self._documents)} documents)"


@dataclass(slots=True)
class _Observed:
    """The numbers of one series that have been observed."""

    floor: int  # All numbers below this one have been observed.
    bits: bytearray  # A bit for each number from the floor on.
    last_use: int = 0  # The ledger's clock at the latest observation.

    def __contains__(self, number: int) -> bool:
        if number < self.floor:
            return True
        byte, bit = divmod(number - self.floor, 8)
        return byte < len(self.bits) and bool(self.bits[byte] & (1 << bit))

    def add(self, number: int) -> None:
        if number == self.floor and not self.bits:
            self.floor += 1
        elif number >= self.floor:
            byte, bit = divmod(number - self.floor, 8)
            if byte >= len(self.bits):
                self.bits.extend(bytes(byte + 1 - len(self.bits)))
            self.bits[byte] |= 1 << bit
            while self.bits and self.bits[0] == 0xFF:
                del self.bits[0]
                self.floor += 8


class Ledger:
    """Numbers an agent's impressions, and knows which of them have been observed.

    An agent and its copies are a family. Each copy, and so each load of a pickle and each forked
    process, numbers its impressions in a series of its own, so that copies may rank for one
    learner. Impressions that are observed in order cost no memory, and others one bit each.

    A pickle keeps the records of only the most recently used series, so that it does not grow with
    every load. To cover the others, a clock counts the observations, and each impression is stamped
    with it when it is observed. An impression whose stamp is no later than the last use of a
    dropped record has been observed before.
    """

    def __init__(
        self,
        family: bytes | None = None,
        records: dict[bytes, Any] | None = None,
        clock: int = 0,
        forgotten_until: int = 0,
    ) -> None:
        self._family = family or os.urandom(8)  # Not from the seed, which agents may share.
        self._start_series()
        self._clock = clock
        self._forgotten_until = forgotten_until
        self._records: dict[bytes, _Observed] = {}
        for series, (floor, bits, *last_use) in (records or {}).items():
            self._records[self._family + series[-8:]] = _Observed(floor, bytearray(bits), *last_use)

    def __reduce__(self) -> tuple[Any, ...]:
        by_age = sorted(self._records.items(), key=lambda item: item[1].last_use)
        forgotten_until = self._forgotten_until
        for _, record in by_age[:-SAVED_SERIES]:
            forgotten_until = max(forgotten_until, record.last_use)
        records = {
            series[-8:]: (record.floor, bytes(record.bits), record.last_use)
            for series, record in by_age[-SAVED_SERIES:]
        }
        return Ledger, (self._family, records, self._clock, forgotten_until)

    def _start_series(self) -> None:
        self._series, self._issued = self._family + os.urandom(8), 0
        self._process = os.getpid()

    def issue(self, documents: Array, shown: Array, memo: Any) -> Impression:
        """Make an impression with the next number."""
        if self._process != os.getpid():  # A fork has copied the ledger.
            self._start_series()
        self._issued += 1
        return Impression(documents, shown, memo, self._series, self._issued - 1)

    def check(self, impression: Any) -> None:
        """Refuse anything but an impression of this agent that has not been observed."""
        if not isinstance(impression, Impression):
            raise TypeError(f"impression must be what rank() returned, got {type(impression)}")
        if not impression._series.startswith(self._family):
            raise ValueError("this impression was made by another agent")
        if self.has_seen(impression):
            raise ValueError("this impression has already been observed")

    def has_seen(self, impression: Impression) -> bool:
        """Return whether the impression has been observed."""
        if 0 < impression._observed_at <= self._forgotten_until:
            return True
        record = self._records.get(impression._series)
        return record is not None and impression._number in record

    def close(self, impression: Impression) -> None:
        """Record that an impression from `issue` has been observed."""
        record = self._records.get(impression._series)
        if record is None:
            record = self._records[impression._series] = _Observed(0, bytearray())
        record.add(impression._number)
        self._clock += 1
        record.last_use = impression._observed_at = self._clock


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
