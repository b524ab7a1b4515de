"""Dueling Bandit Gradient Descent.

Yisong Yue and Thorsten Joachims. Interactively Optimizing Information Retrieval Systems as a
Dueling Bandits Problem. ICML 2009.

For each query, with weights w:

1. Draw a direction u uniformly from the unit sphere.
2. Show an interleaving of the rankings of w and of the candidate w + delta * u.
3. If the candidate gets more credit for the clicks, then w <- w + alpha * u.
"""

from ol2r_env.toolkit.jit import Array

from .base import Choice
from .common.dueling import Duel, DuelingAgent


class DBGD(DuelingAgent):
    """Interleaves one random candidate, and steps toward it if it gets more clicks.

    The settings are those of `DuelingAgent`.
    """

    def _choose(self, documents: Array) -> Choice:
        direction = self._random_directions(1)  # Step 1
        return self._duel(documents, direction)  # Step 2

    def _learn_from_duel(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        current, candidate = credits.tolist()
        if candidate > current:  # Step 3
            self._step(duel.directions[0], duel, documents, clicks)
