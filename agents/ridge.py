"""Ridge regression of clicks, with a table of each document's own: a short, strong baseline.

It has no paper, and is plain NumPy, so that it can be copied as the start of an agent of your own.
For each query:

1. Let b be a document's predicted click rate plus `exploration` deviations. Show the documents with
   the highest (strength * b + c) / (strength + n), where a document has been read n times, and c
   sums its clicks less the part that their ranks explain.
2. Count the documents down to the last click as read, or all of them if there is no click. The last
   click counts 1.5, as it has probably satisfied the user.
3. Regress those clicks on the query-centred features, a constant and ln(rank), by recursive least
   squares. A reading weighs strength / (strength + n), so that no document dominates the fit.
4. Start anew once the fit has been worse than a constant for a while, by a CUSUM test (Page 1954).
"""

from typing import Any

import numpy as np
from gymnasium import Space

from ol2r_agents.base import Choice, LinearAgent
from ol2r_agents.common.memory import DocumentMemory
from ol2r_env.ranking import top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array


class Ridge(LinearAgent):
    """Ranks by a regression of clicks on features, and by each document's own clicks.

    `score` is the regression's alone. The agent learns from any list, whenever its clicks come.

    Args:
        penalty: The weight of the squared coefficients in the loss.
        strength: The number of a document's readings that the regression's guess is worth.
        exploration: The bonus, in deviations of the guess.
        threshold: The excess of squared error over a constant's at which it starts anew.
        memory: The most documents to remember, at about 24 bytes each.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        penalty: float = 3.0,
        strength: float = 8.0,
        exploration: float = 0.5,
        threshold: float = 15.0,
        memory: int = 1_000_000,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.penalty = checks.positive("penalty", penalty)
        self.strength = checks.positive("strength", strength)
        self.exploration = checks.number("exploration", exploration, 0)
        self.threshold = checks.positive("threshold", threshold)
        self._table = DocumentMemory(checks.integer("memory", memory, 0), 2)  # Holds n and c.
        self._start()

    def _start(self) -> None:
        self._weights: Array = np.zeros(self.n_features)
        self._bias: Array = np.zeros(2)  # The coefficients of the constant and of ln(rank).
        self._covariance = np.eye(self.n_features + 2) / self.penalty
        self._table.clear()
        self._readings, self._click_rate, self._excess = 0, 0.0, 0.0

    def _choose(self, documents: Array) -> Choice:
        keys = self._recognise(documents)
        n, c = self._table.read(keys).T
        x = documents - documents.mean(axis=0, dtype=float)
        deviation = np.sqrt(np.abs((x @ self._covariance[:-2, :-2] * x).sum(axis=1)))
        guess = x @ self._weights + self._bias[0] + self.exploration * deviation
        return top_k((self.strength * guess + c) / (self.strength + n), self.list_length), keys

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        keys = self._recognise(documents, memo)
        targets = np.trim_zeros(clicks, "b") if clicks.any() else clicks  # Step 2
        targets = np.append(targets[:-1], 1.5 * targets[-1])
        read, ones = shown[: len(targets)], np.ones(len(targets))
        log_ranks = np.log(np.arange(len(read)) + 1)
        x = documents[read] - documents.mean(axis=0, dtype=float)
        if not self._readings:  # A warm start may have any scale, but these scores are rates.
            self._weights = self._weights / max(1.0, 2 * np.abs(x @ self._weights).max())
        inputs, model = np.column_stack([x, ones, log_ranks]), np.append(self._weights, self._bias)
        excess = ((targets - inputs @ model) ** 2 - (targets - self._click_rate) ** 2).sum()

        for z, target, n in zip(inputs, targets, self._table.read(keys)[read, 0], strict=True):
            gain = self._covariance @ z  # Step 3
            variance = abs(z @ gain) + (self.strength + n) / self.strength
            model += gain * (target - z @ model) / variance
            self._covariance -= np.outer(gain, gain) / variance
        self._weights, self._bias = model[:-2], model[-2:]
        self._table.add(keys, read, np.column_stack([ones, targets - self._bias[1] * log_ranks]))

        self._readings += len(read)  # Step 4
        self._click_rate += (targets - self._click_rate).sum() / self._readings
        self._excess = max(self._excess + excess, 0.0)
        if not self._excess <= self.threshold:  # NaN, from features of vast size, counts too.
            self._start()
