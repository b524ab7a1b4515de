"""Missing values and min-max scaling, query by query."""

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel


@kernel
def clean_queries(features: Array, offsets: Array, normalize: bool) -> None:
    """In place: NaN becomes the feature's minimum in its query, as in LETOR 3.0, or 0 without one.

    With `normalize`, features are then scaled to [0, 1]; one that is constant in a query becomes 0.
    """
    d = features.shape[1]
    low, high, span = np.empty(d, np.float32), np.empty(d, np.float32), np.empty(d)
    for query in range(len(offsets) - 1):
        rows = features[offsets[query] : offsets[query + 1]]
        for j in range(d):
            low[j], high[j] = np.inf, -np.inf
        for i in range(len(rows)):
            for j in range(d):
                value = rows[i, j]
                low[j] = value if value < low[j] else low[j]
                high[j] = value if value > high[j] else high[j]
        for j in range(d):
            span[j] = np.float64(high[j]) - low[j] if high[j] > low[j] else 1.0
            low[j] = low[j] if high[j] >= low[j] else 0
        for i in range(len(rows)):
            for j in range(d):
                value = low[j] if np.isnan(rows[i, j]) else rows[i, j]
                rows[i, j] = (np.float64(value) - low[j]) / span[j] if normalize else value
