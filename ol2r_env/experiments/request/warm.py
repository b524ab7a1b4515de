"""A warm start on its way into a run, and a linear agent's weights on their way out of it."""

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.data.cleaning.labels import has_relevant
from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.data.scrambling import scramble_plan
from ol2r_env.experiments.request.copies import fresh
from ol2r_env.experiments.request.specs import Spec, agent_factory
from ol2r_env.logs.weights import as_weights, weights_of
from ol2r_env.ranking import LinearRanker, Production, is_ranker, scores_linearly
from ol2r_env.toolkit.jit import Array

MARK = "warm start"
#: A share of the training queries to fit a ranker on; weights; pairs of a name and a weight; or a
#: ranker that is not linear.
Start = float | tuple[Any, ...] | Production


def checked(start: Any) -> Start | None:
    """Return a start, given a share, a ranker, its name, or weights, which may be in a file."""
    start = _resolved(start)
    if is_ranker(start) and not _is_linear(start):
        return Production(start)
    if start is None:
        return None
    if isinstance(start, Real) and not isinstance(start, bool) and 0 < float(start) <= 1:
        return float(start)
    try:
        given, names = weights_of(start), None
        if isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple):
            given = dict(given) if isinstance(given[0][0], str) else given  # As it was stored.
        if hasattr(given, "keys"):
            names, given = zip(*((str(name), x) for name, x in given.items()), strict=True)
        weights = np.array(given, np.float64)
        if weights.ndim != 1 or not len(weights) or not np.isfinite(weights).all():
            raise ValueError(f"got {start!r}")
    except (OSError, TypeError, ValueError, IndexError) as error:
        raise ValueError(
            "warm_start must be a share above 0 and at most 1, a finite weight for each feature, "
            f"a file of such weights, or a ranker with score or predict; {error}"
        ) from None
    return tuple(zip(names, weights.tolist(), strict=True) if names else weights.tolist())


def _resolved(start: Any) -> Any:
    """Return the ranker that the text `module:name` names, and anything else as it is."""
    is_name = isinstance(start, str) and re.fullmatch(r"[\w.]{2,}:[\w.]+", start)
    return Production(start).ranker if is_name and not os.path.exists(start) else start


def _is_linear(ranker: Any) -> bool:
    """Return whether the ranker's `weights` are all that there is to it, as far as can be told."""
    if isinstance(ranker, LinearRanker):
        return scores_linearly(ranker) or not type(ranker).__module__.startswith("ol2r_")
    weights = getattr(ranker, "weights", None)
    return isinstance(weights, np.ndarray | list | tuple) and all(map(np.isscalar, weights))


def start_of(spec: Spec, shared: Start | None, data: Dataset) -> Start | None:
    """Return a built-in agent's own `warm_start`, or else the one that all agents share."""
    start = checked(spec.settings.get("warm_start", shared)) if spec.built_in else shared
    if isinstance(start, tuple) and isinstance(start[0], tuple):
        return tuple(as_weights(dict(start), data).tolist())
    if isinstance(start, tuple) and len(start) != data.n_features:
        raise ValueError(
            f"warm_start has {len(start)} weights, but {data.name} has {data.n_features} features"
        )
    return start


def check_scales(shared: Any, agents: Iterable[Spec], datasets: Collection[Dataset]) -> None:
    """Warn of each warm start that was fitted to features on another scale than the data's."""
    for start in [shared, *(spec.settings.get("warm_start") for spec in agents if spec.built_in)]:
        if given := checked(start):
            fitted = given.ranker if isinstance(given, Production) else weights_of(_resolved(start))
            for data in datasets:
                check_scale(fitted, data)


def ranker_of(
    start: Start | None, data: Dataset, fold: int, protocol: Any, seed: int
) -> Production | LinearRanker | None:
    """Return a run's start as a ranker of the features that its agent sees, scrambled or not."""
    if start is None or isinstance(start, Production):
        return start
    weights = first_weights(start, data, fold, protocol.list_length, seed, protocol.drop_empty)
    scramble = WeightScramble(data.n_features, seed if protocol.scramble else None)
    return LinearRanker(scramble.apply(weights))


def anchored(spec: Spec, production: Production) -> Spec:
    """Return the spec of `Anchored` around an agent, which is how that starts from any ranker."""
    factory, settings = agent_factory(spec)
    return Spec(
        "anchored", {"agent": partial(factory, **fresh(settings)), "production": production}
    )


def named_parts(spec: Spec) -> list[Any]:
    """Return what the settings of `anchored` give as `module:name`, for its revision."""
    values = map(spec.settings.get, ("agent", "production") if spec.target == "anchored" else ())
    return [Spec(x, {}).resolve("object") for x in values if isinstance(x, str) and ":" in x]


def check_unscrambled(start: Start | None, spec: Spec, data: Dataset, protocol: Any) -> None:
    """Refuse to give a fixed ranker other features than its own. It cannot follow a scramble."""
    changes = (protocol.changes or {}).values()
    is_scrambled = protocol.scramble or any("scramble_seed" in change for change in changes)
    for ranker in (start, agent_factory(spec)[1].get("production")):
        if ranker is None or (ranker is start and not isinstance(start, Production)):
            continue
        if is_scrambled:
            raise ValueError("a production ranker cannot rank scrambled features")
        check_order(Production(ranker).ranker, data)


def first_weights(
    start: float | tuple[Any, ...],
    data: Dataset,
    fold: int,
    list_length: int,
    seed: int,
    drop_empty: bool,
) -> Array:
    """Return the weights given, or fit a LambdaRank to that share of the training queries."""
    if isinstance(start, tuple):
        return np.array(start)
    queries = data.split(fold, "train")
    if drop_empty:
        queries = queries[has_relevant(data.labels, data.offsets)[queries]]
    rng = np.random.default_rng([seed, 1])
    sample = rng.permutation(queries)[: max(1, round(start * len(queries)))]
    share = data.folds[fold - 1]._replace(train=sample, validation=sample[:0])
    return lambdarank(data, list_length, seed).fit(replace(data, folds=(share,)), 1).weights


def lambdarank(data: Dataset, list_length: int, seed: int) -> Any:
    """Build the supervised ranker, not yet fitted."""
    factory, _ = agent_factory(Spec("lambdarank", {}))
    return factory.for_features(data.n_features, list_length, seed=seed)


def share_or_text(text: str) -> float | str:
    """Read an option that is either a share or the name of a file."""
    try:
        return float(text)
    except ValueError:
        return text


class WeightScramble:
    """Carries weights between a data set's own features and those of `scrambled(seed)`.

    A mirrored feature is a constant less the feature, so only the sign of its weight changes.
    """

    def __init__(self, n_features: int, seed: int | None) -> None:
        self._sources: Array = np.arange(n_features)
        self._signs = np.ones(n_features)
        if seed is not None:
            self._sources, mirrored = scramble_plan(n_features, seed)
            self._signs[mirrored] = -1

    def apply(self, weights: Array) -> Array:
        return weights[self._sources] * self._signs

    def undo(self, weights: Array) -> Array:
        return (weights * self._signs)[np.argsort(self._sources)]
