"""Dual-Point Dueling Bandit Gradient Descent (Zhao and King, CIKM 2016)."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.multileaving import TeamDraft
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import unit_vectors

from .base import Choice
from .parts.dueling import Duel, DuelingAgent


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
        self._compares(2)
        if self.contextual and not isinstance(self.multileaver, TeamDraft):
            raise ValueError("contextual=True needs multileaving='team-draft'")
        self._last_step: Array | None = None

    def _choose(self, documents: Array) -> Choice:
        directions = np.empty((2, self.n_features))
        _draw_opposites(self._stream, directions)
        if self._last_step is not None:
            self.multileaver.priority = 1 if directions[0] @ self._last_step >= 0 else 2
        return self._duel(documents, directions)

    def _settle(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        before = self._weights
        super()._settle(duel, credits, documents, clicks)
        if self.contextual and (step := self._weights - before).any():
            self._last_step = step


@kernel
def _draw_opposites(stream: Array, pair: Array) -> None:
    for j, value in enumerate(unit_vectors(stream, 1, pair.shape[1])[0]):
        pair[0, j], pair[1, j] = value, -value
