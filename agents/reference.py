"""Agents that do not learn: the floor under every comparison."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.ranking import Production
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import permutation

from .base import Agent, Choice, LinearAgent


class Random(Agent):
    """Shows a random order. Its scores all tie, so offline NDCG is that order's exact mean."""

    def score(self, features: Array) -> Array:
        return np.zeros(len(features))

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """Return what `score` gives, for several queries at once; see `Evaluator`."""
        return np.zeros(len(features))

    def score_state(self) -> bytes:
        """Return constant bytes, which tell `Evaluator` that the scores never change."""
        return b""

    def _choose(self, documents: Array) -> Choice:
        return permutation(self._stream, len(documents))[: self.list_length], None


class FeatureSum(LinearAgent):
    """Ranks by the sum of all features."""

    def __init__(self, observation_space: Space, action_space: Space, **settings: Any) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.weights = np.ones(self.n_features)


class Fixed(Agent):
    """Shows the order of `production`, as `Anchored` takes it. A study makes one of a ranker."""

    def __init__(
        self, observation_space: Space, action_space: Space, *, production: Any, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.production = Production(production)

    def score(self, features: Array) -> Array:
        return self.production.score(features)

    def score_state(self) -> bytes:
        """Return constant bytes, which tell `Evaluator` that the scores never change."""
        return b""
