"""What a log tells of the relevance of its documents, and of a new ranker's DCG."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ol2r_env import metrics
from ol2r_env.logs.bias import Z_95, Bias
from ol2r_env.logs.examination import bias_for
from ol2r_env.logs.log import ClickLog, bounds_of, checked_log
from ol2r_env.logs.production import as_ranker, scores_of
from ol2r_env.logs.ridge import RelevanceRegression
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

METHODS = ("naive", "ips", "affine", "intervention-aware", "doubly-robust")
#: The `clip` of the learners, from Oosterhuis and de Rijke (2021).
CLIP = 10.0


def estimate_relevance(
    log: ClickLog,
    method: str = "affine",
    *,
    bias: Any = None,
    clip: float | None = None,
    regression: Any = None,
) -> Array:
    """The relevance of each of the log's candidates; NaN for one that no user could have seen.

    Args:
        log: The clicks.
        method: With c a click at rank k, `"naive"` is the mean of c over the document's showings,
            `"ips"` that of `c / (alpha[k] + beta[k])`, and `"affine"` that of
            `(c - beta[k]) / alpha[k]`. `"intervention-aware"` is the sum of `c - beta[k]` over the
            sum of `alpha[k]`. `"doubly-robust"` adds to a regression's estimate R the sum of
            `c - beta[k] - alpha[k] * R` over the sum of `alpha[k]`, and is never NaN.
        bias: A `Bias`, a user, a user's name, or `alpha` for each rank. `"estimate"` stands for
            `estimate_bias(log)`, `"shuffled"` for that of a log whose one policy shuffled its
            lists, and `"shuffled:NAME,..."` names the policies that did. By default it is the bias
            that the log records, or else an estimate, with a warning.
        clip: Keep each denominator, as a mean over the query's lists where it is a sum, above
            `min(clip / sqrt(log.n_sessions), 1)`. By default 10 for `"doubly-robust"`, else 0.
        regression: For `"doubly-robust"`, each candidate's R. By default it comes from a ridge
            regression on the log's features.
    """
    length = checked_log(log).list_length
    checks.choice("method", method, METHODS)
    if clip is None:
        clip = CLIP if method == "doubly-robust" else 0
    least = least_denominator(checks.number("clip", clip, 0), log.n_sessions)
    if regression is not None and method != "doubly-robust":
        raise ValueError(f"regression applies only to doubly-robust, not to {method}")
    alpha: Array = np.ones(length)
    beta: Array = np.zeros(length)
    if method != "naive":
        alpha, beta = bias_for(log, bias).coefficients(length)

    if method in ("naive", "ips", "affine"):
        seen = alpha > 0
        if method == "ips":
            alpha, beta = alpha + beta, np.zeros(length)
        scale = np.divide(1, np.maximum(alpha, least), out=np.zeros(length), where=seen)
        return _ratio(log.totals(scale, clicked=True) - log.totals(beta * scale), log.totals(seen))
    gain, exposure = pooled(log, alpha, beta)
    floor = least * np.repeat(log.query_counts, np.diff(log.offsets))
    if method == "intervention-aware":
        return _ratio(gain, np.maximum(exposure, floor) * (exposure > 0))
    return doubly_robust(_regression(log, regression, gain, exposure), gain, exposure, floor)


def least_denominator(clip: float, n_lists: int) -> float:
    """Return the least denominator that clipping allows. It falls as the number of lists grows."""
    return min(clip / math.sqrt(max(1, n_lists)), 1.0)


def doubly_robust(regression: Array, gain: Array, exposure: Array, floor: Array) -> Array:
    """Return a regression's estimates, corrected by the clicks that it fails to explain."""
    residuals, denominators = gain - exposure * regression, np.maximum(exposure, floor)
    return regression + np.divide(residuals, denominators, np.zeros(len(gain)), where=exposure > 0)


def _regression(log: ClickLog, given: Any, gain: Array, exposure: Array) -> Array:
    """Return the checked estimates of a regression, or else those of the built-in one."""
    if given is not None:
        values = checks.real_array("regression", given)
        if values.shape != gain.shape or not np.isfinite(values).all():
            raise ValueError(
                f"regression must hold a finite number for each of the log's {len(gain):,} "
                f"candidates, got shape {values.shape}"
            )
        return values
    model = RelevanceRegression(log.n_features)
    chunks = [
        (log.matrix()[rows], gain[rows], exposure[rows], starts)
        for rows, starts, _ in log.query_chunks()
    ]
    for chunk in chunks:
        model.add(*chunk)
    return np.concatenate([model.predict(*chunk) for chunk in chunks])


