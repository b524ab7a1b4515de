"""Generated data in the shape of MQ2008, for trying things out. It is not a benchmark."""

from dataclasses import replace
from functools import cache

import numpy as np

from ol2r_env.data.benchmarks.catalog import SYNTHETIC
from ol2r_env.data.dataset import Dataset

_QUERIES = 785
_FEATURES = 46
_CONSTANT_FEATURES = 6
_QUALITIES = 9
# Judging pools come in doubling sizes, each a little short of full.
_POOLS, _POOL_SHARES = (8, 16, 32, 64, 121), (0.51, 0.26, 0.13, 0.07, 0.03)
_NOTHING_RELEVANT = 0.2
_USEFULNESS = (1.0, 0.6, 0.45, 0.3, -0.4, -0.25, 0.0, 0.0, 0.0)


@cache
def synthetic() -> Dataset:
    """Return `Synthetic`, whose features are noisy views of a document's few hidden qualities.

    Relevance is a weighted sum of the qualities, with weights that vary by query, plus noise. Some
    qualities count against a document, some not at all, and a few features are constant.
    """
    # NumPy promises that RandomState, unlike Generator, draws the same numbers in every release.
    rng = np.random.RandomState(2018)
    quality_of = rng.permutation(_FEATURES) % _QUALITIES
    noise = rng.uniform(0.2, 1.0, _FEATURES)
    skewed = rng.random_sample(_FEATURES) < 0.6
    varies = rng.permutation(_FEATURES) >= _CONSTANT_FEATURES

    features, labels, ids = [], [], []
    for query in range(_QUERIES):
        pool = rng.choice(_POOLS, p=_POOL_SHARES)
        size = pool - min(rng.binomial(pool, 0.04), pool - 5)
        qualities = rng.standard_normal((size, _QUALITIES))
        views = qualities[:, quality_of] + noise * rng.standard_normal((size, _FEATURES))
        features.append(np.where(skewed, np.exp(views), views) * varies)
        weights = _USEFULNESS + 0.3 * rng.standard_normal(_QUALITIES)
        relevance = qualities @ weights + 1.3 * rng.standard_normal(size) + rng.normal(0, 0.7)
        labels.append(np.digitize(relevance, (1.5, 3.0)) * (rng.random() > _NOTHING_RELEVANT))
        ids.append(np.full(size, query + 1))
    arrays = map(np.concatenate, (features, labels, ids))
    return replace(Dataset.from_arrays(*arrays, name=SYNTHETIC), generated=True)
