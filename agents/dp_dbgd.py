"""Dual-Point Dueling Bandit Gradient Descent.

Tong Zhao and Irwin King. Constructing Reliable Gradient Exploration for Online Learning to Rank.
CIKM 2016.

For each query, with weights w:

1. Draw a direction u uniformly from the unit sphere.
2. Show a multileaving of the rankings of w, w + delta * u and w - delta * u.
3. If one candidate gets more credit than both other rankers, then w <- w + alpha * u or
   w <- w - alpha * u, toward that candidate.
"""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.multileaving import TeamDraft
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import unit_vectors

from .base import Choice
from .common.dueling import Duel, DuelingAgent


class DPDBGD(DuelingAgent):
    """Multileaves two candidates in opposite directions.

    Args:
        contextual: In each round of the draft, the candidate that agrees with the last winning
            direction picks first. This is our interpretation of the authors' Contextual
            Interleave, and needs team-draft multileaving.
        settings: Those of `DuelingAgent`.
    """

    multileaver: TeamDraft

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        contextual: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.contextual = checks.flag("contextual", contextual)
        self._check_candidates(2)
        if self.contextual and not isinstance(self.multileaver, TeamDraft):
            raise ValueError("contextual=True needs multileaving='team-draft'")
        self._last_step: Array | None = None

    def _choose(self, documents: Array) -> Choice:
        directions = np.empty((2, self.n_features))
        _draw_opposites(self._stream, directions)  # Step 1
        if self._last_step is not None:
            first_agrees = directions[0] @ self._last_step >= 0
            self.multileaver.priority = 1 if first_agrees else 2
        return self._duel(documents, directions)  # Step 2

    def _learn_from_duel(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        winner = credits.argmax()  # In a tie with the current ranker, that one wins.
        if winner == 0 or credits[1] == credits[2]:
            return
        before = self._weights
        self._step(duel.directions[winner - 1], duel, documents, clicks)  # Step 3
        if self.contextual:
            step = self._weights - before
            if step.any():
                self._last_step = step


@kernel
def _draw_opposites(stream: Array, pair: Array) -> None:
    """Fill the two rows of `pair` with a random unit vector and its negative."""
    for j, value in enumerate(unit_vectors(stream, 1, pair.shape[1])[0]):
        pair[0, j], pair[1, j] = value, -value
