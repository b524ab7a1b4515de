"""Pairwise Differentiable Gradient Descent with a neural scorer.

Harrie Oosterhuis and Maarten de Rijke. Differentiable Unbiased Online Learning to Rank. CIKM 2018.

The score is f(d) = v @ sigmoid(d @ W + b). Lists, pairs and their weights rho are those of
`pdgd.py`. With p = sigmoid(f(k) - f(l)) for a clicked document k and an unclicked one l, each
parameter moves by alpha times the sum of rho * p * (1 - p) * (the gradient of f(k) - f(l)).
"""

from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

from . import validation
from .base import Agent, Choice
from .common.batch import checked_batch
from .common.clicks import examined
from .common.linalg import add_scaled, dot, sigmoid
from .common.plackett_luce import holds_scores, sample
from .pdgd import score_gradient


class NeuralPDGD(Agent):
    """PDGD for a network with one layer of sigmoid units and a linear output, without torch.

    Late clicks and lists from elsewhere are treated as in `PDGD`. For other networks, see
    `ol2r_agents.rl.TorchPDGD`.

    Args:
        alpha: The learning rate of plain stochastic gradient ascent.
        hidden: The number of hidden units.
        init: The first weights are normal. `"code"` gives them a deviation of 1 / fan-in, as the
            authors' code does, and `"xavier"` the larger one that their paper names.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        alpha: float = 0.1,
        hidden: int = 64,
        init: str = "code",
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.alpha = checks.number("alpha", alpha, 0)
        d, h = self.n_features, checks.size("hidden", hidden, 1)
        if checks.choice("init", init, ("code", "xavier")) == "code":
            first, second = 1 / d, 1 / h
        else:
            first, second = np.sqrt(2 / (d + h)), np.sqrt(2 / (h + 1))
        # A row for each feature and then the biases; a column for each unit.
        self._hidden = self.rng.normal(0, first, (d + 1, h))
        self._output = self.rng.normal(0, second, h)

    def score(self, features: ArrayLike) -> Array:
        return _forward(self._hidden, self._output, validation.documents(features, self.n_features))

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """Return what `score` gives, for several queries at once; see `Evaluator`."""
        units = checked_batch(features, offsets, self.n_features)[0] @ self._hidden[:-1]
        np.subtract(-self._hidden[-1], units, out=units)
        with np.errstate(over="ignore"):
            np.exp(units, out=units)
        units += 1
        return np.reciprocal(units, out=units) @ self._output

    def score_state(self) -> bytes:
        """Return the parameters as bytes, by which `Evaluator` knows whether they have changed."""
        return self._hidden.tobytes() + self._output.tobytes()

    def _choose(self, documents: Array) -> Choice:
        scores = _forward(self._hidden, self._output, documents)
        return sample(scores, self.list_length, self._stream), scores

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        if not holds_scores(memo, documents):
            memo = _forward(self._hidden, self._output, documents)
        _ascend(self._hidden, self._output, self.alpha, documents, memo, shown, clicks)


@kernel
def _activate(hidden: Array, document: Array, units: Array) -> None:
    """Fill `units` with the hidden layer's activations for one document."""
    for unit in range(len(units)):
        units[unit] = hidden[-1, unit]
    for j in range(len(document)):
        if document[j]:
            add_scaled(units, np.float64(document[j]), hidden[j])
    for unit in range(len(units)):
        units[unit] = sigmoid(units[unit])


@kernel
def _forward(hidden: Array, output: Array, documents: Array) -> Array:
    """Return the network's score for each document."""
    scores, units = np.empty(len(documents)), np.empty(len(output))
    for i in range(len(documents)):
        _activate(hidden, documents[i], units)
        scores[i] = dot(units, output)
    return scores


@kernel
def _ascend(
    hidden: Array,
    output: Array,
    alpha: float,
    documents: Array,
    drawn_by: Array,
    shown: Array,
    clicks: Array,
) -> None:
    """Backpropagate PDGD's gradient of the scores, and step `hidden` and `output` in place."""
    depth = examined(clicks, 1)  # No pair reaches further.
    units, current = np.empty((depth, len(output))), np.zeros(len(shown))
    for place in range(depth):
        _activate(hidden, documents[shown[place]], units[place])
        current[place] = dot(units[place], output)
    gradient = score_gradient(drawn_by, shown, current, clicks)
    before, slopes = output.copy(), np.empty(len(output))
    for place in range(depth):
        step = alpha * gradient[place]
        if step:
            active, document = units[place], documents[shown[place]]
            for unit in range(len(output)):
                slopes[unit] = step * before[unit] * active[unit] * (1 - active[unit])
            add_scaled(output, step, active)
            add_scaled(hidden[-1], 1.0, slopes)
            for j in range(len(document)):
                if document[j]:
                    add_scaled(hidden[j], np.float64(document[j]), slopes)
