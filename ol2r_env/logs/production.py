"""The lists that a linear production ranker shows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.logs.stored import numbers_of
from ol2r_env.ranking import linear_scores
from ol2r_env.toolkit.jit import Array
from ol2r_env.vector import OL2RVectorEnv

# At most so many environments run at once, with at most so many values in their observations.
_COPIES = 256
_PADDED_VALUES = 2**23


def tempered(scores: Array, temperature: float) -> Array:
    """Return one query's logits. With Gumbel noise added, their order is a Plackett-Luce sample.

    The temperature is in standard deviations of the scores, so the weights' size does not matter.
    """
    return scores / (temperature * (scores.std() or 1.0))


def environments(data: Dataset, user: Any, fold: int, settings: dict[str, Any]) -> OL2RVectorEnv:
    """Return a vector environment, as a fixed ranker can answer many queries at once."""
    copies = int(np.clip(_PADDED_VALUES // (data.max_docs * data.n_features), 1, _COPIES))
    return OL2RVectorEnv(
        data, user, fold, num_envs=copies, copy=False, ids=True, episode_length=None, **settings
    )


def serve(
    envs: OL2RVectorEnv, weights: Array, steps: int, shuffle: float, temperature: float, seed: int
) -> Iterator[tuple[Array, ...]]:
    """Yield batches of queries, documents, clicks and policies. A shuffled list has policy 1."""
    data, copies = envs.dataset, envs.num_envs
    rng = np.random.default_rng([seed, 3])
    scores = linear_scores(data.features, weights)
    if temperature:
        by_query = np.split(scores, data.offsets[1:-1])
        scores = np.concatenate([tempered(own, temperature) for own in by_query])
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
        shown = np.argsort(costs, kind="stable").take(range(envs.list_length), axis=1, mode="clip")
        shuffled = rng.random(copies) < shuffle
        shown[shuffled] = _shuffled(shown[shuffled], costs.shape[1], rng)
        obs, _, _, _, info = envs.step(shown)
        batch = query, np.take_along_axis(ids, shown, axis=1), info["clicks"], shuffled
        yield tuple(column[: steps - done] for column in batch)


def _shuffled(shown: Array, distinct: int, rng: np.random.Generator) -> Array:
    """Shuffle the first `distinct` slots. Later ones are repeats, which would favour a document."""
    shown[:, :distinct] = rng.permuted(shown[:, :distinct], axis=1)
    return shown
