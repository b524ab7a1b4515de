"""Missing values, sentinels and min-max scaling, query by query."""

from collections.abc import Callable, Sequence

import numpy as np

from ol2r_env.toolkit.errors import listed, option
from ol2r_env.toolkit.jit import Array, kernel

# A function of ascending rows and of columns, which returns their values as the source has them.
Exact = Callable[[Array, Array], Array]

_FLOAT32_MAX = float(np.finfo(np.float32).max)
_NEAR_FLOAT32_MAX = 3.4028e38
# A feature is scaled from its exact values if rounding to float32 would move a scaled value by
# more than the tolerance, in more than this share of the queries in which it varies.
_TOLERANCE = 2e-4
_HARMED_SHARE = 0.05
_SAMPLED_QUERIES, _SAMPLED_ROWS = 200, 500
_ROUNDED_VALUES_AT_ONCE = 2**23
_ROWS_AT_ONCE = 2**12


def cleaned(values: Array, order: Array, offsets: Array, normalize: bool) -> Array:
    """Return a clean float32 copy of the rows `order` of a matrix in memory."""
    with np.errstate(over="ignore"):
        rows = np.ascontiguousarray(values.astype(np.float32, copy=False)[order])

    def exact(i: Array, j: Array) -> Array:
        return np.ascontiguousarray(values[np.ix_(order[i], j)], float)

    clean_features(rows, offsets, normalize, exact)
    return rows


def clean_features(features: Array, offsets: Array, normalize: bool, exact: Exact) -> None:
    """Clean a float32 matrix in place, from the exact values where its rounding would show.

    Other features are scaled from their float32 values, which the fingerprints in stored results
    depend on.
    """
    narrow, large = _clean_queries(features, offsets, normalize)
    if not normalize:
        return
    doubtful = np.flatnonzero(narrow & ~large)
    harmed = np.union1d(np.flatnonzero(large), _harmed_by_rounding(doubtful, offsets, exact))
    step = max(1, features.shape[1] // 8, _ROUNDED_VALUES_AT_ONCE // len(features))
    for start in range(0, len(harmed), step):
        columns = harmed[start : start + step]
        values = exact(np.arange(len(features)), columns)
        _clean_queries(values, offsets, True)
        features[:, columns] = values


def flattened(firsts: Array, scaled: Array, names: Sequence[object]) -> list[str]:
    """Return a notice of the features that had values, and that scaling has made 0 everywhere.

    `firsts` holds the first row of each query, as it was before.
    """
    columns = np.flatnonzero(np.nan_to_num(firsts).any(axis=0))
    for start in range(0, len(scaled), _ROWS_AT_ONCE):
        columns = columns[~scaled[start : start + _ROWS_AT_ONCE, columns].any(axis=0)]
        if not len(columns):
            return []
    shown = listed([repr(str(names[j] if names else j + 1)) for j in columns.tolist()], 12)
    return [
        f"constant within each query, and so scaled to zeros that tell a ranker nothing: {shown}. "
        "Keep the values with normalize=False (--no-normalize), or leave such a feature out with "
        f"{option('ignore')}, or make it one of the {option('attributes')} for metrics"
    ]


def _harmed_by_rounding(columns: Array, offsets: Array, exact: Exact) -> Array:
    """Return those of `columns` that need their exact values, judged on a sample of queries."""
    if not len(columns):
        return columns
    count = len(offsets) - 1
    queries = np.linspace(0, count - 1, min(count, _SAMPLED_QUERIES)).round().astype(int)
    sizes = np.minimum(np.diff(offsets)[queries], _SAMPLED_ROWS)
    bounds = np.concatenate([[0], np.cumsum(sizes)])
    rows = np.arange(bounds[-1]) + np.repeat(offsets[queries] - bounds[:-1], sizes)
    values = exact(rows, columns)
    with np.errstate(over="ignore"):
        scaled, rounded = values.copy(), values.astype(np.float32)
    _clean_queries(scaled, bounds, True)
    _clean_queries(rounded, bounds, True)
    varying = (np.maximum.reduceat(scaled, bounds[:-1]) > 0).sum(axis=0)
    errors = np.abs(np.subtract(scaled, rounded, out=scaled), out=scaled)
    harmed = (np.maximum.reduceat(errors, bounds[:-1]) > _TOLERANCE).sum(axis=0)
    often = np.flatnonzero(harmed > _HARMED_SHARE * varying)
    return columns[[j for j in often if _has_long_values(values[:, j])]]


def _has_long_values(values: Array) -> bool:
    """Return whether a value has more than the six significant digits that float32 keeps."""
    sizes = np.abs(values[(values != 0) & (np.abs(values) < _NEAR_FLOAT32_MAX)])
    digits = sizes / 10.0 ** np.floor(np.log10(sizes)) * 1e5
    return bool((np.abs(digits - digits.round()) > 1e-9).any())


@kernel
def _clean_queries(features: Array, offsets: Array, normalize: bool) -> tuple[Array, Array]:
    """Fill in missing values and scale the features, in place.

    NaN becomes the feature's minimum in its query, as in LETOR 3.0, or 0 if there is none. With
    `normalize`, features are then scaled to [0, 1]; one that is constant in a query becomes 0.

    Returns the features whose range in some query is too narrow for float32 to resolve, and those
    for which that happens where float32 cannot even hold every whole number.
    """
    d = features.shape[1]
    low, high, span = np.empty(d, features.dtype), np.empty(d, features.dtype), np.empty(d)
    narrow, large = np.zeros(d, np.bool_), np.zeros(d, np.bool_)
    sentinel = _NEAR_FLOAT32_MAX if normalize else np.inf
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
            if high[j] >= sentinel or low[j] <= -sentinel:
                low[j], high[j] = _replace_sentinels(rows, j, sentinel)
                narrow[j] = True
            width, size = np.float64(high[j]) - low[j], max(high[j], -low[j])
            if len(rows) > 1 and 0 <= width * _TOLERANCE < size * 2.0**-23:
                narrow[j] = True
                large[j] |= size > 2.0**24
            span[j] = width if width > 0 else 1.0
            low[j] = low[j] if width >= 0 else 0
        for i in range(len(rows)):
            for j in range(d):
                value = low[j] if np.isnan(rows[i, j]) else rows[i, j]
                rows[i, j] = (np.float64(value) - low[j]) / span[j] if normalize else value
    return narrow, large


@kernel
def _replace_sentinels(rows: Array, j: int, sentinel: float) -> tuple[float, float]:
    """Move the sentinels of feature `j` as far beyond its other values as those range.

    Returns the lowest and the highest value afterwards.
    """
    low, high = np.inf, -np.inf
    for i in range(len(rows)):
        if abs(rows[i, j]) < sentinel:
            low, high = min(low, rows[i, j]), max(high, rows[i, j])
    if low > high:
        low = high = 0.0
    gap = max(high - low if high > low else 1.0, max(high, -low) * 2.0**-22)
    bottom, top = max(low - gap, -_FLOAT32_MAX), min(high + gap, _FLOAT32_MAX)
    low, high = np.inf, -np.inf
    for i in range(len(rows)):
        if abs(rows[i, j]) >= sentinel:
            rows[i, j] = top if rows[i, j] > 0 else bottom
        if not np.isnan(rows[i, j]):
            low, high = min(low, rows[i, j]), max(high, rows[i, j])
    return low, high
