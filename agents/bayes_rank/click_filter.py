"""BayesRank's model of the user, and the update of its Gaussian posterior with one list.

The parameters are the feature weights and then the four below. Each document has a random effect
as well. Given the parameters that effect is Gaussian, and depends on the document's past only
through four sums, its evidence. So it is integrated out exactly, and needs no parameter.
"""

import math

import numpy as np

from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit.jit import Array, kernel, simd_kernel

from ..common.linalg import add_scaled, row_sum, sigmoid

# The indices of the last four parameters: the effect of this showing of the query, and the user's
# a, b and c.
QUERY, CLICK, RANK, STOP = range(-4, 0)
# A document's evidence is a row of `EVIDENCE` sums. An observation with the curvature h adds:
# - to column `_SUGGESTED`, h times the log-odds that it suggests;
# - to column `CLICK`, h if it is about a click;
# - to column `RANK`, h times its `rank_input`;
# - to column `STOP`, h if it is about leaving.
EVIDENCE, _SUGGESTED = 4, 0
# The rows of the filter's scratch space, for the inputs z of one observation. `_GAIN` is the
# present covariance times z. It equals the covariance before this list times `_TURNED`.
_INPUT, _TURNED, _GAIN, _SPARE = range(4)


@kernel
def centred(documents: Array, rows: Array, width: int, extra: int) -> Array:
    """Return the features of the documents in `rows`, less the mean of all the query's documents.

    Zeros pad the result to `width` columns, and `extra` rows of zeros follow.
    """
    centre, inputs = row_sum(documents), np.zeros((len(rows) + extra, width))
    for j in range(len(centre)):
        centre[j] /= len(documents)
    for i, document in enumerate(rows):
        for j in range(len(centre)):
            inputs[i, j] = documents[document, j] - centre[j]
    return inputs


@kernel
def own_effect(
    evidence: Array, row: int, variance: float, appeal: float, mean: Array
) -> tuple[float, float]:
    """Return the posterior mean of a document's effect, and the share of its variance that is left.

    `evidence[row]` is the document's evidence, `variance` the prior variance of its effect, and
    `appeal` the score of its centred features. `mean` must end with the user's parameters.
    """
    weight = evidence[row, CLICK] + evidence[row, STOP]
    residual = evidence[row, _SUGGESTED] - weight * appeal
    for j in range(CLICK, 0):
        residual -= evidence[row, j] * mean[j]
    left = 1 / (1 + variance * weight)
    return variance * left * residual, left


def suggested_effects(evidence: Array, appeals: Array, mean: Array) -> tuple[Array, Array]:
    """Return what the evidence alone says of many documents' effects, with no prior.

    Each effect is the first result over the second, which is its precision.
    """
    precisions = evidence[:, CLICK] + evidence[:, STOP]
    explained = precisions * appeals + evidence[:, CLICK:] @ mean[CLICK:]
    return evidence[:, _SUGGESTED] - explained, precisions


@kernel
def observe(
    mean: Array,
    covariance: Array,
    query_variance: float,
    variance: float,
    documents: Array,
    evidence: Array,
    shown: Array,
    clicks: Array,
    gains: Array,
    has_gains: bool,
    dropped: Array,
) -> tuple[Array, float, float]:
    """Update `mean` in place with one list. `variance` is that of a document's effect.

    One list bears only on the appeals of its documents and the last four parameters. So the filter
    runs on those few numbers, and the large covariance is read and written once: the caller
    subtracts `gains.T @ dropped` from it. Both have a row for each place and four more, and are
    filled in here. If `has_gains`, the places' rows hold `centred(...) @ covariance` already.

    Returns:
        What each place adds to its document's evidence; and the slope and the curvature of the
        list's log-likelihood in the logarithm of `variance`.
    """
    length, size = len(shown), len(mean)
    for j in range(size):  # A new query has a new effect.
        covariance[QUERY, j] = covariance[j, QUERY] = 0.0
    mean[QUERY], covariance[QUERY, QUERY] = 0.0, query_variance
    basis = centred(documents, shown, size, 4)
    for j in range(QUERY, 0):
        basis[j, j] = 1.0
    if not has_gains:
        np.dot(basis[:length], covariance, gains[:length])
    for place in range(length):
        gains[place, QUERY] = 0.0
    for i in range(QUERY, 0):
        for j in range(size):
            gains[i, j] = covariance[i, j]
    local = linear_scores(basis, mean)  # The mean appeal at each place, then the four parameters.
    prior, past = gains @ basis.T, np.empty((length, EVIDENCE))
    for place, document in enumerate(shown):
        for j in range(EVIDENCE):
            past[place, j] = evidence[document, j]
    # The update is mean += gains.T @ pull, and covariance -= gains.T @ drop @ gains.
    pull, drop = np.zeros(length + 4), np.zeros((length + 4, length + 4))
    new, work = np.zeros((length, EVIDENCE)), np.empty((4, length + 4))

    last, read_on, slope, curvature = -1, 1.0, 0.0, 0.0
    for place in range(length):
        if clicks[place]:
            last = place
    # Each place has two events: the user clicks or not, and after a click leaves or not.
    for event in range(2 * length):
        place = event // 2
        kind = STOP if event % 2 else CLICK
        if kind == STOP and not (clicks[place] and place < length - 1):
            continue
        outcome = 1.0 if kind == CLICK and clicks[place] else 0.0
        weight = read_on
        if kind == STOP and place == last:
            left = sigmoid(_log_odds(local, past, new, variance, place, STOP, work))
            silent = 1 - left  # The chance of reading on and clicking nothing.
            for lower in range(last + 1, length):
                silent *= sigmoid(-_log_odds(local, past, new, variance, lower, CLICK, work))
            read_on = silent / (silent + left) if silent else 0.0
            outcome = 1 - read_on

        log_odds = _log_odds(local, past, new, variance, place, kind, work)
        seen = past[place, CLICK] + past[place, STOP] + new[place, CLICK] + new[place, STOP]
        uncertainty = _project(prior, drop, place, work) + variance / (1 + variance * seen)
        if not (0 <= uncertainty < 1e200 and abs(log_odds) < 1e200):
            continue  # The arithmetic broke down on features of vastly different sizes.
        chance = sigmoid(log_odds / math.sqrt(1 + math.pi / 8 * uncertainty))
        surprise, information = weight * (outcome - chance), weight * chance * (1 - chance)
        shrink = 1 / (1 + information * uncertainty)
        effect, share = own_effect(past, place, variance, local[place], local)
        slope += surprise * shrink * effect * share
        curvature += information * shrink * (effect * share) ** 2
        for i in range(len(local)):  # One logistic observation is a rank-one update.
            local[i] += surprise * shrink * work[_GAIN, i]
            pull[i] += surprise * shrink * work[_TURNED, i]
            factor = information * shrink * work[_TURNED, i]
            if factor:
                for j in range(len(local)):
                    drop[i, j] += factor * work[_TURNED, j]
        new[place, _SUGGESTED] += information * log_odds + surprise
        new[place, kind] += information
        new[place, RANK] += information * rank_input(place, kind)

    for place in range(length):  # The query's effect does not last until its next showing.
        new[place, _SUGGESTED] -= (new[place, CLICK] + new[place, STOP]) * local[QUERY]
    np.dot(drop, gains, dropped)
    if not _move(mean, covariance, gains, pull, dropped):
        gains[:], dropped[:] = 0.0, 0.0
        return np.zeros((length, EVIDENCE)), 0.0, 0.0
    return new, slope, curvature


