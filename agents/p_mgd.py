"""Probabilistic Multileave Gradient Descent (Oosterhuis, Schuth and de Rijke, ECIR 2016)."""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_env.multileaving import ProbabilisticMultileave
from ol2r_env.toolkit.jit import Array

from .mgd import MGD
from .parts.dueling import Duel


class PMGD(MGD):
    """MGD on probabilistic multileaving, which can compare more rankers than the list has places.

    Every candidate with more expected clicks than the current ranker is a winner.

    Args:
        m: The number of candidates.
        tau: A ranker draws documents with probability proportional to `1 / rank**tau`.
        multileaving: Another method of `DuelingAgent`'s, to which `tau` does not apply.
        settings: Those of `DuelingAgent`.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        m: int = 49,
        tau: float = 3.0,
        multileaving: str = "probabilistic",
        **settings: Any,
    ) -> None:
        probabilistic = multileaving == "probabilistic"
        if not probabilistic:
            settings["multileaving"] = multileaving
        super().__init__(observation_space, action_space, m=m, **settings)
        if probabilistic:
            self.multileaver = ProbabilisticMultileave(self.rng, tau=tau)

    def _settle(self, duel: Duel, credits: Array, documents: Array, clicks: Array) -> None:
        winners = np.flatnonzero(credits > credits[0] + 1e-12)  # Rounding is no win.
        self._step(duel, winners, documents, clicks)
