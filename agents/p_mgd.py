"""Probabilistic Multileave Gradient Descent (Oosterhuis, Schuth and de Rijke, ECIR 2016)."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_agents.mgd import MGD
from ol2r_env.multileaving import ProbabilisticMultileave


class PMGD(MGD):
    """MGD on probabilistic multileaving, which can compare more rankers than the list has places.

    Every candidate with more expected clicks than the current ranker is a winner.

    Args:
        m: The number of candidates.
        tau: A ranker draws documents with probability proportional to `1 / rank**tau`.
        settings: Those of `DuelingAgent`.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        m: int = 49,
        tau: float = 3.0,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, m=m, **settings)
        self.multileaver = ProbabilisticMultileave(self.rng, tau=tau)

    def update(self, reward: float, info: dict[str, Any]) -> None:
        documents, shown, clicks = self.feedback(info)
        credits = self.multileaver.credits(clicks)
        winners = np.flatnonzero(credits > credits[0] + 1e-12)  # Rounding is no win.
        self._step(winners, documents, shown, clicks)
