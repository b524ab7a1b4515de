"""Grouping rows into queries, with one spelling for each id, and dealing queries into folds."""

import re
import unicodedata
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MISSING

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,30})([.,]0{1,2}|\.0+|(\.\d{1,30})?[eE]\+\d\d)?")
_ESCAPE = re.compile(r"\\x[89a-f][0-9a-f]")
_INVISIBLE = re.compile("[\0\u200b\u200e\u200f\ufeff]")
_ODD_SPACE = re.compile(r"\r\n|[\t\r\n\xa0\u202f]")


class Fold(NamedTuple):
    """The indices of the queries in each split."""

    train: Array
    validation: Array
    test: Array


def group_rows(ids: list[str], groups: Array) -> tuple[list[str], Array, Array]:
    """Sort queries by id, given each row's index into `ids`.

    Returns the sorted ids, each query's size, and the row numbers in their new order.
    """
    # Putting shorter ids first sorts numbers by value, and q9 before q10.
    by_id = sorted(range(len(ids)), key=lambda i: (len(ids[i]), ids[i]))
    ranks = np.argsort(by_id)[groups]
    return [ids[i] for i in by_id], np.bincount(ranks), np.argsort(ranks, kind="stable")


def rotate_folds(parts: list[Array]) -> tuple[Fold, ...]:
    """Return LETOR's five folds. Fold 1 trains on parts 1 to 3, validates on 4 and tests on 5."""
    turns = [parts[i:] + parts[:i] for i in range(5)]
    return tuple(Fold(np.concatenate(turn[:3]), turn[3], turn[4]) for turn in turns)


def five_folds(n_queries: int) -> tuple[Fold, ...]:
    """Deal the queries into five parts. Fewer than five cannot be split: each split gets all."""
    queries = np.arange(n_queries)
    if n_queries < 5:
        return (Fold(queries, queries, queries),) * 5
    return rotate_folds([queries[part::5] for part in range(5)])


def unified(ids: list[str], groups: Array, source: object) -> tuple[list[str], Array]:
    """Merge ids that spell one whole number, as 3 and 3.0 do, or that only look the same.

    `groups` holds each row's index into `ids`.
    """
    if all(map(str.isdecimal, ids)):
        return ids, groups
    numbers = [whole_number(name) for name in ids]
    words = [name for name, number in zip(ids, numbers, strict=True) if number is None]
    # Among queries that are text, "null" or "na" may be what somebody searched for.
    among_numbers = len(words) < len(ids) and all(word.lower() in MISSING for word in words)
    for word in words:
        if among_numbers or word == "<NA>":
            row = int((groups == ids.index(word)).argmax()) + 1
            raise DataError(f"{source}: the query id of data row {row} is missing: {word!r}")

    # The order of the ids decides the folds, so in some cases an id keeps its own spelling.
    spellings = Counter(numbers)
    has_exponent = ["e" in name.lower() for name in ids]
    if words or all(has_exponent):
        numbers = [number if spellings[number] > 1 else None for number in numbers]
    elif len(spellings) == len(ids):
        numbers = [None if has_exponent[i] else number for i, number in enumerate(numbers)]

    appearances = [appearance_of(name) for name in ids]
    alike = Counter(appearances)
    index: dict[str, int] = {}
    merged = []
    for name, number, appearance in zip(ids, numbers, appearances, strict=True):
        text = appearance if alike[appearance] > 1 else name
        merged.append(index.setdefault(number or text, len(index)))
    return list(index), np.array(merged)[groups]


def undecoded(ids: list[str]) -> list[str]:
    """Return a notice if ids hold bytes that are not UTF-8, which readers turn into escapes."""
    for name in ids:
        if "\\" in name and _ESCAPE.search(name):
            return [
                f"some query ids are not UTF-8, such as '{name}'. They are compared and sorted "
                "into folds by their bytes; save the file as UTF-8"
            ]
    return []


def appearance_of(name: str) -> str:
    """Return one spelling for all ids that look the same on a screen."""
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", name)))


def whole_number(name: str) -> str | None:
    """Return the digits of the whole number that an id spells, or None if it spells none."""
    if not _NUMBER.fullmatch(name):
        return None
    number = Decimal(name.replace(",", "."))
    return str(int(number)) if number == int(number) else None
