"""BayesRank's watch for a change in the world: Shiryaev's posterior odds that one has happened.

Albert Shiryaev. On Optimum Methods in Quickest Detection Problems. Theory of Probability and Its
Applications 8, 1963.

There are odds for three kinds of change:

- If relevance has changed, a belief that knows nothing of the documents predicts the clicks better
  than the posterior does.
- If the features have changed their meaning, the posterior may only turn vague, which clicks are
  slow to show. But the features of new queries then also stop varying together as they did.
- If the user has changed, a belief that is vague about the user alone predicts better.

With `resume`, there are also the odds that the belief from before a restart holds again.
"""

import math

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel, simd_kernel

from ..common.linalg import add_scaled, dot, row_sum, sigmoid
from .click_filter import CLICK, RANK, STOP, own_effect, rank_input

# The watch is one vector. It starts with the three odds. Then come the count, the mean and the
# summed squared deviations of the queries' `_agreement`, and last the features' main axis.
RELEVANCE, FEATURES, USER, _COUNT, _MEAN, _SQUARES, _AXIS = range(7)
NOTHING = -1
# No model is right about every list, so a log-likelihood ratio counts for this much at most.
_LIMIT = 2.0
# The posterior is only approximate. This is subtracted from each log ratio, because otherwise a
# model of change that predicts very slightly better would win in any long run.
_ALLOWANCE = 0.02
# The prior chance, at each list, that a former belief holds again. It is far above the usual
# hazard, so that a return is found before it can be taken for another change.
_RETURN_HAZARD = 1e-3
# The nodes and weights of the Gauss-Hermite quadrature over the query's effect.
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(5)


def new_watch(n_features: int) -> Array:
    """Return a watch that has seen nothing."""
    return np.zeros(_AXIS + n_features)


def forget_odds(watch: Array) -> None:
    """Reset the three odds to zero, which says that nothing has changed so far."""
    watch[:_COUNT] = 0.0


def odds_of_return(odds: float, former: float, present: float) -> float:
    """Update the odds that a former belief holds again, given both beliefs' `chance_of_clicks`."""
    if not (former > 0 and present > 0):
        return odds
    return (odds + _RETURN_HAZARD) * math.exp(_limited(math.log(former / present)))


@kernel
def chance_of_clicks(
    mean: Array,
    query_variance: float,
    variance: float,
    documents: Array,
    evidence: Array,
    shown: Array,
    clicks: Array,
) -> float:
    """Return the chance of a list's clicks at a belief's mean, up to a constant factor."""
    level = dot(row_sum(documents), mean) / len(documents)
    appeals = np.empty(len(shown))
    for place, document in enumerate(shown):
        appeal = dot(documents[document], mean) - level
        appeals[place] = appeal + own_effect(evidence, document, variance, appeal, mean)[0]
    return _chance(appeals, np.ones(len(shown)), mean, query_variance, clicks, True)


@kernel
def weigh(
    watch: Array, hazard: float, of_clicks: tuple[float, float], documents: Array, is_new: bool
) -> int:
    """Update the odds with one list, and return the change that is likelier than not, if any.

    `of_clicks` is the result of `click_evidence`. The features count as evidence only if the query
    `is_new`. A change of the features is returned as `RELEVANCE`, because both call for a restart.
    Without a change the result is `NOTHING`.
    """
    of_relevance, of_user = _limited(of_clicks[0]), _limited(of_clicks[1])
    of_features = _feature_evidence(watch, documents) if is_new else 0.0
    watch[RELEVANCE] = (watch[RELEVANCE] + hazard) * math.exp(of_relevance)
    watch[FEATURES] = (watch[FEATURES] + hazard) * math.exp(of_relevance + of_features)
    watch[USER] = (watch[USER] + hazard) * math.exp(of_user)
    if watch[RELEVANCE] + watch[FEATURES] > 1 + watch[USER]:
        return RELEVANCE
    if watch[USER] > 1 + watch[RELEVANCE] + watch[FEATURES]:
        return USER
    return NOTHING


