"""A new ranker's DCG, from a log alone."""

import math
import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ol2r_env import metrics
from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.logs.bias import Z_95
from ol2r_env.logs.click_log import ClickLog, bounds_of, checked_log
from ol2r_env.logs.position import bias_for
from ol2r_env.logs.relevance import pooled
from ol2r_env.logs.weights import as_weights
from ol2r_env.ranking import LinearRanker, scores_linearly
from ol2r_env.toolkit.jit import Array


class DCGEstimate(NamedTuple):
    """An estimate with the ends of its 95% interval.

    `unsupported` is the share of the ranker's discounts that falls on documents which the log
    never showed at an examined rank. They count as irrelevant, so above 0 the estimate is too low.
    """

    value: float
    low: float
    high: float
    unsupported: float

    def __str__(self) -> str:
        text = f"DCG {self.value:.4f} (95% interval {self.low:.4f} to {self.high:.4f})"
        return text + f", {_percent(self.unsupported)} unsupported" * (self.unsupported > 0)


def estimate_dcg(log: ClickLog, ranker: Any, *, bias: Any = None, cutoff: int = 10) -> DCGEstimate:
    """The mean DCG that `ranker` would have on the log's traffic.

    A document's gain is its intervention-aware estimate of relevance, in the units of the bias:
    under an estimated bias, its chance of a click at rank 1. Tied scores share their discounts.
    The interval covers the draw of the queries, the clicks, and the error of an estimated bias.
    It does not allow for a ranker that was fitted on this same log.

    Args:
        log: The clicks, with features.
        ranker: Anything with `score(features)`, a weight for each feature, a dictionary of weights
            by feature name, or a file of weights.
        bias: As for `estimate_relevance`.
        cutoff: The k of DCG@k.

    Warns:
        UserWarning: The ranker puts documents in its top k that the log says nothing about.
    """
    discount = _discounts(log, _scores(checked_log(log), ranker), metrics.discounts(cutoff))
    if log.n_sessions < 2:
        raise ValueError(f"{log.name} has one session, which is too few for an interval")
    found = bias_for(log, bias)
    alpha, beta = found.coefficients(log.list_length)
    gain, exposure = pooled(log, alpha, beta)
    inverse = np.divide(1, exposure, out=np.zeros(len(gain)), where=exposure > 0)
    counts, n = log.query_counts, log.n_sessions
    repeats = np.repeat(counts, np.diff(log.offsets)).astype(np.float64)

    by_query = np.add.reduceat(discount * gain * inverse, log.offsets[:-1])
    value = counts @ by_query / n
    # The spread of the queries' values holds each one's click noise once for every session, but
    # all sessions of a query share that noise, so it counts with the square of their number.
    noise = _click_variance(log, alpha, beta, gain, exposure) * (discount * inverse) ** 2
    variance = counts @ (by_query - value) ** 2 / (n * (n - 1))
    variance += max(0.0, (repeats * (repeats - 1)) @ noise) / n**2
    if found.covariance is not None:
        pull = (repeats * discount * gain * inverse**2 / n)[log.row]
        slope = alpha * np.bincount(log.rank - 1, pull, log.list_length)
        known = min(len(slope), len(found.covariance))
        variance += slope[:known] @ found.covariance[:known, :known] @ slope[:known]

    unseen = (exposure == 0) & (discount > 0)
    share = float((repeats * discount)[unseen].sum() / (repeats @ discount))
    if share:
        warnings.warn(
            f"the ranker puts {np.count_nonzero(unseen):,} documents in its top {cutoff} that "
            f"{log.name} never showed at an examined rank. They hold {_percent(share)} of its "
            "discounts and count as irrelevant, so the estimate and its interval are too low",
            stacklevel=2,
        )
    half = Z_95 * math.sqrt(variance)
    return DCGEstimate(float(value), float(value - half), float(value + half), share)


def _scores(log: ClickLog, ranker: Any) -> Array:
    features = log.matrix()
    if not callable(getattr(ranker, "score", None)):
        ranker = LinearRanker(as_weights(ranker, log))
    check_order(ranker, log)
    check_scale(ranker, log)
    linear = scores_linearly(ranker)
    scores = np.empty(len(features))
    for start, end in [(0, len(features))] if linear else pairwise(log.offsets):
        rows = features[start:end]
        own = np.asarray(ranker.score(rows if linear else rows.copy()), np.float64)
        if own.shape != (len(rows),) or np.isnan(own).any():
            raise ValueError(f"score() must return a number for each of {len(rows)} documents")
        scores[start:end] = own
    return scores


def _discounts(log: ClickLog, scores: Array, discounts: Array) -> Array:
    """Each candidate's discount in its query's ranking, averaged over the orders of ties."""
    query = np.repeat(np.arange(len(log.offsets) - 1), np.diff(log.offsets))
    order = np.lexsort((-scores, query))
    places = np.arange(len(order)) - log.offsets[query]
    by_place = np.append(discounts, 0.0).take(places, mode="clip")
    ties = np.union1d(bounds_of(scores[order]), log.offsets)
    result = np.empty(len(order))
    result[order] = np.repeat(np.add.reduceat(by_place, ties[:-1]) / np.diff(ties), np.diff(ties))
    return result


def _click_variance(log: ClickLog, alpha: Array, beta: Array, gain: Array, total: Array) -> Array:
    """For each candidate, the sum of p(1 - p) over its showings, with p = alpha * r + beta.

    Products of two different showings estimate r squared without bias. A document that was shown
    once has none, and gets 0, which errs toward a wider interval.
    """
    seen = alpha > 0
    beta = beta * seen
    squares, beta_squares = log.totals(alpha**2), log.totals(beta**2)
    own_products = log.totals((1 - 2 * beta) * seen, clicked=True) + beta_squares
    repeated, zeros = log.totals(seen) > 1, np.zeros(len(gain))
    r = np.divide(gain, total, out=zeros.copy(), where=total > 0)
    r_squared = np.divide(gain**2 - own_products, total**2 - squares, out=zeros, where=repeated)
    p_squared = r_squared * squares + 2 * r * log.totals(alpha * beta) + beta_squares
    return log.totals(seen, clicked=True) - p_squared


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
