"""Attributes: a value for each row, such as a title or a seller, that no ranker sees."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import id_text


def checked_attributes(given: Any, n_rows: int) -> dict[str, Array]:
    """Return a copy of the attributes in a dictionary of columns, or in a data frame."""
    if given is None:
        return {}
    names = given if isinstance(given, Mapping) else getattr(given, "column_names", None)
    if names is None and not hasattr(given, "columns"):
        raise DataError(f"attributes must map names to values, got {type(given).__name__}")
    attributes = {}
    for name in given.columns if names is None else names:
        column = given[name]
        if hasattr(column, "to_pylist"):
            column = column.to_pylist()
        elif getattr(column, "dtype", None) is not None and np.asarray(column).dtype.kind == "M":
            column = np.asarray(column).astype(str)  # As objects, some dates would be numbers.
        values = np.asarray(column, object)
        if values.shape != (n_rows,):
            raise DataError(f"the attribute {name!r} must hold {n_rows} values, got {values.shape}")
        attributes[str(name)] = as_attribute(values.tolist())
    return attributes


def as_attribute(values: list[Any]) -> Array:
    """Return Python objects as an array of booleans, of integers, of floats, or else of text.

    A missing value is NaN among numbers, and the empty text otherwise.
    """
    texts = [id_text(value) for value in values]
    kinds = {type(value) for value, text in zip(values, texts, strict=True) if text}
    is_complete = all(texts)
    if is_complete and kinds <= {bool, np.bool_}:
        return np.array(values, bool)
    if kinds and all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        pairs = zip(values, texts, strict=True)
        numbers = np.array([value if text else np.nan for value, text in pairs], float)
        if not all(issubclass(kind, Integral) for kind in kinds):
            return numbers
        if np.nanmax(np.abs(numbers)) < (2**63 if is_complete else 2**53):
            return np.array(values, np.int64) if is_complete else numbers
    return np.array(texts, object)


def encoded(values: Array) -> tuple[list[str] | None, Array]:
    """Return the distinct texts and each row's index into them, or None and the numbers."""
    if values.dtype != object:
        return None, values
    index: dict[str, int] = {}
    codes = [index.setdefault(text, len(index)) for text in values]
    return list(index), np.array(codes, np.int64)


def decoded(texts: list[str] | None, codes: Array) -> Array:
    """Return the attribute that `encoded` was given."""
    return codes if texts is None else np.array(texts, object)[codes]
