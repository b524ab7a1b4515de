"""Checks of what callers hand to an agent. The kernels behind them check nothing."""

from collections import Counter
from numbers import Integral
from typing import Any
from uuid import UUID

import numpy as np

from ol2r_env.toolkit import checks, last_list
from ol2r_env.toolkit.jit import Array, kernel, simd_kernel

from .impression import Impression

_FLOAT32, _INT8, _INT64 = map(np.dtype, (np.float32, np.int8, np.int64))


def documents(features: Any, n_features: int) -> Array:
    """Return a float32 copy of `features`, which must be a finite matrix with a row or more."""
    rows = np.array(_matrix("features", features, n_features), order="C")
    if not len(rows):
        raise ValueError("features must hold at least one document")
    if not _all_finite(rows, len(rows)):
        raise _not_finite("features", rows)
    return rows


def observed_documents(obs: Any, n_features: int) -> Array:
    """Return a float32 copy of the real rows of a padded observation."""
    try:
        features, mask = obs["features"], obs["mask"]
    except (KeyError, IndexError, TypeError):
        raise TypeError(
            "obs must be a dictionary with features and mask; rank() takes a plain array"
        ) from None
    # The environment's own arrays pass these quick tests, and need no conversion.
    if not (
        type(features) is type(mask) is np.ndarray
        and features.dtype is _FLOAT32
        and mask.dtype is _INT8
        and mask.ndim == 1
        and features.flags.c_contiguous
        and features.shape == (len(mask), n_features)
    ):
        features = np.ascontiguousarray(_matrix("obs['features']", features, n_features))
        mask = (_numbers("obs['mask']", mask) != 0).astype(np.int8)
        if mask.shape != features.shape[:1]:
            raise ValueError(f"obs['mask'] must have shape {features.shape[:1]}, got {mask.shape}")
    if n_docs := _count_documents(features, mask):
        return features[:n_docs].copy()
    n_docs = int(np.count_nonzero(mask))
    if not n_docs:
        raise ValueError("obs['mask'] flags no document")
    if not mask[:n_docs].all():
        raise ValueError("obs['mask'] must flag the first rows: real documents precede padding")
    raise _not_finite("obs['features']", features)


def ids(given: Any, n_docs: int) -> list[str]:
    """Return the documents' ids as text. They must be distinct integers or texts."""
    items = checks.several(given.tolist() if hasattr(given, "tolist") else given)
    if len(items) != n_docs:
        raise ValueError(f"ids must hold one id for each of {n_docs} documents, got {len(items)}")
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | bytes | Integral | UUID):
            raise ValueError(f"ids must be integers or text, got {item!r}")
    texts = list(map(str, items))
    if len(set(texts)) < n_docs:
        raise ValueError(f"ids must be distinct, but {Counter(texts).most_common(1)[0][0]} repeats")
    return texts


def order(shown: Any, list_length: int) -> Array:
    """Return an integer copy of a list, cut to `list_length`. `shown_list` checks its range."""
    indices = _numbers("the list to show", shown)
    if indices.ndim != 1 or not len(indices):
        raise ValueError(
            f"the list to show must hold at least one document, in one dimension; got {shown!r}"
        )
    indices = indices[:list_length]
    with np.errstate(invalid="ignore"):
        whole = indices.astype(np.int64)
    if indices.dtype.kind == "b" or (indices.dtype.kind == "f" and (whole != indices).any()):
        raise ValueError(f"the list to show must hold integer indices, got {indices}")
    return whole


def scores(result: Any, n_docs: int) -> Array:
    """Check what a subclass's `score` returned."""
    values = np.asarray(result, np.float64)
    if values.shape != (n_docs,):
        raise ValueError(f"score() must return {n_docs} scores, got {values.shape}")
    if _has_nan(values):
        raise ValueError("score() returned NaN")
    return values


def choice(result: Any, n_docs: int, list_length: int) -> tuple[Array, Any]:
    """Check the list and the memo that a subclass's `_choose` returned."""
    if not (isinstance(result, tuple) and len(result) == 2):
        raise TypeError(
            "_choose() must return the list and a memo, as in `return order, None`; "
            f"got {type(result).__name__}"
        )
    shown, memo = result
    return shown_list(shown, n_docs, list_length), memo


