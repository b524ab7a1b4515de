"""PDGD with a table of each document's clicks: a simple baseline for queries that come again.

It has no paper. `pdgd.py` has the reference and the update of the weights. For each query:

1. Let z be PDGD's scores, standardised within the query, and m the mean click rate so far. Show the
   documents with the highest (c + strength * (m + spread * z)) / (n + strength), where a document
   has been read n times and clicked c times.
2. Count the documents down to the last click as read, or all of them if there is no click.
3. Take PDGD's step, as if the list had been drawn from its Plackett-Luce model.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from .base import Choice
from .common.clicks import examined
from .common.memory import DocumentMemory, Keys, gather, keys_of, scatter
from .pdgd import PDGD

_CLICKS, _READINGS = range(2)  # The columns of the table.


@dataclass(slots=True)
class _Memo:
    scores: Array  # PDGD's scores when the list was chosen.
    keys: Keys


class PDGDTable(PDGD):
    """Ranks by each document's own click rate, with PDGD's score as the guess before any click.

    Documents are recognised by their ids or features, among the same candidates. `score` is PDGD's
    alone, so the table counts only online. It learns from any list, whenever its clicks come.

    Args:
        alpha: PDGD's learning rate.
        strength: The number of readings that the guess is worth.
        spread: What one standard deviation of PDGD's scores adds to the guessed click rate.
        memory: The most documents to remember, at about 24 bytes each.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        alpha: float = 0.1,
        strength: float = 2.0,
        spread: float = 0.1,
        memory: int = 1_000_000,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, alpha=alpha, **settings)
        self.strength = checks.positive("strength", strength)
        self.spread = checks.number("spread", spread, 0)
        self._table = DocumentMemory(checks.integer("memory", memory, 0), 2)
        self._totals = np.zeros(2)  # The clicks and readings of all documents.

    def _choose(self, documents: Array) -> Choice:
        keys = self._recognise(documents)
        known, rows = self._table.entry(keys)
        scores = linear_scores(documents, self._weights)
        prior = self._totals, self.strength, self.spread
        shown = _best_rates(scores, known, rows, keys.rows, *prior, self.list_length)
        return shown, _Memo(scores, keys)

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if type(memo) is _Memo and len(memo.scores) == len(documents):
            scores, keys = memo.scores, memo.keys
        else:
            scores, keys = None, keys_of(documents)
        known, rows = self._table.entry_with_room(keys, len(shown))
        _count(known, rows, keys.rows, shown, clicks, self._totals)
        super()._learn(documents, shown, clicks, scores)  # Step 3


@kernel
def _best_rates(
    scores: Array,
    known: Array,
    rows: Array,
    keys: Array,
    totals: Array,
    strength: float,
    spread: float,
    length: int,
) -> Array:
    """Step 1: return the documents with the highest estimated click rates."""
    centre, squares = scores.sum() / len(scores), 0.0
    for score in scores:
        squares += (score - centre) ** 2
    slope = spread / math.sqrt(squares / len(scores)) if squares > 0 else 0.0
    mean_rate = totals[_CLICKS] / max(totals[_READINGS], 1.0)
    counts, rates = gather(known, rows, keys), np.empty(len(scores))
    for i in range(len(scores)):
        guess = mean_rate + slope * (scores[i] - centre)
        rates[i] = (counts[i, _CLICKS] + strength * guess) / (counts[i, _READINGS] + strength)
    return top_k(rates, length)


@kernel
def _count(
    known: Array, rows: Array, keys: Array, shown: Array, clicks: Array, totals: Array
) -> None:
    """Step 2: add one list's clicks and readings to the table and to its totals."""
    depth = examined(clicks, 0)
    if depth == 0:
        depth = len(shown)
    counts = np.ones((len(shown), 2))
    for place in range(depth):
        counts[place, _CLICKS] = clicks[place]
        totals[_CLICKS] += clicks[place]
    totals[_READINGS] += depth
    scatter(known, rows, keys, shown[:depth], counts)
