"""Multileave Gradient Descent (Schuth, Oosterhuis, Whiteson and de Rijke, WSDM 2016)."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .base import Choice
from .parts.dueling import DuelingAgent


class MGD(DuelingAgent):
    """Multileaves `m` random candidates, and steps toward the mean of the winners.

    The other settings are those of `DuelingAgent`.
    """

    def __init__(
        self, observation_space: Space, action_space: Space, *, m: int = 4, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.m = checks.integer("m", m, 1)
        self._compares(self.m)

    def _choose(self, documents: Array) -> Choice:
        return self._duel(documents, np.empty((self.m, self.n_features)), draw=True)
