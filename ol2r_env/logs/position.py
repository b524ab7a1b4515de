"""The position bias, from a log alone."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ol2r_env.data.columns import listed
from ol2r_env.logs.bias import Bias, given_bias
from ol2r_env.logs.click_log import ClickLog, checked_log
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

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
    shown, clicked = (
        sparse.csr_array((np.ones(len(g)), (g, p)), shape)
        for g, p in ((groups, places), (groups[clicks], places[clicks]))
    )
    component = connected_components(clicked.T @ shown, connection="strong")[1]
    known = np.flatnonzero(component == component[0])
    if len(known) < 2:
        raise ValueError(
            f"the position bias cannot be estimated from {log.name}: no clicks link rank 1 to "
            "another. It needs documents that stood at several ranks for one query, from "
            "randomised lists or from several rankers, or lists that are known to be shuffled"
        )
    logs, spread = _maximise(shown[:, known], clicked[:, known])
    alpha, covariance = np.full(shape[1], np.nan), np.zeros((shape[1], shape[1]))
    alpha[known], covariance[np.ix_(known, known)] = np.exp(logs), spread
    for ranks, cause in (
        (np.isnan(alpha), "unknown, because no clicks link it to rank 1"),
        (np.diag(covariance) > _LOOSE**2, "loose, because it rests on few clicks"),
    ):
        if ranks.any():
            names = listed([str(place + 1) for place in np.flatnonzero(ranks)], 12)
            warnings.warn(f"{log.name}: the bias at rank {names} is {cause}", stacklevel=2)
    return Bias(alpha, None, covariance)


def bias_for(log: ClickLog, bias: Any) -> Bias:
    """What `bias=` means beside a log. None is the recorded bias, or else an estimate."""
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
    """Sets of entries whose expected relevance is the same at every rank, and those to use."""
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
    """Newton's method for log(alpha), which is 0 at rank 1, and its covariance.

    Given a group's clicks, each falls on a rank in proportion to alpha times its showings there.
    """
    totals, by_rank = clicked.sum(axis=1), clicked.sum(axis=0)
    shown, totals = shown[np.flatnonzero(totals)], totals[totals > 0]

    def likelihood(logs: Array) -> float:
        return by_rank @ logs - totals @ np.log(shown @ np.exp(logs))

    logs, covariance = np.zeros(len(by_rank)), np.zeros((len(by_rank),) * 2)
    for _ in range(200):
        alpha = np.exp(logs)
        exposure = shown @ alpha
        expected = alpha * (shown.T @ (totals / exposure))
        overlap = (shown.T @ (shown * (totals / exposure**2)[:, None])).toarray()
        information = np.diag(expected) - overlap * np.outer(alpha, alpha)
        covariance[1:, 1:] = np.linalg.inv(information[1:, 1:])
        step = covariance @ (by_rank - expected)
        step /= max(1.0, np.abs(step).max())
        before = likelihood(logs)
        while np.abs(step).max() > 1e-4 and likelihood(logs + step) < before:
            step /= 2
        logs += step
        if np.abs(step).max() < 1e-9:
            break
    return logs, covariance @ _score_variance(shown, totals, np.exp(logs)) @ covariance


def _score_variance(shown: Any, totals: Array, alpha: Array) -> Array:
    """A showing has one click at most, so clicks vary less than the Poisson model has it."""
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
