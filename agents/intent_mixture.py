"""A mixture of click models, which infers a user's intent from the clicks of a search session.

The method is ours. It is told neither the intents nor their number.

Model k says that a user who reads document x at rank r clicks it with the chance
p_k = sigmoid(w_k @ (x - m) + b + c ln r), where m is the mean of the query's documents. A list is
read down to its last click, or whole without one. Each search session follows one of the models.

1. Let L_k be the likelihood of a search session's clicks under model k. All models are equally
   likely at first, so by Bayes' rule the user follows model k with the chance q_k = L_k / sum(L).
   Show the documents with the highest chance of a click, sum(q_k p_k).
2. Fit the models to the search sessions that are kept, by maximising the sum of their ln sum(L),
   less a penalty. Its gradient for w_k is the sum of q_k (click - p_k) (x - m), which is that of a
   logistic regression in which each search session counts q_k times.

The penalty draws each w_k toward their mean, so models part only as far as the clicks demand, and
several may share an intent. A fit is due when 15% of the lists that are kept are new. Their number
is limited, so neither a fit nor the mean cost of a query grows with the length of a run.
"""

import hashlib
from collections import OrderedDict, deque
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from ol2r_env.ranking import top_k
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from . import validation
from .base import Agent, Choice
from .common import sessions
from .common.batch import centred, checked_batch
from .common.clicks import examined

_NEW_SHARE = 0.15
_ITERATIONS = 20
_JITTER = 0.1  # Equal models have equal gradients, so each fit starts by moving them apart.


