"""Multileave Gradient Descent, in its mean-winner form.

Anne Schuth, Harrie Oosterhuis, Shimon Whiteson and Maarten de Rijke. Multileave Gradient Descent
for Fast Online Learning to Rank. WSDM 2016.

For each query, with weights w:

1. Draw m directions u_i uniformly from the unit sphere.
2. Show a multileaving of the rankings of w and of the candidates w + delta * u_i.
3. The winners are the rankers with the most credit for the clicks. Unless w is one of them,
   w <- w + alpha * (the mean of the winners' u_i).
"""

from typing import Any

from gymnasium import Space

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from .base import Choice
from .common.dueling import Duel, DuelingAgent, mean_direction, moved, top_credit


class MGD(DuelingAgent):
    """Multileaves `m` random candidates, and steps toward the mean of the winners.

    The other settings are those of `DuelingAgent`.
    """

    def __init__(
        self, observation_space: Space, action_space: Space, *, m: int = 4, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.m = checks.size("m", m, 1)
        self._check_candidates(self.m)

    def _choose(self, documents: Array) -> Choice:
        directions = self._random_directions(self.m)  # Step 1
        return self._duel(documents, directions)  # Step 2

    def _learn_from_duel(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        current, *candidates = credits.tolist()
        if current >= max(candidates):  # The current ranker is among the winners.
            return
        if self._space or self.unit_step:
            direction = mean_direction(duel.directions, top_credit(credits))
            self._step(direction, duel, documents, clicks)
        else:
            self._weights = _plain_step(self._weights, self.alpha, duel.directions, credits)


@kernel
def _plain_step(weights: Array, alpha: float, directions: Array, credits: Array) -> Array:
    """Step 3: return the new weights in one call, when there is no projection or scaling."""
    return moved(weights, alpha, mean_direction(directions, top_credit(credits)))
