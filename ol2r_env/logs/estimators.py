"""What a log alone can tell: the position bias, relevance, and a new ranker's DCG."""

import math
import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ol2r_env import metrics
from ol2r_env.data.errors import listed
from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.logs.bias import Z_95, Bias, given_bias
from ol2r_env.logs.log import ClickLog, bounds_of, checked_log
from ol2r_env.logs.weights import as_weights
from ol2r_env.ranking import LinearRanker, scores_linearly
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

METHODS = ("naive", "ips", "affine", "intervention-aware")
#: The values of `bias=` that ask for an estimate.
ESTIMATED = ("estimate", "shuffled")
_LOOSE = 0.25  # A standard error of log(alpha) that is worth a warning.


def estimate_bias(log: ClickLog, *, shuffled: bool | str | int | Iterable = False) -> Bias:
    """The chance of examining each rank, relative to the first, under the position-based model.

    It compares the clicks on one document for one query at the different ranks where it stood, so
    the log needs randomised lists or those of several rankers. The estimate is the conditional
    maximum likelihood of a Poisson model, which needs no features and no estimate of relevance.

    Args:
        log: The clicks.
        shuffled: True if every list was shown in a uniformly random order, or else the policies
            whose lists were. Ranks are then compared within those lists, so no query need repeat.

    Returns:
        A `Bias` with an `interval`. Its `alpha` is NaN at a rank that no clicks link to the first.

    Raises:
        ValueError: No rank is linked to the first.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    groups, chosen = _groups(checked_log(log), shuffled)
    groups, places, clicks = groups[chosen], log.rank[chosen] - 1, log.click[chosen] > 0
    shape = int(groups.max()) + 1, log.list_length
    shown = sparse.csr_array((np.ones(len(groups)), (groups, places)), shape)
    clicked = sparse.csr_array((np.ones(clicks.sum()), (groups[clicks], places[clicks])), shape)
    # One rank links to another if a group was clicked at the first and shown at the second.
    component = connected_components(clicked.T @ shown, connection="strong")[1]
    known = np.flatnonzero(component == component[0])
    if len(known) < 2:
        raise ValueError(
            f"the position bias cannot be estimated from {log.name}: no clicks link rank 1 to "
            "another. It needs documents that stood at several ranks for one query, from "
            "randomised lists or from several rankers, or lists that are known to be shuffled"
        )
    log_alpha, known_covariance = _maximise(shown[:, known], clicked[:, known])
    alpha, covariance = np.full(shape[1], np.nan), np.zeros((shape[1], shape[1]))
    alpha[known] = np.exp(log_alpha)
    covariance[np.ix_(known, known)] = known_covariance
    for ranks, cause in (
        (np.isnan(alpha), "unknown, because no clicks link it to rank 1"),
        (np.diag(covariance) > _LOOSE**2, "loose, because it rests on few clicks"),
    ):
        if ranks.any():
            names = listed([str(place + 1) for place in np.flatnonzero(ranks)], 12)
            warnings.warn(f"{log.name}: the bias at rank {names} is {cause}", stacklevel=2)
    return Bias(alpha, None, covariance)


def bias_for(log: ClickLog, bias: Any) -> Bias:
    """Return the bias that the argument `bias=` stands for, given a log.

    None stands for the recorded bias, or else for an estimate.
    """
    if bias is None and log.bias is None:
        try:
            found = estimate_bias(log)
        except ValueError as error:
            raise ValueError(f"{error}. Give the bias with bias= (--bias)") from None
        warnings.warn(
            f"{log.name}: no bias is given or recorded, so it is estimated from the log. That "
            "assumes that examination depends on the rank alone",
            stacklevel=3,
        )
        return found
    if isinstance(bias, str) and bias in ESTIMATED:
        return estimate_bias(log, shuffled=bias == "shuffled")
    found = given_bias(log.bias if bias is None else bias, log.list_length)
    blind = found.coefficients(log.list_length)[0] == 0
    if lost := np.count_nonzero(blind[log.rank[log.click > 0] - 1]):
        warnings.warn(
            f"{log.name}: {lost:,} clicks are passed over, because the bias gives their ranks no "
            "chance of being examined",
            stacklevel=3,
        )
    return found


def _groups(log: ClickLog, shuffled: Any) -> tuple[Array, Any]:
    """Group the entries so that expected relevance is the same at every rank of a group.

    Returns each entry's group, and an index of the entries to use.
    """
    if shuffled is False:
        return log.pairs[log.row], slice(None)
    sizes = np.diff(log.starts)
    sessions = np.repeat(np.arange(log.n_sessions, dtype=np.int32), sizes)
    if shuffled is True:
        return sessions, slice(None)
    wanted, present = set(map(str, checks.several(shuffled))), set(log.policy)
    if not wanted or wanted - present:
        raise ValueError(
            f"shuffled must be True or some of the log's policies, {listed(sorted(present), 12)}; "
            f"got {shuffled!r}"
        )
    return sessions, np.repeat([policy in wanted for policy in log.policy], sizes)


def _maximise(shown: Any, clicked: Any) -> tuple[Array, Array]:
    """Find log(alpha), which is 0 at rank 1, by Newton's method. Return it and its covariance.

    Given a group's clicks, each falls on a rank in proportion to alpha times its showings there.
    """
    totals, by_rank = clicked.sum(axis=1), clicked.sum(axis=0)
    shown, totals = shown[np.flatnonzero(totals)], totals[totals > 0]

    def likelihood(log_alpha: Array) -> float:
        return by_rank @ log_alpha - totals @ np.log(shown @ np.exp(log_alpha))

    log_alpha, covariance = np.zeros(len(by_rank)), np.zeros((len(by_rank),) * 2)
    for _ in range(200):
        alpha = np.exp(log_alpha)
        exposure = shown @ alpha
        expected = alpha * (shown.T @ (totals / exposure))
        overlap = (shown.T @ (shown * (totals / exposure**2)[:, None])).toarray()
        information = np.diag(expected) - overlap * np.outer(alpha, alpha)
        covariance[1:, 1:] = np.linalg.inv(information[1:, 1:])
        step = covariance @ (by_rank - expected)
        step /= max(1.0, np.abs(step).max())
        before = likelihood(log_alpha)
        while np.abs(step).max() > 1e-4 and likelihood(log_alpha + step) < before:
            step /= 2
        log_alpha += step
        if np.abs(step).max() < 1e-9:
            break
    return log_alpha, covariance @ _score_variance(shown, totals, np.exp(log_alpha)) @ covariance


def _score_variance(shown: Any, totals: Array, alpha: Array) -> Array:
    """Return the variance of the likelihood's gradient.

    A showing has one click at most, so clicks vary less than the Poisson model has it.
    """
    exposure = shown @ alpha
    shares = (shown * alpha * (1 / exposure)[:, None]).tocsr()
    groups = np.repeat(np.arange(len(totals)), np.diff(shares.indptr))
    # The chance that the group's other clicks have taken a showing at this rank.
    taken = np.minimum(1, ((totals - 1) / exposure)[groups] * alpha[shares.indices])
    variances = shares.copy()
    variances.data *= totals[groups] * (1 - taken)
    cross = (variances.T @ shares).toarray()
    overlap = (shares.T @ (shares * variances.sum(axis=1)[:, None])).toarray()
    return np.diag(variances.sum(axis=0)) - cross - cross.T + overlap


def estimate_relevance(log: ClickLog, method: str = "affine", *, bias: Any = None) -> Array:
    """The relevance of each of the log's candidates; NaN for one that no user could have seen.

    Args:
        log: The clicks.
        method: With c a click at rank k, `"naive"` is the mean of c over the document's showings,
            `"ips"` that of `c / alpha[k]`, and `"affine"` that of `(c - beta[k]) / alpha[k]`.
            `"intervention-aware"` is the sum of `c - beta[k]` over the sum of `alpha[k]`.
        bias: A `Bias`, a user, a user's name, `alpha` for each rank, `"estimate"` for
            `estimate_bias(log)`, or `"shuffled"` for that with `shuffled=True`. By default it is
            the bias that the log records, or else an estimate, with a warning.
    """
    length = checked_log(log).list_length
    if checks.choice("method", method, METHODS) == "naive":
        alpha, beta = np.ones(length), np.zeros(length)
    else:
        alpha, beta = bias_for(log, bias).coefficients(length)
    if method == "intervention-aware":
        gain, exposure = pooled(log, alpha, beta)
    else:
        if method != "affine":
            beta = np.zeros(length)
        scale, shift = correction(alpha, beta)
        gain = log.totals(scale, clicked=True) - log.totals(shift)
        exposure = log.totals(alpha > 0)
    return np.divide(gain, exposure, out=np.full(len(gain), np.nan), where=exposure > 0)


def correction(alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Return, by rank, what turns a click c into the estimate `c * scale - shift`.

    Both are 0 where `alpha` is.
    """
    scale = np.divide(1, alpha, out=np.zeros(len(alpha)), where=alpha > 0)
    return scale, beta * scale