class IntentMixture(Agent):
    """Ranks for the intent that the search session's earlier clicks suggest.

    Without a history, as in the offline score, it ranks for all its models alike.

    Args:
        models: The number of click models. It need only be at least the number of intents.
        penalty: The weight of the squared length of the models' mean weights.
        spread_penalty: The weight of each model's squared distance from that mean.
        memory: The most lists to keep and fit. The oldest search sessions are dropped first.
    """

    uses_history = True

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        models: int = 5,
        penalty: float = 1.0,
        spread_penalty: float = 0.5,
        memory: int = 10_000,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **settings)
        self.penalty = checks.positive("penalty", penalty)
        self.spread_penalty = checks.positive("spread_penalty", spread_penalty)
        self.memory = checks.size("memory", memory, 1, checks.MAX_KEPT)
        # A column for each model: its w, and then b and c, which all models share.
        self._models = np.zeros((self.n_features + 2, checks.integer("models", models, 1, 100)))
        # Each list that is kept, oldest first: the number of its search session, its rows that
        # were read, and their clicks.
        self._lists: deque[tuple[int, Array, Array]] = deque(maxlen=self.memory)
        # By the hash of a history, the number of the search session that it has come from.
        self._numbers: OrderedDict[bytes, int] = OrderedDict()
        self._n_learned = self._n_new = 0
        self._mean_document = np.zeros(self.n_features)

    def score(self, features: ArrayLike) -> Array:
        documents = validation.documents(features, self.n_features)
        return self._chances(documents - documents.mean(0)) @ self._posterior()

    def score_batch(self, features: Array, offsets: Array) -> Array:
        """`score` for several queries; see `Evaluator`."""
        features, offsets = checked_batch(features, offsets, self.n_features)
        return self._chances(centred(features, offsets)).mean(1)

    def score_state(self) -> bytes:
        """The parameters that the scores depend on; see `Evaluator`."""
        return self._models.tobytes()

    def _chances(self, centred_documents: Array) -> Array:
        """Return each document's chance of a click at the first rank, under each model."""
        logits = centred_documents @ self._models[:-2] + self._models[-2]
        return np.exp(-np.logaddexp(0, -logits))

    def _posterior(self) -> Array:
        """Step 1: return q. A history has no m, so the mean of earlier queries stands in."""
        total = np.zeros(self._models.shape[1])
        for shown, clicks in self.search_history:
            rows, flags = _read(shown, clicks, self._mean_document)
            total += _log_likelihoods(rows @ self._models, flags).sum(0)
        likelihoods = np.exp(total - total.max())
        return likelihoods / likelihoods.sum()

    def _choose(self, documents: Array) -> Choice:
        scores = self._chances(documents - documents.mean(0)) @ self._posterior()
        return top_k(scores, self.list_length), self.search_history

    def _learn(self, documents: Array, shown: Array, clicks: Array, memo: Any) -> None:
        history, mean = memo or (), documents.mean(0)
        self._n_learned += 1
        self._mean_document += (mean - self._mean_document) / min(self._n_learned, self.memory)
        # The list joins the search session that had this history, so users may take turns.
        number = self._numbers.pop(_hash(history), self._n_learned)
        self._numbers[_hash((*history, (documents[shown], clicks)))] = number
        if len(self._numbers) > self.memory:
            self._numbers.popitem(last=False)
        self._lists.append((number, *_read(documents[shown], clicks, mean)))
        self._n_new += 1
        if self._n_new >= _NEW_SHARE * len(self._lists):
            self._n_new = 0
            self._fit()

    def _fit(self) -> None:
        """Step 2: improve the models by a few iterations of L-BFGS."""
        from scipy.optimize import minimize  # It is slow to import.

        numbers, rows, clicks = zip(*sorted(self._lists, key=lambda one: one[0]), strict=True)
        sizes = np.bincount(np.unique(numbers, return_inverse=True)[1], list(map(len, rows)))
        data = np.concatenate(rows, dtype=np.float64), np.concatenate(clicks), sizes.astype(int)
        # Unless a search session has had a second list, nothing is gained from several models.
        start = self._models.copy() if len(sizes) < len(rows) else self._models[:, :1].copy()
        jitter = self.rng.normal(0, _JITTER, start[:-2].shape)
        start[:-2] += jitter - jitter.mean(1, keepdims=True)
        options = {"maxiter": _ITERATIONS}
        found = minimize(self._loss, start.ravel(), data, "L-BFGS-B", jac=True, options=options)
        self._models[:] = found.x.reshape(start.shape)

    def _loss(self, flat: Array, rows: Array, clicks: Array, sizes: Array) -> tuple[float, Array]:
        """Return what step 2 minimises, and its gradient. `sizes` groups the rows by session."""
        models = flat.reshape(len(self._models), -1)
        by_row = _log_likelihoods(rows @ models, clicks)
        by_session = np.add.reduceat(by_row, sizes.cumsum() - sizes)
        evidence = np.logaddexp.reduce(by_session, axis=1, keepdims=True)
        posteriors = np.repeat(np.exp(by_session - evidence), sizes, axis=0)
        errors = (1 - np.exp(by_row)) * (1 - 2.0 * clicks)[:, None]  # This is p - click.
        gradient = rows.T @ (posteriors * errors)
        gradient[-2:] = gradient[-2:].mean(1, keepdims=True)  # So b and c stay shared.

        mean = models.mean(1, keepdims=True)
        pull = self.penalty / models.shape[1] * mean + self.spread_penalty * (models - mean)
        return (pull * models).sum() / 2 - evidence.sum(), (gradient + pull).ravel()


def _read(shown: Array, clicks: Array, mean: Array) -> tuple[Array, Array]:
    """Return x - m, 1 and ln r for each document of a list that was read, and its click."""
    depth = examined(clicks, 0) or len(shown)
    rows = np.ones((depth, shown.shape[1] + 2), np.float32)
    rows[:, :-2] = shown[:depth] - mean
    rows[:, -1] = np.log(np.arange(1, depth + 1))
    return rows, clicks[:depth].copy()


def _log_likelihoods(logits: Array, clicks: Array) -> Array:
    """Return the log of the chance of each row's outcome, under each model."""
    against = logits * (1 - 2.0 * clicks)[:, None]
    return -(np.maximum(against, 0) + np.log1p(np.exp(-np.abs(against))))


def _hash(history: sessions.History) -> bytes:
    digest = hashlib.sha256()
    for pair in history:
        for part in sessions.trimmed(*pair):
            digest.update(part.tobytes())
    return digest.digest()
