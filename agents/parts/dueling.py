"""The frame of the dueling bandit agents: propose directions, duel, step toward the winners."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_agents.base import LinearAgent
from ol2r_agents.parts.linalg import add_scaled
from ol2r_agents.parts.projection import DocumentSpace
from ol2r_env.multileaving import Multileaver, TeamDraft
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel, simd_kernel
from ol2r_env.toolkit.streams import unit_vectors


class DuelingAgent(LinearAgent):
    """Multileaves the current ranker, number 0, with candidates `weights + delta * direction`.

    Args:
        delta: How far the candidates are from the current ranker.
        alpha: The learning rate.
        init: The first weights: a `"random"` unit vector, or `"zero"`.
        projection: Project each step on the examined documents; see `DocumentSpace`.
        unit_step: Scale each step's direction to length 1, after any averaging and projection.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        delta: float = 1.0,
        alpha: float = 0.1,
        init: str = "random",
        projection: bool = False,
        unit_step: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.delta = checks.positive("delta", delta)
        self.alpha = checks.number("alpha", alpha, 0)
        self.unit_step = checks.flag("unit_step", unit_step)
        if checks.choice("init", init, ("random", "zero")) == "random":
            self.weights = self._random_directions(1)[0]
        projects = checks.flag("projection", projection)
        self._space = DocumentSpace(self.n_features) if projects else None
        self.multileaver: Multileaver = TeamDraft(self.rng)
        #: The unit directions of the last duel's candidates, one in each row.
        self.directions = np.empty((0, self.n_features))

    def update(self, reward: float, info: dict[str, Any]) -> None:
        """Step toward the mean of the rankers with top credit, unless the current one has it."""
        documents, shown, clicks = self.feedback(info)
        self._step(top_credit(self.multileaver.credits(clicks)), documents, shown, clicks)

    def _random_directions(self, count: int) -> Array:
        return unit_vectors(self._stream, count, self.n_features)

    def _duel(self, documents: Array, directions: Array) -> Array:
        self.directions = directions
        scores = ranker_scores(documents, self._weights, self.delta, directions)
        return self.show(documents, self.multileaver.combine_scores(scores, self.list_length))

    def _step(self, winners: Array, documents: Array, shown: Array, clicks: Array) -> None:
        """Step toward the mean of `winners`, sorted ranker numbers, unless 0 is among them."""
        if len(winners) and winners[0]:
            direction = _mean_direction(self.directions, winners)
            if self._space:
                direction = self._space.project(direction, documents, shown, clicks)
            if self.unit_step and (length := np.linalg.norm(direction)) > 1e-9:
                direction /= length
            self._weights = self._weights + self.alpha * direction
        if self._space:
            self._space.remember(documents, shown, clicks)


@simd_kernel
def ranker_scores(documents: Array, weights: Array, delta: float, directions: Array) -> Array:
    """A row of scores for the current ranker, then one for each candidate."""
    n_docs, d = documents.shape
    scores = np.empty((len(directions) + 1, n_docs))
    ranker = np.empty(d)
    for row in range(len(scores)):
        for j in range(d):
            ranker[j] = weights[j] + delta * directions[row - 1, j] if row else weights[j]
        for i in range(n_docs):
            total = 0.0
            for j in range(d):
                total += documents[i, j] * ranker[j]
            scores[row, i] = total
    return scores


@kernel
def top_credit(credits: Array) -> Array:
    """The numbers of all rankers with the highest credit."""
    winners, count, best = np.empty(len(credits), np.int64), 0, -np.inf
    for ranker, credit in enumerate(credits):
        if credit > best:
            count, best = 0, credit
        if credit == best:
            winners[count] = ranker
            count += 1
    return winners[:count]


@kernel
def _mean_direction(directions: Array, winners: Array) -> Array:
    mean = np.zeros(directions.shape[1])
    for winner in winners:
        add_scaled(mean, 1 / len(winners), directions[winner - 1])
    return mean
