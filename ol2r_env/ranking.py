"""Scoring and ordering documents."""

import pkgutil
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel, simd_kernel

__all__ = ["LinearRanker", "Ranker"]

_LARGEST_WEIGHT = 1e100  # Scores of float32 features, and their squares, then stay finite.


class Ranker(Protocol):
    """Anything that scores one query's documents; higher scores rank first."""

    def score(self, features: Array) -> ArrayLike:
        """Return one score for each row of `features`."""


class LinearRanker:
    """Scores a document by the dot product of its features with `weights`."""

    def __init__(self, weights: ArrayLike) -> None:
        self._weights: Array = np.zeros(np.size(weights))
        self.weights = weights

    @property
    def weights(self) -> Array:
        """A weight for each feature. They can be assigned, and must be finite."""
        return self._weights

    @weights.setter
    def weights(self, value: ArrayLike) -> None:
        weights = np.array(value, np.float64)
        if weights.shape != self._weights.shape:
            raise ValueError(f"weights must have shape {self._weights.shape}, got {weights.shape}")
        if not np.isfinite(weights).all():
            raise ValueError("weights must be finite, but hold NaN or infinity")
        if (np.abs(weights) > _LARGEST_WEIGHT).any():
            raise ValueError(f"weights must be at most {_LARGEST_WEIGHT:g} in size")
        self._weights = weights

    def score(self, features: ArrayLike) -> Array:
        """Return one score for each row of `features`."""
        rows = np.asarray(features)
        if rows.ndim != 2 or rows.shape[1] != len(self.weights):
            expected = f"(documents, {len(self.weights)})"
            raise ValueError(f"features must have shape {expected}, got {rows.shape}")
        rows = np.ascontiguousarray(rows, np.float32 if rows.dtype == np.float32 else np.float64)
        self._check_features(features, rows)
        return linear_scores(rows, self.weights)

    def _check_features(self, given: Any, documents: Array) -> None:
        """Let an agent check the features against those that it has had."""


class Production:
    """A fixed ranker with a checked `score`, made from whatever form a user has it in.

    Args:
        ranker: An object for which `is_ranker` holds, its `module:name`, or a weight for each
            feature. Of a classifier, the expected class number is the score.
    """

    ranker: Any

    def __init__(self, ranker: Any) -> None:
        if isinstance(ranker, str):
            try:
                ranker = pkgutil.resolve_name(ranker)
            except (ImportError, AttributeError, ValueError) as error:
                raise ValueError(f"cannot load the ranker {ranker}: {error}") from error
        if isinstance(ranker, list | tuple | np.ndarray):
            ranker = LinearRanker(ranker)
        if not is_ranker(ranker):
            raise ValueError(
                "a production ranker must be an object with score(features) or predict(features), "
                f"its module:name, or a weight for each feature; got {ranker!r}"
            )
        self.ranker = ranker.ranker if isinstance(ranker, Production) else ranker
        # The `score` of scikit-learn's models is another thing, and takes labels too.
        self._has_score = checks.takes(getattr(self.ranker, "score", None), 1)

    def score(self, features: Array) -> Array:
        """Return a finite score for each row of `features`."""
        ranker, features = self.ranker, np.array(features)  # The ranker might change its input.
        if self._has_score:
            result = ranker.score(features)
        elif hasattr(ranker, "predict_proba"):
            chances = np.asarray(ranker.predict_proba(features))
            result = chances @ np.arange(chances.shape[1])
        else:
            result = ranker.predict(features)
        scores = checks.real_array("the production ranker's scores", result)
        if scores.shape not in ((len(features),), (len(features), 1)):
            raise ValueError(
                f"the production ranker must give {len(features)} scores, got shape {scores.shape}"
            )
        if not np.isfinite(scores).all():
            raise ValueError("the production ranker gave a score that is NaN or infinite")
        return scores.ravel()


def is_ranker(given: Any) -> bool:
    """Return whether `given` is an instance with `score(features)` or `predict(features)`."""
    methods = (getattr(given, name, None) for name in ("score", "predict"))
    return not isinstance(given, type) and any(checks.takes(method, 1) for method in methods)


def checked_ranker(name: str, ranker: Any) -> Ranker:
    """Return `ranker` if it has a method `score`, and otherwise raise `TypeError`."""
    if not callable(getattr(ranker, "score", None)):
        hint = "for weights, use LinearRanker(weights)"
        if hasattr(getattr(ranker, "policy", None), "score"):
            hint = "for this model, use its policy"
        raise TypeError(
            f"{name} must have a method score(features), got {type(ranker).__name__}; {hint}"
        )
    return ranker


def scores_linearly(ranker: Ranker) -> bool:
    """Return whether `ranker` is a `LinearRanker` whose `score` no subclass has overridden."""
    return getattr(ranker.score, "__func__", None) is LinearRanker.score


@simd_kernel
def linear_scores(features: Array, weights: Array) -> Array:
    """Return `features @ weights`. Unlike BLAS, this gives equal rows equal scores."""
    scores = np.empty(len(features))
    for i in range(len(features)):
        total = 0.0
        for j in range(len(weights)):
            total += features[i, j] * weights[j]
        scores[i] = total
    return scores


@kernel
def top_k(scores: Array, k: int) -> Array:
    """Return the indices of the `k` highest scores, best first. Ties go to the lower index."""
    k = min(k, len(scores))
    best = np.empty(k, np.int64)
    if k == 0:
        return best
    for i in range(len(scores)):
        if i >= k and not scores[i] > scores[best[k - 1]]:
            continue
        place = min(i, k - 1)
        while place > 0 and scores[i] > scores[best[place - 1]]:
            best[place] = best[place - 1]
            place -= 1
        best[place] = i
    return best


@kernel
def rank_of(scores: Array, document: int) -> int:
    """Return the place of `document` in the order of `top_k`, from 0."""
    score, rank = scores[document], 0
    for i in range(len(scores)):
        rank += (scores[i] > score) | ((scores[i] == score) & (i < document))
    return rank


def as_action(shown: Array, list_length: int) -> Array:
    """Return a copy of the list `shown`, filled up with repeats, which the environment drops."""
    if len(shown) == list_length:
        return shown.copy()
    return shown[_places(len(shown), list_length)]


@cache
def _places(length: int, list_length: int) -> Array:
    """Return for each slot of an action the place in the list that fills it."""
    return np.minimum(np.arange(list_length), length - 1)
