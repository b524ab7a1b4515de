"""A linear agent's weights on their way into a run, as a warm start, and out of it."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.data.cleaning.labels import has_relevant
from ol2r_env.data.fitted import check_scale
from ol2r_env.data.scrambling import scramble_plan
from ol2r_env.experiments.request.specs import Spec, agent_factory
from ol2r_env.logs.weights import as_weights, weights_of
from ol2r_env.toolkit.jit import Array

MARK = "warm start"
#: A share of the training queries to fit a ranker on; weights; or pairs of a name and a weight.
Start = float | tuple[Any, ...]


def checked(start: Any) -> Start | None:
    """Return a start, given a share, a linear ranker, weights in order or by name, or a file."""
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
            f"or a file of such weights; {error}"
        ) from None
    return tuple(zip(names, weights.tolist(), strict=True) if names else weights.tolist())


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
        if checked(start):
            for data in datasets:
                check_scale(weights_of(start), data)


def first_weights(
    start: Start, data: Dataset, fold: int, list_length: int, seed: int, drop_empty: bool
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
