"""Dueling Bandit Gradient Descent (Yue and Joachims, ICML 2009)."""

import numpy as np

from ol2r_env.toolkit.jit import Array

from .base import Choice
from .parts.dueling import DuelingAgent


class DBGD(DuelingAgent):
    """Interleaves one random candidate, and steps toward it if it gets more clicks.

    The settings are those of `DuelingAgent`.
    """

    def _choose(self, documents: Array) -> Choice:
        return self._duel(documents, np.empty((1, self.n_features)), draw=True)
