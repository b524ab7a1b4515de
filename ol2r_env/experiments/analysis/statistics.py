"""Intervals and tests."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit.jit import Array

POOLED, PLAIN, NO_INTERVAL = "within folds", "across folds", "none"
_RESAMPLES = 10_000


def deviation(values: ArrayLike) -> Array:
    """Return the sample standard deviation along the first axis; NaN for a single run."""
    values = np.asarray(values, float)
    return values.std(axis=0, ddof=1) if len(values) > 1 else np.full(values.shape[1:], np.nan)


def interval_kind(folds: Sequence[int]) -> str:
    """Say which interval `half_width` gives for runs on these folds."""
    if len(folds) < 2:
        return NO_INTERVAL
    return PLAIN if len(set(folds)) == len(folds) else POOLED


def half_width(values: ArrayLike, folds: ArrayLike) -> Array:
    """Return half the 95% Student interval of the mean along the first axis.

    The folds are fixed, not sampled, so the variance is pooled within them. With one run on each
    fold that is impossible, and the plain interval, which is wider, stands in.
    """
    from scipy.special import stdtrit

    values, folds = np.asarray(values, float), np.asarray(folds)
    kind = interval_kind(folds.tolist())
    if kind == NO_INTERVAL:
        return np.full(values.shape[1:], np.nan)
    groups = [values] if kind == PLAIN else [values[folds == fold] for fold in np.unique(folds)]
    freedom = len(values) - len(groups)
    variance = sum(((group - group.mean(axis=0)) ** 2).sum(axis=0) for group in groups) / freedom
    return stdtrit(freedom, 0.975) * np.sqrt(variance / len(values))


def bootstrap_error(*datasets: Iterable[ArrayLike]) -> tuple[float, float]:
    """Return the 95% interval of the error in the sum of all values, resampled by stratum.

    With few runs the plain bootstrap is too narrow, for two reasons. Its variance is short by the
    factor (n - 1) / n, so a stratum of n values gives n - 1 draws. And it takes that variance as
    known, so the interval is stretched from the normal quantile to Student's. A stratum of one
    value makes the interval NaN.

    Each argument has the strata of one data set, which pool their degrees of freedom. Data sets
    differ in their noise, so theirs are joined by Satterthwaite's formula.
    """
    from scipy.special import ndtri, stdtrit

    rng, errors = np.random.default_rng(0), np.zeros(_RESAMPLES)
    variances, freedoms = np.zeros((2, len(datasets)))
    for i, strata in enumerate(datasets):
        for stratum in strata:
            values = np.asarray(stratum, float)
            n = len(values)
            if n < 2:
                return math.nan, math.nan
            draws = values[rng.integers(n, size=(n - 1, _RESAMPLES))]
            errors += n * draws.mean(axis=0) - values.sum()
            variances[i] += n * values.var(ddof=1)
            freedoms[i] += n - 1
    if not variances.any():
        return 0.0, 0.0
    freedom = 1 / np.sum((variances / variances.sum()) ** 2 / freedoms)
    low, high = np.percentile(errors, [2.5, 97.5]) * stdtrit(freedom, 0.975) / ndtri(0.975)
    return float(low), float(high)


def clustered_half_width(sums: Array, counts: Array) -> Array:
    """Return half the 95% interval of a mean, from its sum and its count in independent groups.

    The groups are along the first axis. With fewer than two that have any count, it is NaN.
    """
    from scipy.special import stdtrit

    n, total = np.count_nonzero(counts), counts.sum()
    if n < 2:
        return np.full(sums.shape[1:], np.nan)
    residuals = sums - np.multiply.outer(counts, sums.sum(axis=0) / total)
    return stdtrit(n - 1, 0.975) * np.sqrt(n / (n - 1) * (residuals**2).sum(axis=0)) / total


def paired_p(differences: ArrayLike) -> float:
    """Return the two-sided p-value of a paired t-test; NaN for fewer than two pairs."""
    from scipy.special import stdtr

    differences = np.asarray(differences, float)
    n, spread = len(differences), float(deviation(differences))
    if spread == 0:
        return float(differences[0] == 0)
    return float(2 * stdtr(n - 1, -abs(differences.mean()) / spread * math.sqrt(n)))


def holm(p_values: ArrayLike) -> Array:
    """Adjust p-values for the number of tests by Holm's method. NaN counts as no test."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)))
    return p