@kernel
def click_evidence(
    mean: Array,
    query_variance: float,
    variance: float,
    documents: Array,
    evidence: Array,
    shown: Array,
    clicks: Array,
    gains: Array,
) -> tuple[float, float]:
    """Return the log-likelihood ratios of the clicks for a change of relevance and of the user.

    `mean` and `evidence` are from before this list, and `gains` is as `observe` has filled it.
    """
    centre = row_sum(documents)
    level = dot(centre, mean) / len(documents)
    # Each place's mean appeal, and the factor by which its uncertainty tempers the log-odds.
    appeals, scales = np.empty(len(shown)), np.empty(len(shown))
    for place, document in enumerate(shown):
        x, gain = documents[document], gains[place]
        appeal = dot(x, mean) - level
        effect, share = own_effect(evidence, document, variance, appeal, mean)
        linear = dot(x, gain) - dot(centre, gain) / len(documents)
        appeals[place] = appeal + effect
        scales[place] = 1 / math.sqrt(1 + math.pi / 8 * (share**2 * linear + share * variance))
    held = _chance(appeals, scales, mean, query_variance, clicks, True)
    blind = _chance(np.zeros(len(shown)), scales, mean, query_variance, clicks, True)
    other = _chance(appeals, scales, mean, query_variance + 1, clicks, False)
    return math.log(blind / held), math.log(other / held)


@kernel
def _chance(
    appeals: Array,
    scales: Array,
    mean: Array,
    query_variance: float,
    clicks: Array,
    knows_stops: bool,
) -> float:
    """Return the chance of a list's clicks, up to a constant factor.

    The query's effect is integrated out by quadrature. If `knows_stops` is false, the user is as
    likely to leave after a click as to read on.
    """
    # For each node: the chance of the clicks so far, with the user still reading or having left.
    reading, left = _MASSES.copy(), np.zeros(len(_NODES))
    deviation = math.sqrt(query_variance)
    for place in range(len(clicks)):
        scale = scales[place]
        bias = mean[CLICK] + mean[RANK] * rank_input(place, CLICK)
        for node in range(len(_NODES)):
            appeal = appeals[place] + deviation * _NODES[node]
            if clicks[place]:
                reading[node] *= sigmoid(scale * (appeal + bias))
                leaves = sigmoid(scale * (appeal + mean[STOP])) if knows_stops else 0.5
                left[node] = reading[node] * leaves
                reading[node] -= left[node]
            else:
                reading[node] *= sigmoid(-scale * (appeal + bias))
    return reading.sum() + left.sum()


@kernel
def _feature_evidence(watch: Array, documents: Array) -> float:
    """Return the log-likelihood ratio that the features have changed, from one query.

    After a change the query's `_agreement` would be centred on 0, and otherwise on its mean so far.
    The running mean and squared deviations in `watch` are updated.
    """
    agreement = _agreement(watch[_AXIS:], documents)
    if not math.isfinite(agreement):
        return 0.0
    usual, variance = watch[_MEAN], (1 + watch[_SQUARES]) / (1 + watch[_COUNT])
    watch[_COUNT] += 1
    watch[_MEAN] += (agreement - usual) / watch[_COUNT]
    watch[_SQUARES] += (agreement - usual) * (agreement - watch[_MEAN])
    return _limited(usual * (usual / 2 - agreement) / variance)


@simd_kernel
def _agreement(axis: Array, documents: Array) -> float:
    """Return how strongly the features vary together along `axis`, or NaN if that is unknown.

    It is the log of the ratio between the documents' variance along `axis` and the variance that
    unrelated features would give. `axis` then takes a step of the power method, in place, toward
    the features' first principal component.
    """
    centre = row_sum(documents)
    for j in range(len(axis)):
        centre[j] /= len(documents)
    if dot(axis, axis) == 0:
        for j in range(len(axis)):
            axis[j] = np.sign(documents[0, j] - centre[j]) / math.sqrt(len(axis))
        return math.nan
    together, apart, step = 0.0, 0.0, np.zeros(len(axis))
    for i in range(len(documents)):
        along = 0.0
        for j in range(len(axis)):
            term = axis[j] * (documents[i, j] - centre[j])
            along += term
            apart += term * term
        together += along * along
        for j in range(len(axis)):
            step[j] += along * (documents[i, j] - centre[j])
    if together > 0:
        add_scaled(axis, 1 / math.sqrt(dot(step, step)), step)
    return math.log(together / apart)


@kernel
def _limited(log_ratio: float) -> float:
    """Return a log-likelihood ratio, capped at `_LIMIT` and then lowered by `_ALLOWANCE`."""
    if math.isnan(log_ratio):  # The arithmetic broke down, so the list is no evidence.
        return 0.0
    return min(log_ratio, _LIMIT) - _ALLOWANCE
