"""Null Space Gradient Descent.

Huazheng Wang, Ramsey Langley, Sonwoo Kim, Eric McCord-Snook and Hongning Wang. Efficient
Exploration of Gradient Space for Online Learning to Rank. SIGIR 2018.

For each query, with weights w:

1. Draw n unit directions from the null space of G, the worst of the directions that lost recently.
2. Keep the m directions u_i with the largest |x @ u_i|, where x is the sum of the documents.
3. Show a multileaving of the rankings of w and of the candidates w + delta * u_i.
4. The ranker with the most credit wins. A tie goes to the best on recent difficult queries.
5. If a candidate won, w <- w + alpha * u_i.
6. Queue the directions that got less credit than w, and the query with its clicks.

Line numbers in the code refer to the paper's Algorithm 2.
"""

from collections import deque
from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.ranking import linear_scores, top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import below

from ..base import Choice
from ..common.dueling import Duel, DuelingAgent, top_credit
from ..common.linalg import difference, dot, row_sum
from .null_space import NullSpace
from .tie_break import DifficultQueries


class NSGD(DuelingAgent):
    """Explores only directions orthogonal to those that lost recently.

    Basis vectors lie close to the positive feature axes, and most LETOR features rise with
    relevance, so the paper's sampling carries a helpful prior there. `random_signs` removes it.

    Args:
        m: The number of candidates.
        n: The number of directions that they are preselected from; `2 * (m + 1)` by default.
        k_g: The number of losing directions to avoid, the worst of the last `t_g`.
        t_g: The number of losing directions that are kept.
        k_h: The number of queries to break ties on, the worst of the last `t_h` with a click.
        t_h: The number of such queries that are kept.
        k: Hybrid sampling takes basis vectors until the weights move less than `1 - epsilon` in
            `k` queries, and uniform vectors while they do.
        epsilon: See `k`.
        sampling: `"hybrid"`, or always `"basis"`, or always `"uniform"`.
        null_space: If off, no direction is avoided.
        preselection: If off, the candidates are any `m` directions.
        tie_break: If off, or with `k_h=0`, a random one of the tied rankers wins.
        random_signs: Flip each basis vector with probability 1/2.
        settings: Those of `DuelingAgent`.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        m: int = 4,
        n: int | None = None,
        k_g: int = 25,
        t_g: int = 60,
        k_h: int = 10,
        t_h: int = 50,
        k: int = 20,
        epsilon: float = 0.5,
        sampling: str = "hybrid",
        null_space: bool = True,
        preselection: bool = True,
        tie_break: bool = True,
        random_signs: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)  # Line 2
        self.m = checks.size("m", m, 1)
        self._check_candidates(self.m)
        self.n = 2 * (self.m + 1) if n is None else checks.size("n", n, self.m)
        self.k_g = checks.integer("k_g", k_g, 0, checks.size("t_g", t_g, 1, checks.MAX_KEPT))
        self.k_h = checks.integer("k_h", k_h, 0, checks.size("t_h", t_h, 1, checks.MAX_KEPT))
        self.k = checks.integer("k", k, 1)
        self.epsilon = checks.number("epsilon", epsilon, 0, 1)
        self.sampling = checks.choice("sampling", sampling, ("hybrid", "basis", "uniform"))
        self.preselection = checks.flag("preselection", preselection)
        self.tie_break = checks.flag("tie_break", tie_break) and self.k_h > 0
        self.random_signs = checks.flag("random_signs", random_signs)

        d = self.n_features
        avoid = self.k_g if checks.flag("null_space", null_space) else 0
        # Line 3: the queues Q_g and Q_h.
        self._null_space = NullSpace(d, t_g, avoid, keep=min(self.m, (d + 1) // 2))
        self._queries = DifficultQueries(t_h, d, self.list_length)
        self._past_weights: deque[Array] = deque(maxlen=self.k)

    @property
    def avoided(self) -> Array:
        """The rows of G: the next candidates are orthogonal to these directions."""
        return self._null_space.avoided

    def _choose(self, documents: Array) -> Choice:
        directions = self._propose(documents, self.m)  # Lines 5-13
        return self._duel(documents, directions)  # Lines 14-18

    def _learn_from_duel(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        winner = self._winner(duel, credits)  # Lines 19-26
        self._past_weights.append(self._weights)
        if winner != 0:  # Lines 27-31
            self._step(duel.directions[winner - 1], duel, documents, clicks)
        self._null_space.add_losers(duel.directions, credits)  # Lines 32-37, then 8-9
        self._queries.add(documents, duel.shown, clicks)  # Line 38

    def _propose(self, documents: Array, m: int) -> Array:
        """Draw directions from the null space, and preselect `m` of them."""
        n = self.n if self.preselection else m
        if self.sampling == "uniform" or (self.sampling == "hybrid" and self._has_converged()):
            directions = self._null_space.unit_vectors(self._stream, n)  # Lines 10-12
        else:
            directions = self._null_space.basis_vectors(self._stream, n, m, self.random_signs)
        if self.preselection:
            _preselect(directions, documents, m)
        return directions[:m]

    def _winner(self, duel: Duel, credits: Array) -> int:
        """Return the number of the ranker that wins the duel; 0 is the current one."""
        if self.tie_break:
            directions = duel.directions
            return self._queries.winner(credits, self.k_h, self._weights, self.delta, directions)
        tied = top_credit(credits)
        if len(tied) == 1:
            return tied[0]
        return tied[below(self._stream, len(tied))]

    def _has_converged(self) -> bool:
        """Return whether the weights have moved less than `1 - epsilon` in the last `k` queries."""
        past = self._past_weights
        return len(past) == self.k and _distance(self._weights, past[0]) < 1 - self.epsilon


@kernel
def _distance(x: Array, y: Array) -> float:
    gap = difference(x, y)
    return np.sqrt(dot(gap, gap))


@kernel
def _preselect(directions: Array, documents: Array, m: int) -> None:
    """Lines 7 and 13: put first the `m` directions that change the query's summed score most."""
    drawn, changes = directions.copy(), linear_scores(directions, row_sum(documents))
    for row, best in enumerate(top_k(np.abs(changes), m)):
        for j in range(drawn.shape[1]):
            directions[row, j] = drawn[best, j]
