"""Checks of ranking data that is handed over in memory."""

from typing import Any

import numpy as np

from ol2r_env.data.queries import unified
from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MAX_LABEL, id_text, out_of_range


def checked_arrays(
    features: Any, labels: Any, query_ids: Any
) -> tuple[Array, Array, list[str], Array]:
    """Return float features, uint8 labels, the distinct ids, and each row's index into those."""
    if hasattr(features, "toarray"):  # A SciPy sparse matrix.
        features = features.toarray()
    rows, grades = _numbers("features", features), _numbers("labels", labels)
    if np.ma.is_masked(query_ids):
        query_ids = query_ids.tolist()
    # As objects, a list keeps 64-bit ids that NumPy would round to floats.
    ids = np.asarray(query_ids, object if isinstance(query_ids, list | tuple) else None)
    if rows.ndim != 2 or not rows.size:
        raise DataError(f"features must be a non-empty matrix, got shape {rows.shape}")
    for name, array in (("labels", grades), ("query_ids", ids)):
        if array.shape != (len(rows),):
            raise DataError(
                f"{name} must hold one value for each of the {len(rows)} rows of features, "
                f"got shape {array.shape}"
            )
    if max(np.fmax.reduce(rows, axis=None), -np.fmin.reduce(rows, axis=None)) > 1e38:
        _refuse(np.asarray(out_of_range(rows).any(axis=1)), "features must be finite in float32")
    whole = (grades >= 0) & (grades <= MAX_LABEL) & (grades == np.floor(grades))
    _refuse(~whole, f"labels must be whole numbers from 0 to {MAX_LABEL}")
    names = [id_text(value) for value in ids.tolist()]
    _refuse(np.array([not name for name in names]), "query_ids must not be missing")
    index: dict[str, int] = {}
    groups = np.array([index.setdefault(name, len(index)) for name in names])
    return rows, grades.astype(np.uint8), *unified(list(index), groups, "query_ids")


def _numbers(name: str, values: Any) -> Array:
    """Return float32 or float64 values, with NaN for one that is masked, None or `pandas.NA`."""
    try:
        is_list = isinstance(values, list | tuple)
        masked = any(map(np.ma.is_masked, values)) if is_list else np.ma.is_masked(values)
        if masked:
            values = np.ma.asarray(values)
        array = np.asarray(values)
        if masked:
            if array.dtype.kind not in "biuf":
                array = array.astype(object)
            array = np.where(values.mask, np.nan, array)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        if array.dtype.kind in "mM":
            return np.where(np.isnat(array), np.nan, array.astype(float))
        if array.dtype == object:
            missing = np.vectorize(lambda v: type(v).__name__ in ("NAType", "NaTType"), [bool])
            array = np.where(missing(array), np.nan, array)
        return array if array.dtype == np.float32 else array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None


def _refuse(bad: Array, rule: str) -> None:
    if bad.any():
        raise DataError(f"{rule}; row {bad.argmax()} is the first that breaks this")
