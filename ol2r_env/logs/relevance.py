"""Estimates of relevance from clicks."""

from typing import Any

import numpy as np

from ol2r_env.logs.click_log import ClickLog, checked_log
from ol2r_env.logs.position import bias_for
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

METHODS = ("naive", "ips", "affine", "intervention-aware")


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
        scale, shift = correction(alpha, beta * (method == "affine"))
        gain, exposure = log.totals(scale, clicked=True) - log.totals(shift), log.totals(alpha > 0)
    return np.divide(gain, exposure, out=np.full(len(gain), np.nan), where=exposure > 0)


def correction(alpha: Array, beta: Array) -> tuple[Array, Array]:
    """By rank, what makes a click c the estimate `c * scale - shift`; both 0 where alpha is."""
    scale = np.divide(1, alpha, out=np.zeros(len(alpha)), where=alpha > 0)
    return scale, beta * scale


def pooled(log: ClickLog, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """For each candidate, the sums of `c - beta` and of `alpha` over its examined ranks."""
    seen = alpha > 0
    return log.totals(seen, clicked=True) - log.totals(beta * seen), log.totals(alpha)