def shown_list(shown: Any, n_docs: int, list_length: int) -> Array:
    """Check that a list holds distinct documents. It is copied only if it must be converted."""
    if not (
        type(shown) is np.ndarray
        and shown.dtype == _INT64
        and shown.ndim == 1
        and 0 < len(shown) <= list_length
    ):
        shown = order(shown, list_length)
    if not _distinct_documents(shown, n_docs):
        raise ValueError(
            f"the list to show must hold distinct indices from 0 to {n_docs - 1}, got {shown}"
        )
    return shown


def answer(pending: Impression | None, info: Any, list_length: int) -> tuple[Impression, Array]:
    """Return the list that waits for clicks, and a flag from `info` for each of its places."""
    if pending is None:
        raise RuntimeError("call act() before each update()")
    try:
        clicks = info["clicks"]
    except (KeyError, IndexError, TypeError):
        raise TypeError("info must be the environment's, with the key 'clicks'") from None
    last_list.warn_if_other(clicks, pending._documents, pending._shown)
    # The environment's own array passes these quick tests, and needs no conversion.
    if not (
        type(clicks) is np.ndarray
        and clicks.dtype is _INT8
        and clicks.shape == (list_length,)
        and not clicks.tobytes().strip(b"\0\1")
    ):
        clicks = _flags("info['clicks']", clicks)
        if clicks.shape != (list_length,):
            raise ValueError(f"info['clicks'] must hold {list_length} flags, got {clicks}")
    if len(pending._shown) < list_length:
        clicks = clicks[: len(pending._shown)]
    return pending, clicks


def place_clicks(flags: Any, length: int, list_length: int) -> Array:
    """Return a flag for each of `length` places. Zeros may follow them, up to `list_length`."""
    clicks = _flags("clicks", flags)
    if clicks.shape not in ((length,), (list_length,)) or clicks[length:].any():
        raise ValueError(
            f"clicks must hold {length} flags, one for each place of impression.order, got {clicks}"
        )
    return clicks[:length]


def _flags(name: str, flags: Any) -> Array:
    """Return an int8 copy of `flags`, which must all be 0 or 1."""
    if type(flags) is np.ndarray and flags.dtype is _INT8 and not flags.tobytes().strip(b"\0\1"):
        return flags.copy()
    values = _numbers(name, flags)
    if ((values != 0) & (values != 1)).any():
        raise ValueError(f"{name} must be flags of 0 or 1, one for each place, got {values}")
    return values.astype(np.int8)


def _numbers(name: str, values: Any) -> Array:
    """Return `values` as a dense array of real numbers, of any shape."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} must have no masked values")
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be an array of real numbers, got {array.dtype}")
    return array


def _matrix(name: str, values: Any, n_features: int) -> Array:
    """Return `values` as a float32 matrix with `n_features` columns. It copies only to convert."""
    array = _numbers(name, values)
    if array.ndim != 2 or array.shape[1] != n_features:
        raise ValueError(f"{name} must have shape (documents, {n_features}), got {array.shape}")
    if array.dtype == _FLOAT32:
        return array
    with np.errstate(over="ignore"):
        return array.astype(np.float32)


def _not_finite(name: str, rows: Array) -> ValueError:
    """Return an error that names the first value of `rows` that is not finite."""
    row, column = np.argwhere(~np.isfinite(rows))[0]
    return ValueError(
        f"{name} must be finite in float32, but row {row}, column {column} is {rows[row, column]}"
    )


@simd_kernel
def _all_finite(rows: Array, count: int) -> bool:
    """Return whether the first `count` rows of a C-contiguous matrix are finite.

    Zero times a value is zero unless the value is NaN or infinite, so one sum tests them all.
    """
    values, total = rows.reshape(-1), np.float32(0)
    for i in range(count * rows.shape[1]):
        total += values[i] * np.float32(0)
    return total == 0


@kernel
def _count_documents(features: Array, mask: Array) -> int:
    """Return the number of real documents, or 0 unless they come first and are finite."""
    count = leading = 0
    for i in range(len(mask)):
        count += mask[i] != 0
    for i in range(count):
        leading += mask[i] != 0
    return count if leading == count and _all_finite(features, count) else 0


@kernel
def _has_nan(values: Array) -> bool:
    found = False
    for value in values:
        found |= np.isnan(value)
    return found


@kernel
def _distinct_documents(shown: Array, n_docs: int) -> bool:
    """Return whether `shown` holds only indices below `n_docs`, none negative or repeated."""
    valid = True
    for place in range(len(shown)):
        valid &= 0 <= shown[place] < n_docs
        for earlier in range(place):
            valid &= shown[earlier] != shown[place]
    return valid
