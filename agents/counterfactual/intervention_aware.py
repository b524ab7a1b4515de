"""The intervention-aware estimator (Oosterhuis and de Rijke, WSDM 2021)."""

import copy
import hashlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.logs import ClickLog
from ol2r_env.logs.click_log import Lists
from ol2r_env.logs.relevance import pooled
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .base import CHUNK
from .regression import CorrectingAgent
from .ridge import Ridge, kept_groups


@dataclass
class _Tally:
    """One query's lists: by a document's features, the sums of `c - beta` and of `alpha`."""

    lists: int = 0
    sums: dict[bytes, tuple[float, float]] = field(default_factory=dict)


class InterventionAware(CorrectingAgent):
    """Takes `(c - mean beta) / mean alpha` as relevance, with the means over a query's lists.

    Those are the lists of all policies so far, and a list without the document counts as 0. So
    every document that was ever examined for a query weighs the same, however seldom it was shown.
    Online, it knows a query and a document by their features, and keeps those of the shown ones.

    Args:
        clip: The mean `alpha` is kept above `clip / sqrt(lists)`, which trades variance for a bias
            that fades as lists come in. With 0 there is none.
        memory: The number of queries to keep apart. Beyond it, the one that has not come for
            longest is settled into the regression, and starts anew if it returns.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        clip: float = 10.0,
        memory: int = 10_000,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.clip = checks.number("clip", clip, 0)
        self.memory = checks.integer("memory", memory, 1)
        self._tallies: dict[bytes, _Tally] = {}

    def _add(self, one: Lists, documents: Array) -> None:
        alpha, beta = self._coefficients(self.list_length)
        key = hashlib.sha256(b"".join(sorted(row.tobytes() for row in documents))).digest()
        tally = self._tallies[key] = self._tallies.pop(key, _Tally())
        tally.lists += 1
        for place in np.flatnonzero(alpha[: len(one.clicks)]):
            row = one.features[place].tobytes()
            gain, exposure = tally.sums.get(row, (0.0, 0.0))
            tally.sums[row] = gain + one.clicks[place] - beta[place], exposure + alpha[place]
        if len(self._tallies) > self.memory:
            self._settle([self._tallies.pop(next(iter(self._tallies)))], self._sums)

    def _fit(self, log: ClickLog) -> None:
        self._sums, self._tallies = Ridge(self.n_features), {}
        gain, exposure = pooled(log, *self._coefficients(log.list_length))
        for first in range(0, len(log.query_counts), CHUNK):
            bounds = log.offsets[first : first + CHUNK + 1]
            rows, counts = slice(bounds[0], bounds[-1]), log.query_counts[first : first + CHUNK]
            queries = log.matrix()[rows], gain[rows], exposure[rows], bounds - bounds[0], counts
            self._pool(self._sums, *queries)

    def _solve(self) -> Array:
        sums = copy.deepcopy(self._sums)
        self._settle(list(self._tallies.values()), sums)
        return sums.solve(self._start, self._spread(), self.ridge)

    def _settle(self, tallies: list[_Tally], sums: Ridge) -> None:
        rows = b"".join(row for tally in tallies for row in tally.sums)
        if rows:
            features = np.frombuffer(rows, np.float32).reshape(-1, self.n_features)
            gain, exposure = np.array([pair for t in tallies for pair in t.sums.values()]).T
            starts = np.cumsum([0, *(len(tally.sums) for tally in tallies)])
            self._pool(sums, features, gain, exposure, starts, np.array([t.lists for t in tallies]))

    def _pool(
        self,
        sums: Ridge,
        features: Array,
        gain: Array,
        exposure: Array,
        starts: Array,
        lists: Array,
    ) -> None:
        """Add queries, each as often as it came, with the documents that were ever examined."""
        floor = np.repeat(lists, np.diff(starts)) * self.clip / math.sqrt(self._n_lists)
        if (seen := exposure > 0).any():
            starts, kept = kept_groups(starts, seen)
            estimates = gain[seen] / np.maximum(exposure, floor)[seen]
            sums.add(features[seen], estimates, starts, lists[kept])
