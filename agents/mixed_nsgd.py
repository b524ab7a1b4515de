"""The paper's probe of its null space: candidates from it compete with uniform ones."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import permutation

from .base import Choice
from .nsgd import NSGD
from .parts.dueling import Duel


class MixedNSGD(NSGD):
    """NSGD in which `uniform` of the `m` candidates come from the whole unit sphere."""

    def __init__(
        self, observation_space: Space, action_space: Space, *, uniform: int = 2, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.uniform = checks.integer("uniform", uniform, 0, self.m)
        self._wins = {"null_space": 0, "uniform": 0}
        self._duels = 0

    def diagnostics(self) -> dict[str, float]:
        """For each kind of candidate, the share of those proposed that won."""
        counts = {"null_space": self.m - self.uniform, "uniform": self.uniform}
        return {
            f"{kind}_win_rate": self._wins[kind] / (count * self._duels)
            for kind, count in counts.items()
            if count * self._duels
        }

    def _choose(self, documents: Array) -> Choice:
        own = self._propose(documents, self.m - self.uniform)
        # A last tie goes to the lowest index, so neither kind may always come first.
        order = permutation(self._stream, self.m)
        directions = np.concatenate([self._random_directions(self.uniform), own])[order]
        return self._duel(documents, directions, order)

    def _step(self, duel: Duel, winners: Array, documents: Array, clicks: Array) -> None:
        self._duels += 1
        if winners[0]:
            is_uniform = duel.note[winners[0] - 1] < self.uniform
            self._wins["uniform" if is_uniform else "null_space"] += 1
        super()._step(duel, winners, documents, clicks)
