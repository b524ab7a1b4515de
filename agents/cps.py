"""Candidate Preselection.

Katja Hofmann, Anne Schuth, Shimon Whiteson and Maarten de Rijke. Reusing Historical Interaction
Data for Faster Online Learning to Rank for IR. WSDM 2013.

For each query, with weights w:

1. Draw several directions u_i uniformly from the unit sphere.
2. Compare random pairs of the candidates w + delta * u_i on past lists and their clicks, and drop
   each loser, until one direction u is left.
3. Show a probabilistic interleaving of w and w + delta * u.
4. If the candidate gets more credit for the clicks, then w <- w + alpha * u.
5. Add the list, its clicks and its probability to the history.
"""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.multileaving import ProbabilisticMultileave
from ol2r_env.multileaving.probabilistic import placement_chances
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import below, uniform

from .base import Choice
from .common.dueling import Duel, DuelingAgent, ranker_scores
from .common.history import QueryHistory, entry

_METHOD = "probabilistic"  # Replaying a past list needs its probability.


class CPS(DuelingAgent):
    """Knocks candidates out on past interactions; the survivor meets the current ranker live.

    Both comparisons are probabilistic interleavings.

    Args:
        candidates: The number of candidates drawn for each query.
        comparisons: The number of past interactions drawn to judge a pair.
        history: The number of past interactions kept.
        importance_weights: Weight a past list by how much likelier the pair makes it.
        tau: A ranker draws documents with probability proportional to `1 / rank**tau`.
        settings: Those of `DuelingAgent`.
    """

    multileaver: ProbabilisticMultileave

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        candidates: int = 6,
        comparisons: int = 10,
        history: int = 10,
        importance_weights: bool = True,
        tau: float = 3.0,
        **settings: Any,
    ) -> None:
        checks.choice("multileaving", settings.pop("multileaving", _METHOD), (_METHOD,))
        super().__init__(observation_space, action_space, **settings)
        self.candidates = checks.size("candidates", candidates, 1)
        self.comparisons = checks.integer("comparisons", comparisons, 1)
        self.importance_weights = checks.flag("importance_weights", importance_weights)
        self.multileaver = ProbabilisticMultileave(self.rng, tau=tau)
        size = checks.size("history", history, 1, checks.MAX_KEPT)
        self._history = QueryHistory(size, self.n_features, self.list_length)

    def _choose(self, documents: Array) -> Choice:
        history = self._history
        directions = self._random_directions(self.candidates)  # Step 1
        masses = self.multileaver.rank_masses(history.documents.shape[1])
        chances = _replay(
            history.arrays, len(history), self._weights, self.delta, directions, masses
        )
        survivor = _knock_out(  # Step 2
            history.arrays, chances, self.comparisons, self.importance_weights, self._stream
        )
        return self._duel(documents, directions[survivor : survivor + 1])  # Step 3

    def _learn_from_duel(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        if credits[1] > credits[0]:  # Step 4
            self._step(duel.directions[0], duel, documents, clicks)
        scores = duel.record[0]
        chances = placement_chances(
            scores, self.multileaver.rank_masses(len(documents)), duel.shown
        )
        self._history.add(documents, duel.shown, clicks, _log_chance(chances))  # Step 5


@kernel
def _log_chance(chances: Array) -> float:
    """Return the log-probability that a pair of rankers interleaves to the list."""
    total = 0.0
    for place in range(chances.shape[1]):
        total += math.log((chances[0, place] + chances[1, place]) / 2)
    return total


@kernel
def _replay(
    history: tuple[Array, ...],
    count: int,
    weights: Array,
    delta: float,
    directions: Array,
    masses: Array,
) -> Array:
    """Return each candidate's chance of drawing what was shown in the past lists.

    The axes are the past query, the candidate and the place. A list without a click is skipped, and
    keeps chances of 1.
    """
    chances = np.ones((count, len(directions), history[2].shape[1]))
    for i in range(count):
        documents, shown, clicks = entry(history, i)
        if clicks.any():
            scores = ranker_scores(documents, weights, delta, directions)[1:]
            own = placement_chances(scores, masses, shown)
            for candidate in range(len(own)):
                for place in range(len(shown)):
                    chances[i, candidate, place] = own[candidate, place]
    return chances


@kernel
def _outcome(first: Array, second: Array, clicks: Array, logged: float, weighted: bool) -> float:
    """Return the first ranker's expected clicks less the second's, on one past list.

    `logged` is the log-probability with which that list was shown. If `weighted`, the outcome is
    multiplied by the list's probability under these two rankers, over that probability.
    """
    lead, ratio, share = 0.0, 1.0, math.exp(-logged / len(clicks))
    for place in range(len(clicks)):
        both = first[place] + second[place]
        ratio *= both / 2 * share  # Dividing place by place avoids underflow.
        if clicks[place]:
            lead += (first[place] - second[place]) / both
    return lead * ratio if weighted else lead


@kernel
def _knock_out(
    history: tuple[Array, ...], chances: Array, comparisons: int, weighted: bool, stream: Array
) -> int:
    """Compare random pairs of candidates on past lists, and return the one that is left."""
    n_past, left, _ = chances.shape
    log_chances, pool = history[4], np.arange(left)
    while left > 1:
        a = below(stream, left)
        b = (a + 1 + below(stream, left - 1)) % left
        lead = 0.0
        if n_past:
            for _ in range(comparisons):
                i = below(stream, n_past)
                first, second = chances[i, pool[a]], chances[i, pool[b]]
                lead += _outcome(first, second, entry(history, i)[2], log_chances[i], weighted)
        loser = b if lead > 0 or (lead == 0 and uniform(stream) < 0.5) else a
        left -= 1
        pool[loser] = pool[left]
    return pool[0]
