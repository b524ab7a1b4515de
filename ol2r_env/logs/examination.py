"""Estimating the position bias from a log, and choosing the bias that a log is read with."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ol2r_env.logs.bias import Z_95, Bias, given_bias
from ol2r_env.logs.log import ClickLog, checked_log
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import listed, option
from ol2r_env.toolkit.jit import Array

_LOOSE = 0.25  # A standard error of log(alpha) that is worth a warning.
_MOST_RANKS = 1000  # The estimate needs a matrix with a row and a column for each.
_FEWEST_QUERIES = 5  # Fewer say too little of how queries differ.
# The jackknife refits exactly without each of the heaviest queries, and to first order otherwise.
_HEAVY_QUERIES, _HEAVY_SHARE = 100, 0.01


def estimate_bias(log: ClickLog, *, shuffled: bool | str | int | Iterable = False) -> Bias:
    """The chance of examining each rank, relative to the first, under the position-based model.

    It compares the clicks on one document for one query at the different ranks where it stood, so
    the log needs randomised lists or those of several rankers. The estimate is the conditional
    maximum likelihood of a Poisson model, which needs no features and no estimate of relevance.

    The interval takes the query as its unit, so it allows for a bias that differs between queries.
    With fewer than five clicked queries it covers only the noise of the clicks, and warns.

    Args:
        log: The clicks.
        shuffled: True if every list was shown in a uniformly random order, or else the policies
            whose lists were. Ranks are then compared within those lists, so no query need repeat.

    Returns:
        A `Bias` with an `interval`. Its `alpha` is NaN at a rank that no clicks link to the first.

    Raises:
        ValueError: No rank is linked to the first.
    """
    groups, chosen = _groups(checked_log(log), shuffled)
    shown, clicked = _by_rank(log, groups, chosen)
    known = _linked_to_first(shown, clicked)
    if len(known) < 2:
        raise ValueError(
            f"the position bias cannot be estimated from {log.name}: no clicks link rank 1 to "
            "another. It needs documents that stood at several ranks for one query, from "
            "randomised lists or from several rankers, or lists that are known to be shuffled"
        )
    if len(known) > _MOST_RANKS:
        raise ValueError(
            f"{log.name} has clicks at {len(known):,} ranks, past the limit of {_MOST_RANKS:,} for "
            "an estimate of the bias. Leave out the rows of the lowest ranks"
        )
    used = np.flatnonzero(clicked[:, known].sum(axis=1))
    shown, clicked = shown[used][:, known], clicked[used][:, known]
    log_alpha, information = _maximise(shown, clicked)
    queries = _queries_of_groups(log, groups)[used]
    if (n_queries := len(np.unique(queries))) < _FEWEST_QUERIES:
        warnings.warn(
            f"{log.name}: the bias rests on too few queries ({n_queries}) to tell how it differs "
            "between queries, so its intervals hold for these alone",
            stacklevel=2,
        )
    of_known = _covariance(shown, clicked, queries, np.exp(log_alpha), information)
    alpha, covariance = np.full(log.list_length, np.nan), _for_all_ranks(of_known, known, log)
    alpha[known] = np.exp(log_alpha)
    is_shown = np.bincount(log.rank - 1) > 0
    for ranks, cause in (
        (np.isnan(alpha) & is_shown, "unknown, because no clicks link it to rank 1"),
        (covariance.diagonal() > _LOOSE**2, "loose, because it rests on few clicks or queries"),
    ):
        if ranks.any():
            names = listed([str(place + 1) for place in np.flatnonzero(ranks)], 12)
            warnings.warn(f"{log.name}: the bias at rank {names} is {cause}", stacklevel=2)
    return Bias(alpha, None, covariance)


def is_estimated(bias: Any) -> bool:
    """Return whether the argument `bias=` asks for an estimate from the log."""
    return isinstance(bias, str) and (bias == "estimate" or bias.partition(":")[0] == "shuffled")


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
    if is_estimated(bias):
        return estimate_bias(log, shuffled=bias != "estimate" and _shuffled_policies(log, bias))
    found = given_bias(log.bias if bias is None else bias, log.list_length)
    blind = found.coefficients(log.list_length)[0] == 0
    if lost := log.click[blind[log.rank - 1]].sum():
        warnings.warn(
            f"{log.name}: {lost:,} clicks are passed over, because the bias gives their ranks no "
            "chance of being examined",
            stacklevel=3,
        )
    return found


def _shuffled_policies(log: ClickLog, bias: str) -> bool | list[str]:
    """Return `estimate_bias`'s `shuffled` for the text `shuffled` or `shuffled:POLICY,...`."""
    named, present = bias.partition(":")[2], set(log.policy)
    if not named and len(present) > 1:
        raise ValueError(
            f"{log.name} has the policies {listed(sorted(present), 12)}, so say which of them "
            f"shuffled their lists: {option('shuffled')} takes their names, or all"
        )
    if named in present:
        return [named]
    return named in ("", "all") or [name.strip() for name in named.split(",")]


