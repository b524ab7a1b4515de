"""Checks of what callers hand to an agent. The kernels behind them check nothing."""

from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel, simd_kernel

_FLOAT32, _INT8, _INT64 = map(np.dtype, (np.float32, np.int8, np.int64))
_SCATTERED, _NOT_FINITE = -1, -2


def documents(features: Any, n_features: int) -> Array:
    """A float32 copy of a finite matrix with at least one row."""
    rows = np.array(_matrix("features", features, n_features), order="C")
    if not len(rows):
        raise ValueError("features must hold at least one document")
    if not _all_finite(rows, len(rows)):
        raise _not_finite("features", rows)
    return rows


def observed_documents(obs: Any, n_features: int) -> Array:
    """A float32 copy of the real rows of a padded observation."""
    try:
        features, mask = obs["features"], obs["mask"]
    except (KeyError, IndexError, TypeError):
        raise TypeError(
            "obs must be a dictionary with features and mask; rank() takes a plain array"
        ) from None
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
    n_docs = _count_real(features, mask)
    if n_docs > 0:
        return features[:n_docs].copy()
    if n_docs == _NOT_FINITE:
        raise _not_finite("obs['features']", features)
    if n_docs == _SCATTERED:
        raise ValueError("obs['mask'] must flag the first rows: real documents precede padding")
    raise ValueError("obs['mask'] flags no document")


def order(shown: Any, list_length: int) -> Array:
    """A copy of a list of indices, cut to `list_length`; `shown_list` checks their range."""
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


def choice(result: Any) -> tuple[Any, Any]:
    """What a subclass's `_choose` returned."""
    if not (isinstance(result, tuple) and len(result) == 2):
        raise TypeError(
            "_choose() must return the list and a memo, as in `return order, None`; "
            f"got {type(result).__name__}"
        )
    return result


def shown_list(shown: Any, n_docs: int, list_length: int) -> Array:
    """A list of distinct documents, cut to `list_length`. It is copied only if it must change."""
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


def slot_clicks(flags: Any, list_length: int) -> Array:
    """The environment's clicks: a flag for each slot of the action."""
    if (
        type(flags) is np.ndarray
        and flags.dtype is _INT8
        and flags.shape == (list_length,)
        and not flags.tobytes().strip(b"\0\1")
    ):
        return flags
    clicks = _flags("info['clicks']", flags)
    if clicks.shape != (list_length,):
        raise ValueError(f"info['clicks'] must hold {list_length} flags, got {clicks}")
    return clicks


def place_clicks(flags: Any, length: int, list_length: int) -> Array:
    """A flag for each of a list's `length` places. Zeros up to `list_length` may follow."""
    clicks = _flags("clicks", flags)
    if clicks.shape not in ((length,), (list_length,)) or clicks[length:].any():
        raise ValueError(
            f"clicks must hold {length} flags, one for each place of impression.order, got {clicks}"
        )
    return clicks[:length]


def _flags(name: str, flags: Any) -> Array:
    values = _numbers(name, flags)
    if ((values != 0) & (values != 1)).any():
        raise ValueError(f"{name} must be flags of 0 or 1, one for each place, got {values}")
    return values.astype(np.int8)


def _numbers(name: str, values: Any) -> Array:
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
    array = _numbers(name, values)
    if array.ndim != 2 or array.shape[1] != n_features:
        raise ValueError(f"{name} must have shape (documents, {n_features}), got {array.shape}")
    if array.dtype == _FLOAT32:
        return array
    with np.errstate(over="ignore"):
        return array.astype(np.float32)


def _not_finite(name: str, rows: Array) -> ValueError:
    row, column = np.argwhere(~np.isfinite(rows))[0]
    return ValueError(
        f"{name} must be finite in float32, but row {row}, column {column} is {rows[row, column]}"
    )


@simd_kernel
def _all_finite(rows: Array, count: int) -> bool:
    """`rows` is C-contiguous. Zero times a value is zero unless that is NaN or infinite."""
    values, total = rows.reshape(-1), np.float32(0)
    for i in range(count * rows.shape[1]):
        total += values[i] * np.float32(0)
    return total == 0


@kernel
def _count_real(features: Array, mask: Array) -> int:
    count = leading = 0
    for i in range(len(mask)):
        count += mask[i] != 0
    for i in range(count):
        leading += mask[i] != 0
    if leading < count:
        return _SCATTERED
    return count if _all_finite(features, count) else _NOT_FINITE


@kernel
def _distinct_documents(shown: Array, n_docs: int) -> bool:
    valid = True
    for place in range(len(shown)):
        valid &= 0 <= shown[place] < n_docs
        for earlier in range(place):
            valid &= shown[earlier] != shown[place]
    return valid