def _ratio(gain: Array, exposure: Array) -> Array:
    return np.divide(gain, exposure, out=np.full(len(gain), np.nan), where=exposure > 0)


def pooled(log: ClickLog, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Return each candidate's sums of `c - beta` and of `alpha` over its examined showings."""
    seen = alpha > 0
    return log.totals(seen, clicked=True) - log.totals(beta * seen), log.totals(alpha)


class _Estimate(NamedTuple):
    value: float
    low: float
    high: float
    unsupported: float


class DCGEstimate(_Estimate):
    """The tuple `(value, low, high, unsupported)`: an estimate with the ends of its 95% interval.

    Attributes:
        unsupported: The share of the ranker's discounts that falls on documents which the log
            never showed at an examined rank. They count as irrelevant, so above 0 the estimate is
            too low.
        logged: The same tuple for the lists that were logged.
        lead: The same tuple for the ranker's lead over those lists, with a paired interval. For
            this the ranker fills only the ranks that each logged list had.
        reordering: Whether the log knows no documents but those that it shows. The estimate is
            then that of a reordering of them, and not of the ranker on the whole collection.
    """

    logged: _Estimate | None = None
    lead: _Estimate | None = None
    reordering: bool = False

    def __str__(self) -> str:
        lines = [f"DCG {_described(self)}"]
        if self.logged and self.lead:
            lines.append(f"The logged lists: {_described(self.logged)}")
            lines.append(f"The ranker's lead at the same ranks: {_described(self.lead, '+')}")
            if self.lead.low <= 0 <= self.lead.high:
                lines[-1] += "; no clear difference"
        if self.reordering:
            lines.append(
                "This measures only a reordering of the documents that were shown, as the log has "
                "the features of no others. Among all of a query's candidates the ranker may do "
                "far worse or better."
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, reordering={self.reordering})"


def estimate_dcg(log: ClickLog, ranker: Any, *, bias: Any = None, cutoff: int = 10) -> DCGEstimate:
    """The mean DCG that `ranker` would have on the log's traffic, and its lead over the log.

    A document's gain is its intervention-aware estimate of relevance, in the units of the bias:
    under an estimated bias, its chance of a click at rank 1. Tied scores share their discounts.
    The intervals cover the draw of the queries, the clicks, and the error of an estimated bias.
    Judge a fitted ranker on queries that it was not fitted on; see `ClickLog.split`.

    Args:
        log: The clicks, with features. If only the shown documents have any, the ranker can only
            reorder those, and the result says so.
        ranker: Anything with `score(features)`, a weight for each feature, a dictionary of weights
            by feature name, or a file of weights.
        bias: As for `estimate_relevance`.
        cutoff: The k of DCG@k.

    Warns:
        UserWarning: The ranker puts documents in its top k that the log says nothing about, or
            `fit` has fitted it on queries of this log.
    """
    features = checked_log(log).matrix()
    scores = scores_of(as_ranker(ranker, log), features, log.offsets)
    by_rank = np.append(metrics.discounts(cutoff), 0.0)
    _check_held_out(ranker, log)
    if log.n_sessions < 2:
        raise ValueError(f"{log.name} has one session, which is too few for an interval")
    gains = _Gains(log, bias_for(log, bias))

    places = np.arange(len(scores)) - np.repeat(log.offsets[:-1], np.diff(log.offsets))
    discount = _discounts(log, scores, by_rank.take(places, mode="clip"))
    of_log = by_rank.take(np.arange(log.list_length), mode="clip")
    logged = log.totals(of_log) / gains.repeats
    at_logged_ranks = _discounts(log, scores, _logged_places(log, of_log) / gains.repeats)

    result = DCGEstimate(*gains.interval(discount), gains.unsupported(discount))
    result.logged = _Estimate(*gains.interval(logged), gains.unsupported(logged))
    result.lead = _Estimate(
        *gains.interval(at_logged_ranks - logged), gains.unsupported(at_logged_ranks)
    )
    result.reordering = not log.has_all_candidates and bool(log.totals().all())
    if result.unsupported:
        warnings.warn(
            f"the ranker puts {np.count_nonzero(discount[gains.exposure == 0]):,} documents in its "
            f"top {cutoff} that {log.name} never showed at an examined rank. They hold "
            f"{_percent(result.unsupported)} of its discounts and count as irrelevant, so the "
            "estimate and its interval are too low",
            stacklevel=2,
        )
    return result


class _Gains:
    """The candidates' estimated relevance, to be summed with a discount for each."""

    def __init__(self, log: ClickLog, bias: Bias) -> None:
        self.log, self.covariance = log, bias.covariance
        self.alpha, beta = bias.coefficients(log.list_length)
        self.gain, self.exposure = pooled(log, self.alpha, beta)
        self.noise = _click_variance(log, self.alpha, beta, self.gain, self.exposure)
        self.repeats = np.repeat(log.query_counts, np.diff(log.offsets)).astype(np.float64)

    def interval(self, discount: Array) -> tuple[float, float, float]:
        """Return the mean of the discounted sum over the log's lists, and its interval's ends."""
        log, gain, repeats = self.log, self.gain, self.repeats
        inverse = np.divide(1, self.exposure, out=np.zeros(len(gain)), where=self.exposure > 0)
        counts, n = log.query_counts, log.n_sessions
        by_query = np.add.reduceat(discount * gain * inverse, log.offsets[:-1])
        value = counts @ by_query / n
        # The variance between the queries' values includes a query's click noise once for each of
        # its m sessions. They all share that noise, so it must count m * m times.
        noise = self.noise * (discount * inverse) ** 2
        variance = counts @ (by_query - value) ** 2 / (n * (n - 1))
        variance += max(0.0, (repeats * (repeats - 1)) @ noise) / n**2
        if self.covariance is not None:
            # The delta method: `slope` is the value's derivative by each log(alpha), negated.
            pull = (repeats * discount * gain * inverse**2 / n)[log.row]
            if log.count is not None:
                pull *= log.count
            slope = self.alpha * np.bincount(log.rank - 1, pull, log.list_length)
            known = min(len(slope), self.covariance.shape[0])
            variance += slope[:known] @ (self.covariance[:known, :known] @ slope[:known])
        half = Z_95 * math.sqrt(variance)
        return float(value), float(value - half), float(value + half)

    def unsupported(self, discount: Array) -> float:
        """Return the share of the discounts that falls on documents which nobody examined."""
        weights = self.repeats * discount
        return float(weights[self.exposure == 0].sum() / (weights.sum() or 1))


def _check_held_out(ranker: Any, log: ClickLog) -> None:
    """Warn if the ranker is known to have been fitted on queries of the log."""
    fitted = getattr(ranker, "fitted_queries", None)
    if not isinstance(fitted, np.ndarray):
        return
    if lists := log.query_counts[np.isin(log.query_keys(), fitted)].sum():
        warnings.warn(
            f"the ranker was fitted on queries that have {_percent(lists / log.n_sessions)} of the "
            f"lists of {log.name}. That flatters a ranker which memorises queries; to judge it on "
            "new ones, fit on the first part of log.split() and estimate on the second",
            stacklevel=3,
        )


def _logged_places(log: ClickLog, by_rank: Array) -> Array:
    """Return, for each place in each query's ranking, the discounts that the logged lists give it.

    The k-th best document takes the k-th of the ranks that a list has. So a ranker gains nothing
    from filling ten ranks where the log shows five.
    """
    sizes = np.diff(log.starts)
    distinct = np.cumsum(np.append(0, log.rank[1:] != log.rank[:-1]))
    places = distinct - np.repeat(distinct[log.starts[:-1]], sizes)
    queries = np.repeat(log._session_queries(), sizes)
    rows = log.offsets[queries] + places
    weights = by_rank[log.rank - 1] * (1 if log.count is None else log.count)
    exists = rows < log.offsets[queries + 1]  # Counts may have more ranks than documents.
    return np.bincount(rows[exists], weights[exists], log.offsets[-1])


def _discounts(log: ClickLog, scores: Array, by_place: Array) -> Array:
    """Return each candidate's discount in its query's ranking, averaged over orders of ties.

    `by_place` has the discounts of each query's places in turn, from its first.
    """
    query = np.repeat(np.arange(len(log.offsets) - 1), np.diff(log.offsets))
    order = np.lexsort((-scores, query))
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


def _described(estimate: _Estimate, sign: str = "") -> str:
    value, low, high = (f"{number:{sign}.4f}" for number in estimate[:3])
    text = f"{value} (95% interval {low} to {high})"
    if estimate.unsupported > 0:
        text += f", {_percent(estimate.unsupported)} unsupported"
    return text


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
