"""Query ids as text, with one spelling for each."""

import re
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np

from ol2r_env.data.errors import DataError
from ol2r_env.data.values import MISSING
from ol2r_env.toolkit.jit import Array

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,30})([.,]0{1,2}|\.0+|(\.\d{1,30})?[eE]\+\d\d)?")


def id_text(value: Any) -> str:
    """An id from memory or from a typed column as text; empty if it is missing."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value) if value.is_integer() else value)
    if isinstance(value, bytes):
        return str(value)
    return "" if value is None or str(value) in ("<NA>", "NaT", "NaN", "--") else str(value)


def unified(ids: list[str], groups: Array, source: object) -> tuple[list[str], Array]:
    """Merge ids that spell one whole number, as 3 and 3.0 do. `groups` indexes `ids`."""
    if all(map(str.isdecimal, ids)):
        return ids, groups
    wholes = [_whole(name) for name in ids]
    words = [name for name, whole in zip(ids, wholes, strict=True) if whole is None]
    # Among queries that are text, "null" or "na" may be what somebody searched for.
    among_numbers = len(words) < len(ids) and all(word.lower() in MISSING for word in words)
    for word in words:
        if among_numbers or word == "<NA>":
            row = int((groups == ids.index(word)).argmax()) + 1
            raise DataError(f"{source}: the query id of data row {row} is missing: {word!r}")
    spellings = Counter(wholes)
    if words or all("e" in name.lower() for name in ids):  # Their order decides the folds.
        wholes = [whole if spellings[whole] > 1 else None for whole in wholes]
    elif len(spellings) == len(ids):
        wholes = [None if "e" in name.lower() else w for name, w in zip(ids, wholes, strict=True)]
    index: dict[str, int] = {}
    merged = [index.setdefault(w or name, len(index)) for name, w in zip(ids, wholes, strict=True)]
    return list(index), np.array(merged)[groups]


def _whole(name: str) -> str | None:
    if not _NUMBER.fullmatch(name):
        return None
    number = Decimal(name.replace(",", "."))
    return str(int(number)) if number == int(number) else None