def _groups(log: ClickLog, shuffled: Any) -> tuple[Array, Any]:
    """Group the entries so that expected relevance is the same at every rank of a group.

    Returns each entry's group, and an index of the entries to use.
    """
    if shuffled is False:
        return log.pairs[log.row], slice(None)
    sizes = np.diff(log.starts)
    sessions = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    if shuffled is True:
        return sessions, slice(None)
    wanted, present = set(map(str, checks.several(shuffled))), set(log.policy)
    if not wanted or wanted - present:
        raise ValueError(
            f"shuffled must be True or some of the log's policies, {listed(sorted(present), 12)}; "
            f"got {shuffled!r}"
        )
    return sessions, np.repeat([policy in wanted for policy in log.policy], sizes)


def _by_rank(log: ClickLog, groups: Array, chosen: Any) -> tuple[Any, Any]:
    """Return the showings and the clicks, as sparse matrices by group and by rank."""
    from scipy.sparse import csr_array

    shape = int(groups.max()) + 1, log.list_length
    groups, places, clicks = groups[chosen], log.rank[chosen] - 1, log.click[chosen]
    counts = np.ones(len(groups)) if log.count is None else log.count[chosen].astype(float)
    some = clicks > 0
    clicked = csr_array((clicks[some].astype(float), (groups[some], places[some])), shape)
    return csr_array((counts, (groups, places)), shape), clicked


def _linked_to_first(shown: Any, clicked: Any) -> Array:
    """Return the ranks, from 0, that chains of links join to the first in both directions.

    Rank a links to rank b if some group was clicked at a and shown at b.
    """
    from scipy.sparse import block_array
    from scipy.sparse.csgraph import connected_components

    used = np.flatnonzero(clicked.sum(axis=1))
    if not len(used):
        return np.zeros(1, int)
    graph = block_array([[None, clicked[used].T], [shown[used], None]], format="csr")
    component = connected_components(graph, connection="strong")[1][: shown.shape[1]]
    return np.flatnonzero(component == component[0])


def _queries_of_groups(log: ClickLog, groups: Array) -> Array:
    """Return a number for the query of each group, given each entry's group."""
    numbers: dict[str, int] = {}
    by_query = np.array([numbers.setdefault(name, len(numbers)) for name in log.query_ids], "i4")
    queries = np.zeros(int(groups.max()) + 1, np.int32)
    queries[groups] = np.repeat(by_query, np.diff(log.offsets))[log.row]
    return queries


def _for_all_ranks(covariance: Array, known: Array, log: ClickLog) -> Any:
    """Return the covariance of the `known` ranks with zeros for the others."""
    from scipy.sparse import csr_array

    places = np.repeat(known, len(known)), np.tile(known, len(known))
    matrix = csr_array((covariance.ravel(), places), (log.list_length,) * 2)
    return matrix.toarray() if log.list_length <= _MOST_RANKS else matrix