@kernel
def _log_odds(
    local: Array, past: Array, new: Array, variance: float, place: int, kind: int, work: Array
) -> float:
    """Return the mean log-odds of a click or of leaving at `place`, as `kind` says.

    With the document's effect integrated out, they are linear in the place's appeal and the last
    four parameters. Those five coefficients are written to `work[_INPUT]`.
    """
    fresh = new[place, CLICK] + new[place, STOP]
    weight = past[place, CLICK] + past[place, STOP] + fresh
    left = variance / (1 + variance * weight)
    work[_INPUT, place], work[_INPUT, QUERY] = 1 - left * weight, 1 - left * fresh
    total = left * (past[place, _SUGGESTED] + new[place, _SUGGESTED])
    total += work[_INPUT, place] * local[place] + work[_INPUT, QUERY] * local[QUERY]
    for j in range(CLICK, 0):
        plain = 1.0 if j == kind else 0.0
        if j == RANK:
            plain = rank_input(place, kind)
        work[_INPUT, j] = plain - left * (past[place, j] + new[place, j])
        total += work[_INPUT, j] * local[j]
    return total


@kernel
def rank_input(place: int, kind: int) -> float:
    """Return the input that the user's b multiplies. Only a click depends on the rank."""
    return math.log(place + 1) - 1 if kind == CLICK else 0.0


@simd_kernel
def _project(prior: Array, drop: Array, place: int, work: Array) -> float:
    """Fill `_TURNED` and `_GAIN` for the inputs in `work`, and return the log-odds' variance.

    That variance leaves out the document's own effect.
    """
    size = len(prior)
    for i in range(size):
        total = prior[i, place] * work[_INPUT, place]
        for j in range(size - 4, size):
            total += prior[i, j] * work[_INPUT, j]
        work[_SPARE, i] = total
    for i in range(size):
        total = work[_INPUT, i] if i == place or i >= size - 4 else 0.0
        for j in range(size if i <= place or i >= size - 4 else 0):  # The lower rows are zero.
            total -= drop[i, j] * work[_SPARE, j]
        work[_TURNED, i] = total
    uncertainty = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += prior[i, j] * work[_TURNED, j]
        work[_GAIN, i] = total
        uncertainty += work[_SPARE, i] * work[_TURNED, i]
    return uncertainty


@kernel
def _move(mean: Array, covariance: Array, gains: Array, pull: Array, dropped: Array) -> bool:
    """Add `gains.T @ pull` to `mean` unless rounding has spoiled it, and return whether it did."""
    step, losses = np.zeros(len(mean)), np.zeros(len(mean))
    for i in range(len(gains)):
        for j in range(len(mean)):
            step[j] += pull[i] * gains[i, j]
            losses[j] += gains[i, j] * dropped[i, j]
    for j in range(len(mean)):
        if not (abs(losses[j]) <= 2 * abs(covariance[j, j]) and abs(step[j]) < 1e90):
            return False
    add_scaled(mean, 1.0, step)
    return True
