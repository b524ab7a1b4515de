"""A click log in memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ol2r_env.data import DataError
from ol2r_env.logs.bias import Bias
from ol2r_env.toolkit.jit import Array


class Lists(NamedTuple):
    """Some lists, end to end: list `i` owns entries `starts[i]` to `starts[i + 1]` of the rest."""

    starts: Array
    features: Array
    places: Array  # Ranks, from 0.
    clicks: Array


@dataclass(frozen=True, eq=False, repr=False)
class ClickLog:
    """The lists that were shown and their clicks, without labels. `load_log` builds one.

    It has an entry for each shown document, in the order of sessions and then ranks. Session `i`
    owns entries `starts[i]` to `starts[i + 1]`. Beside them it has a row for each candidate, a
    document that a query could show. Query `q` owns rows `offsets[q]` to `offsets[q + 1]`.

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
        bias: That of the simulated user, if ol2r wrote the log and the user has coefficients.
        columns: Says what became of each column.
        notices: What loading warned of.
        normalized: Whether each feature is scaled within each query; None if that is unknown.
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

    @property
    def n_sessions(self) -> int:
        """The number of lists that were shown."""
        return len(self.starts) - 1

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
        queries = np.searchsorted(self.offsets, self.row[self.starts[:-1]], side="right") - 1
        return np.bincount(queries, minlength=len(self.offsets) - 1)

    def matrix(self) -> Array:
        """`features`, or a `DataError` that says how to supply them."""
        if self.features is None:
            raise DataError(f"{self.name} has no features: {self.why_no_features}")
        return self.features

    def lists(self, sessions: Array) -> Lists:
        """The sessions of the given numbers, with the features of what they showed."""
        starts, entries = gather(self.starts, sessions)
        features = self.matrix()[self.row[entries]]
        return Lists(starts, features, self.rank[entries] - 1, self.click[entries])

    def totals(self, by_rank: Array | None = None, clicked: bool = False) -> Array:
        """For each candidate, the sum of `by_rank`, or of 1, over its entries or its clicks."""
        chosen = self.click > 0 if clicked else slice(None)
        weights = None if by_rank is None else by_rank[self.rank[chosen] - 1]
        return np.bincount(self.row[chosen], weights, self.offsets[-1]).astype(np.float64)

    def __repr__(self) -> str:
        return (
            f"ClickLog({self.name}: {self.n_sessions:,} sessions, "
            f"{len(set(self.query_ids)):,} queries, {len(self.row):,} shown documents, "
            f"{np.count_nonzero(self.click):,} clicks, {len(self.feature_names)} features)"
        )


def checked_log(log: object) -> ClickLog:
    if not isinstance(log, ClickLog):
        raise TypeError(f"log must be a ClickLog, got {type(log).__name__}; open it with load_log")
    return log


def gather(bounds: Array, groups: Array) -> tuple[Array, Array]:
    """Lay the given groups end to end. Return their new bounds, and where each member was."""
    sizes = bounds[groups + 1] - bounds[groups]
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return starts, np.arange(starts[-1]) + np.repeat(bounds[groups] - starts[:-1], sizes)


def bounds_of(labels: Array) -> Array:
    """Return where each run of equal labels starts, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]])