def _maximise(shown: Any, clicked: Any) -> tuple[Array, Array]:
    """Find log(alpha), which is 0 at rank 1, by Newton's method. Return it and the information.

    Given a group's clicks, each falls on a rank in proportion to alpha times its showings there.
    """
    totals, by_rank = clicked.sum(axis=1), clicked.sum(axis=0)

    def likelihood(log_alpha: Array) -> float:
        return by_rank @ log_alpha - totals @ np.log(shown @ np.exp(log_alpha))

    log_alpha = np.zeros(len(by_rank))
    for _ in range(200):
        expected, information = _expectation(shown, totals, np.exp(log_alpha))
        step = np.append(0, np.linalg.solve(information[1:, 1:], (by_rank - expected)[1:]))
        step /= max(1.0, np.abs(step).max())
        before = likelihood(log_alpha)
        while np.abs(step).max() > 1e-4 and likelihood(log_alpha + step) < before:
            step /= 2
        log_alpha += step
        if np.abs(step).max() < 1e-9:
            break
    return log_alpha, information


def _expectation(shown: Any, totals: Array, alpha: Array) -> tuple[Array, Array]:
    """Return the clicks that some groups are expected to have at each rank, and the information."""
    exposure = shown @ alpha
    expected = alpha * (shown.T @ (totals / exposure))
    overlap = (shown.T @ (shown * (totals / exposure**2)[:, None])).toarray()
    return expected, np.diag(expected) - overlap * np.outer(alpha, alpha)


def _covariance(
    shown: Any, clicked: Any, queries: Array, alpha: Array, information: Array
) -> Array:
    """Return the covariance of log(alpha), by a jackknife that leaves out one query at a time.

    It is widened so that a normal interval equals Student's, for the effective number of queries
    behind each rank. No variance is below what the noise of the clicks alone would give.
    """
    from scipy.sparse import csr_array
    from scipy.special import stdtrit

    totals, inverse = clicked.sum(axis=1), np.zeros(information.shape)
    inverse[1:, 1:] = np.linalg.inv(information[1:, 1:])
    of_clicks = inverse @ _score_variance(shown, totals, alpha) @ inverse
    names, queries = np.unique(queries, return_inverse=True)
    if len(names) < _FEWEST_QUERIES:
        return of_clicks

    members = csr_array((np.ones(len(queries)), (queries, np.arange(len(queries)))))
    shares = (shown * alpha * (1 / (shown @ alpha))[:, None]).tocsr()
    expected = (shares * totals[:, None]).tocsr()
    gradients = (members @ (clicked - expected)).tocsr()
    # Each query's part of the information about each rank.
    parts = (members @ (expected - expected * shares) * (1 / np.diag(information))).tocsr()
    largest = parts.max(axis=1).toarray().ravel()
    heavy = np.argsort(-largest)[: min(_HEAVY_QUERIES, np.count_nonzero(largest > _HEAVY_SHARE))]
    light = gradients[np.setdiff1d(np.arange(len(names)), heavy)]
    jackknife = inverse @ (light.T @ light).toarray() @ inverse
    for query in heavy:
        own = np.flatnonzero(queries == query)
        rest = information - _expectation(shown[own], totals[own], alpha)[1]
        # A little is added, as the other queries may say nothing of some rank.
        rest += np.diag(1e-6 * np.diag(information))
        shift = np.linalg.solve(rest[1:, 1:], gradients[[query]].toarray()[0, 1:])
        jackknife[1:, 1:] += np.outer(shift, shift)

    in_effect = np.maximum(1 / (parts * parts).sum(axis=0), _FEWEST_QUERIES)
    widening = stdtrit(in_effect - 1, 0.975) / Z_95 * np.sqrt(1 - 1 / len(names))
    jackknife *= np.outer(widening, widening)
    return jackknife + np.diag(np.maximum(0, np.diag(of_clicks - jackknife)))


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
