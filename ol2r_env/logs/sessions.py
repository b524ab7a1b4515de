"""Putting a log's rows in the order of sessions and ranks, and finding what is wrong with them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.click_log import bounds_of
from ol2r_env.toolkit.jit import Array


class Entries:
    """A log's columns, by role. `list` numbers the lists: a session's id may cover several."""

    def __init__(self, name: str, arrays: dict[str, Array], ids: Any, drop_invalid: bool) -> None:
        self.name, self.arrays, self.ids, self._drop = name, arrays, ids, drop_invalid
        self.notices: list[str] = []
        self._hint = ""
        if "session" not in arrays:
            self._hint = "No column has a session's name, so each query is one list; name it with "
            self._hint += "session= (--session). "
        for role, other in (("session", "query"), ("query", "session")):
            if role not in arrays:
                arrays[role], ids[role] = arrays[other], ids[other]
        self._from_zero = int(self["rank"].min() == 0)
        if self._from_zero:
            arrays["rank"] = self["rank"] + np.int16(1)
            self.notices.append("its ranks start at 0, so 0 is read as the first rank")
        if self["click"].max() > 1:
            self.notices.append("some documents have several clicks, which count as one")
        arrays["click"] = (self["click"] > 0).astype(np.int8)
        self._sort()

    def __getitem__(self, role: str) -> Array:
        return self.arrays[role]

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """Raise for the first `bad` entry, or drop the lists that have one."""
        if not bad.any():
            return
        first, lists = int(bad.argmax()), np.unique(self["list"][bad])
        text = f"session {self.ids['session'].name(self['session'][first])} {cause(first)}"
        kept = ~np.isin(self["list"], lists)
        if self._drop and kept.any():
            self.notices.append(f"sessions dropped: {len(lists):,}; for example, {text}")
            return self._take(kept)
        rest = "Leave such sessions out with drop_invalid=True (--drop-invalid)" * bool(kept.any())
        raise DataError(
            f"{self.name}: {text} (sessions with this fault: {len(lists):,}). "
            f"{self._hint}{rest}".strip()
        )

    def refuse_repeated_documents(self) -> None:
        keys = self["list"].astype(np.int64) * (int(self["document"].max()) + 1) + self["document"]
        keys.sort()  # Each list keeps its place, because the lists are in order.
        repeated = np.append(False, keys[1:] == keys[:-1])
        width, names = int(self["document"].max()) + 1, self.ids["document"]
        self.refuse(repeated, lambda i: f"shows document {names.name(keys[i] % width)} twice")

    def finish(self) -> Array:
        """Check the log as a whole, and return the bounds of its lists."""
        if not self["click"].any():
            raise DataError(f"{self.name} has no click, so nothing can be learned from it")
        starts = bounds_of(self["list"])
        if self["click"].all() and len(starts) > 2:
            raise DataError(
                f"every row of {self.name} is a click; a log needs a row for each document that "
                "was shown, clicked or not"
            )
        if gaps := np.count_nonzero(self["rank"][starts[1:] - 1] != np.diff(starts)):
            self.notices.append(
                f"{gaps:,} of {len(starts) - 1:,} sessions skip a rank or do not start at the "
                "first; their ranks are taken as they are"
            )
        return starts

    def _sort(self) -> None:
        session, query = self["session"], self["query"]
        one_query = np.empty(int(session.max()) + 1, query.dtype)
        one_query[session] = query
        if (one_query[session] != query).any():
            pairs = session.astype(np.int64) * (int(query.max()) + 1) + query
            session = np.unique(pairs, return_inverse=True)[1].astype(np.int32)
        self.arrays["list"] = session
        keys = session.astype(np.int64) << 15 | self["rank"]
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            keys = keys[order]
            self._take(order)
        repeated = np.append(False, keys[1:] == keys[:-1])
        self.refuse(repeated, lambda i: f"has two rows at rank {self['rank'][i] - self._from_zero}")

    def _take(self, entries: Array) -> None:
        for role, values in self.arrays.items():
            self.arrays[role] = values[entries]
