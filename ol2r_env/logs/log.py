"""A click log in memory."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.bias import Bias
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

#: The number of sessions or queries that a fit works on at once, which bounds its memory.
CHUNK = 2048


class Lists(NamedTuple):
    """Some lists, end to end: list `i` owns entries `starts[i]` to `starts[i + 1]` of the rest."""

    starts: Array
    features: Array
    places: Array  # Ranks, from 0.
    clicks: Array
    counts: Array | None = None  # As `ClickLog.count`.


@dataclass(frozen=True, eq=False, repr=False)
class ClickLog:
    """The lists that were shown and their clicks, without labels. `load_log` builds one.

    It has an entry for each shown document, in the order of sessions and then ranks. Session `i`
    owns entries `starts[i]` to `starts[i + 1]`. Beside them it has a row for each candidate, a
    document that a query could show. Query `q` owns rows `offsets[q]` to `offsets[q + 1]`.

    In a log of counts, an entry stands for `count` showings and `click` is their total. `starts`
    then groups the entries that were shown together, by default those of one query and policy.

    Attributes:
        name: What messages call the log.
        rank: Each entry's rank, from 1.
        click: Each entry's click, 0 or 1.
        row: Each entry's candidate.
        policy: Each session's logging policy, as text.
        query_ids: Each query's id, as text.
        document_ids: Each candidate's id, as text.
        pairs: For each candidate, a number that stands for its query id and its document id.
        features: A float32 row for each candidate, or None if the log came without features.
        feature_names: A name for each feature.
        bias: The simulated user's bias, if ol2r wrote the log and the user has coefficients.
        columns: Says what became of each column.
        notices: What loading warned of.
        why_no_features: If `features` is None, the cause or the advice that errors give.
        normalized: Whether each feature is scaled within each query; None if that is unknown.
        count: Each entry's number of showings, or None if this is no log of counts.
        id_scope: Two logs with the same scope mean the same query by the same id.
        has_all_candidates: Whether the candidates are known to be all of a data set's.
        not_numbers: The columns that would be features, but hold no numbers.
        roles: The name of the column of each role that the log has, such as `session`.
        path: The file or folder that it was read from, if any.
        team: Each entry's team, as text, if `load_log` was given that column.
    """

    name: str
    starts: Array
    rank: Array
    click: Array
    row: Array
    policy: Array
    offsets: Array
    query_ids: Array
    document_ids: Array
    pairs: Array
    features: Array | None
    feature_names: tuple[str, ...]
    bias: Bias | None = None
    columns: str = ""
    notices: tuple[str, ...] = ()
    why_no_features: str = ""
    normalized: bool | None = None
    count: Array | None = None
    id_scope: str = ""
    has_all_candidates: bool = False
    not_numbers: tuple[str, ...] = ()
    roles: dict[str, str] = field(default_factory=dict)
    path: Path | None = None
    team: Array | None = None

    @property
    def n_sessions(self) -> int:
        """The number of lists that were shown."""
        return len(self.starts) - 1 if self.count is None else int(self.query_counts.sum())

    @property
    def n_features(self) -> int:
        """The number of features. Raises `DataError` if the log has none."""
        return self.matrix().shape[1]

    @cached_property
    def list_length(self) -> int:
        """The largest rank at which a document was shown."""
        return int(self.rank.max())

    @cached_property
    def query_counts(self) -> Array:
        """The number of sessions of each query."""
        sizes = lists_behind(self.starts, self.rank, self.count)
        return np.bincount(self._session_queries(), sizes, len(self.offsets) - 1).astype(np.int64)

    def query_keys(self) -> Array:
        """For each query, a number that is the same for that query in any log."""
        scope = f"{self.id_scope}\0"
        texts = ((scope + name).encode(errors="replace") for name in self.query_ids)
        digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
        return np.frombuffer(digests, "<u8")

    def split(self, holdout: float = 0.2, seed: int = 0) -> tuple["ClickLog", "ClickLog"]:
        """Return a log to fit on and a log to judge the fit by, which share no query.

        Args:
            holdout: The share of the queries, with all their lists, that the second log gets.
            seed: Picks them. The order of the log's rows does not matter.
        """
        if checks.number("holdout", holdout, 0, 1) in (0, 1):
            raise ValueError(f"holdout must be a share between 0 and 1, got {holdout!r}")
        keys, queries = np.unique(self.query_keys(), return_inverse=True)
        if len(keys) < 2:
            raise ValueError(f"{self.name} has one query, so none can be held out")
        places = np.random.RandomState(checks.integer("seed", seed, 0, 2**32 - 1)).permutation
        held = (places(len(keys)) < np.clip(round(holdout * len(keys)), 1, len(keys) - 1))[queries]
        return self._part(~held, "training queries"), self._part(held, "held-out queries")

    def _part(self, chosen: Array, title: str) -> "ClickLog":
        """Return the log of the queries that a mask chooses."""
        sessions = np.flatnonzero(chosen[self._session_queries()])
        starts, entries = gather(self.starts, sessions)
        offsets, rows = gather(self.offsets, np.flatnonzero(chosen))
        if not self.click[entries].any():
            raise DataError(f"the {title} of {self.name} have no click; the log is too small")
        return replace(
            self,
            name=f"{self.name} ({title})",
            starts=starts,
            rank=self.rank[entries],
            click=self.click[entries],
            count=None if self.count is None else self.count[entries],
            team=None if self.team is None else self.team[entries],
            row=np.searchsorted(rows, self.row[entries]).astype(np.int32),
            policy=self.policy[sessions],
            offsets=offsets,
            query_ids=self.query_ids[chosen],
            document_ids=self.document_ids[rows],
            pairs=self.pairs[rows],
            features=None if self.features is None else self.features[rows],
        )

    def _session_queries(self) -> Array:
        return np.searchsorted(self.offsets, self.row[self.starts[:-1]], side="right") - 1

    def matrix(self) -> Array:
        """`features`, or a `DataError` that says how to supply them."""
        if self.features is None and self.not_numbers:
            raise DataError(f"a feature must be a number: {self.why_no_features}")
        if self.features is None:
            raise DataError(f"{self.name} has no features: {self.why_no_features}")
        return self.features

    def lists(self, sessions: Array) -> Lists:
        """The sessions of the given numbers, with the features of what they showed."""
        starts, entries = gather(self.starts, sessions)
        features = self.matrix()[self.row[entries]]
        counts = None if self.count is None else self.count[entries]
        return Lists(starts, features, self.rank[entries] - 1, self.click[entries], counts)

    def query_chunks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield chunks of queries: their rows, their offsets in those rows, and `query_counts`."""
        for first in range(0, len(self.query_counts), CHUNK):
            bounds, counts = self.offsets[first : first + CHUNK + 1], self.query_counts[first:]
            yield slice(bounds[0], bounds[-1]), bounds - bounds[0], counts[:CHUNK]

    def totals(self, by_rank: Array | None = None, clicked: bool = False) -> Array:
        """For each candidate, the sum of `by_rank`, or of 1, over its showings or its clicks."""
        chosen = self.click > 0 if clicked else slice(None)
        weights = None if by_rank is None else by_rank[self.rank[chosen] - 1]
        if self.count is not None:
            times = (self.click if clicked else self.count)[chosen]
            weights = times if weights is None else weights * times
        return np.bincount(self.row[chosen], weights, self.offsets[-1]).astype(np.float64)

    def __repr__(self) -> str:
        shown = len(self.row) if self.count is None else self.count.sum()
        return (
            f"ClickLog({self.name}: {self.n_sessions:,} sessions, "
            f"{len(set(self.query_ids)):,} queries, {shown:,} shown documents, "
            f"{self.click.sum():,} clicks, {len(self.feature_names)} features)"
        )


def checked_log(log: object) -> ClickLog:
    if not isinstance(log, ClickLog):
        raise TypeError(f"log must be a ClickLog, got {type(log).__name__}; open it with load_log")
    return log


def lists_behind(starts: Array, ranks: Array, counts: Array | None) -> Array:
    """Return the number of lists in each group of entries, which is the most showings at a rank."""
    if counts is None:
        return np.ones(len(starts) - 1, np.int64)
    runs = np.union1d(bounds_of(ranks), starts)[:-1]
    return np.maximum.reduceat(np.add.reduceat(counts, runs), np.searchsorted(runs, starts[:-1]))


def gather(bounds: Array, groups: Array) -> tuple[Array, Array]:
    """Lay the given groups end to end. Return their new bounds, and where each member was."""
    sizes = bounds[groups + 1] - bounds[groups]
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return starts, np.arange(starts[-1]) + np.repeat(bounds[groups] - starts[:-1], sizes)


def bounds_of(labels: Array) -> Array:
    """Return where each run of equal labels starts, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]])
