"""Rankers as users give them, and the lists that a production ranker shows."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv

from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.env import OL2REnv
from ol2r_env.logs.log import gather
from ol2r_env.logs.stored import numbers_of
from ol2r_env.logs.weights import as_weights
from ol2r_env.ranking import LinearRanker, scores_linearly
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.vector import OL2RVectorEnv

# The most environments that run at once, and the most values in their observations together.
_COPIES = 256
_PADDED_VALUES = 2**23


def as_ranker(given: Any, data: Any) -> Any:
    """Return an object with `score`, or weights, as a ranker for a data set or a log."""
    if isinstance(given, type):
        raise ValueError(f"the ranker must be an object, not the class {given.__name__}")
    if not callable(getattr(given, "score", None)):
        return LinearRanker(as_weights(given, data))
    if not checks.takes(given.score, 1):
        raise ValueError(
            f"the ranker's score must take the features alone, but that of {type(given).__name__} "
            "does not. For a regressor, pass types.SimpleNamespace(score=model.predict)"
        )
    check_order(given, data)
    check_scale(given, data)
    return given


def scores_of(ranker: Any, features: Array, offsets: Array) -> Array:
    """Return the ranker's score for each row, where `offsets` groups the rows by query."""
    # Any other ranker may look at a query's documents together, or write to them.
    by_row = scores_linearly(ranker) or getattr(ranker, "_scores_rows_alone", False)
    scores = np.empty(len(features))
    for start, end in pairwise([0, len(features)] if by_row else offsets):
        rows = features[start:end]
        own = np.asarray(ranker.score(rows if by_row else rows.copy()), np.float64)
        if own.shape != (len(rows),) or np.isnan(own).any():
            raise ValueError(f"score() must return a number for each of {len(rows)} documents")
        scores[start:end] = own
    return scores


def tempered(scores: Array, temperature: float) -> Array:
    """Return one query's logits. With Gumbel noise added, their order is a Plackett-Luce sample.

    The temperature is in standard deviations of the scores, so the weights' size does not matter.
    """
    return scores / (temperature * (scores.std() or 1.0))


def environments(env: OL2REnv, data: Any, settings: dict[str, Any]) -> Any:
    """Return a vector of copies of `env`, which was made from `data` and `settings`.

    A fixed ranker can answer many queries at once. But each copy would count only its own queries
    toward a change, and would repeat the others' under the traffic `once`. With changes or `once`,
    a single copy therefore plays the whole episode. Search sessions are played by `env` itself.
    """
    if env.sessions:
        return SyncVectorEnv([lambda: env], copy=False)
    copies = int(np.clip(_PADDED_VALUES // (data.max_docs * data.n_features), 1, _COPIES))
    length = None
    if len(env.stages) > 1 or env.stages[0].once:
        copies, length = 1, env.episode_length
    options: Any = {"num_envs": copies, "copy": False, "ids": True, "episode_length": length}
    return OL2RVectorEnv(data, env.user, env.fold, **options, **settings)


def logits(env: OL2REnv, ranker: Any, temperature: float) -> Array:
    """Return the ranker's score for each row of the data, `tempered` if there is a temperature.

    Unless the ranker is linear, the queries that are never drawn are not scored, and get 0.
    """
    data = env.dataset
    offsets, rows = gather(data.offsets, env.stages[0].queries)
    scores: Array = np.zeros(len(data.labels))
    if scores_linearly(ranker):
        scores = scores_of(ranker, data.features, data.offsets)
    else:
        scores[rows] = scores_of(ranker, data.features[rows], offsets)
    if np.isinf(scores).any():
        raise ValueError("the production ranker's scores must be finite")
    if temperature:
        by_query = np.split(scores, data.offsets[1:-1])
        scores = np.concatenate([tempered(own, temperature) for own in by_query])
    return scores


def serve(
    envs: Any, scores: Array, steps: int, shuffle: float, temperature: float, seed: int
) -> Iterator[tuple[Array, ...]]:
    """Yield batches of queries, documents, clicks and policies. A shuffled list has policy 1.

    `scores` is what `logits` returns.
    """
    data, length = envs.get_attr("dataset")[0], envs.get_attr("list_length")[0]
    copies = envs.num_envs
    rng = np.random.default_rng([seed, 3])
    queries, documents = numbers_of(data)
    # In this order, the score of document d of query q is `scores[firsts[q] + d]`.
    order = np.lexsort((documents, queries))
    scores, firsts = scores[order], np.searchsorted(queries[order], np.arange(data.n_queries))

    # Consecutive seeds would give two logs most of their copies in common.
    obs, _ = envs.reset(seed=rng.integers(2**63, size=copies).tolist())
    for done in range(0, steps, copies):
        query, ids = obs["query"], obs["ids"]
        real = np.nonzero(ids >= 0)
        costs = np.full((copies, real[1].max() + 1), np.inf)
        costs[real] = -scores[firsts[query[real[0]]] + ids[real]]
        if temperature:
            costs[real] -= rng.gumbel(size=len(real[0]))
        # Rows come in a random order, so ties do too. The environment drops padding and repeats.
        shown = np.argsort(costs, kind="stable").take(range(length), axis=1, mode="clip")
        shuffled = rng.random(copies) < shuffle
        shown[shuffled] = _shuffled(shown[shuffled], costs.shape[1], rng)
        obs, _, _, _, info = envs.step(shown)
        batch = query, np.take_along_axis(ids, shown, axis=1), info["clicks"], shuffled
        yield tuple(column[: steps - done] for column in batch)


def _shuffled(shown: Array, distinct: int, rng: np.random.Generator) -> Array:
    """Shuffle the first `distinct` slots. Later ones are repeats, which would favour a document."""
    shown[:, :distinct] = rng.permuted(shown[:, :distinct], axis=1)
    return shown
