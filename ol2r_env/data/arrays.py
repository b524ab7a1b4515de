"""Checks of ranking data that is handed over in memory."""

from typing import Any

import numpy as np

from ol2r_env.data.errors import DataError
from ol2r_env.data.limits import MAX_LABEL
from ol2r_env.toolkit.jit import Array


def checked_arrays(
    features: Any, labels: Any, query_ids: Any
) -> tuple[Array, Array, list[str], Array]:
    """Float32 features, uint8 labels, the distinct query ids, and each row's index into those."""
    if hasattr(features, "toarray"):  # A SciPy sparse matrix.
        features = features.toarray()
    rows, grades = _numbers("features", features, np.float32), _numbers("labels", labels, float)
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
    _refuse(np.asarray(~np.isfinite(rows).all(axis=1)), "features must be finite in float32")
    whole = (grades >= 0) & (grades <= MAX_LABEL) & (grades == np.floor(grades))
    _refuse(~whole, f"labels must be whole numbers from 0 to {MAX_LABEL}")
    names = [_id_text(value) for value in ids.tolist()]
    _refuse(np.array([not name for name in names]), "query_ids must not be missing")
    index: dict[str, int] = {}
    groups = np.array([index.setdefault(name, len(index)) for name in names])
    return rows, grades.astype(np.uint8), list(index), groups


def _numbers(name: str, values: Any, dtype: type) -> Array:
    try:
        with np.errstate(over="ignore"):
            return np.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None


def _id_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _refuse(bad: Array, rule: str) -> None:
    if bad.any():
        raise DataError(f"{rule}; row {bad.argmax()} is the first that breaks this")