def pooled(log: ClickLog, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Return each candidate's sums of `c - beta` and of `alpha` over its examined showings."""
    seen = alpha > 0
    return log.totals(seen, clicked=True) - log.totals(beta * seen), log.totals(alpha)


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
        if self.unsupported > 0:
            text += f", {_percent(self.unsupported)} unsupported"
        return text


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
        # The delta method: `slope` is the size of the value's derivative by each log(alpha).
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
    """Return the ranker's score for each candidate."""
    features = log.matrix()
    if not callable(getattr(ranker, "score", None)):
        ranker = LinearRanker(as_weights(ranker, log))
    check_order(ranker, log)
    check_scale(ranker, log)
    linear = scores_linearly(ranker)
    scores = np.empty(len(features))
    # Any other ranker may look at a query's documents together, or write to them.
    bounds = [0, len(features)] if linear else log.offsets
    for start, end in pairwise(bounds):
        rows = features[start:end]
        own = np.asarray(ranker.score(rows if linear else rows.copy()), np.float64)
        if own.shape != (len(rows),) or np.isnan(own).any():
            raise ValueError(f"score() must return a number for each of {len(rows)} documents")
        scores[start:end] = own
    return scores


def _discounts(log: ClickLog, scores: Array, discounts: Array) -> Array:
    """Return each candidate's discount in its query's ranking, averaged over orders of ties."""
    query = np.repeat(np.arange(len(log.offsets) - 1), np.diff(log.offsets))
    order = np.lexsort((-scores, query))
    places = np.arange(len(order)) - log.offsets[query]
    by_place = np.append(discounts, 0.0).take(places, mode="clip")
    ties = np.union1d(bounds_of(scores[order]), log.offsets)
    result = np.empty(len(order))
    result[order] = np.repeat(np.add.reduceat(by_place, ties[:-1]) / np.diff(ties), np.diff(ties))
    return result


def _click_variance(log: ClickLog, alpha: Array, beta: Array, gain: Array, total: Array) -> Array:
    """Return each candidate's sum of p(1 - p) over its showings, with p = alpha * r + beta.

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
