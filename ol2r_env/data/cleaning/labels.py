"""From the labels of a source to grades, and whether they leave anything to learn."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ol2r_env.data.reading import Reading, label_text
from ol2r_env.toolkit.errors import option
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MAX_LABEL, MISSING

DROPPED = -1
Fail = Callable[[int, str], Exception]  # Makes the error for a row and a cause.


def graded(
    labels: list[Any], codes: Array, reading: Reading, fail: Fail, in_qrels: bool = False
) -> Array:
    """Return each row's grade or `DROPPED`, given each row's index into the distinct `labels`.

    In qrels, a row that judges nothing is always `DROPPED`, and a negative label needs no option.
    """
    grades = [_grade(label, reading, in_qrels) for label in labels]
    refused = np.array([isinstance(grade, str) for grade in grades])[codes]
    if refused.any():
        row = int(refused.argmax())
        raise fail(row, str(grades[codes[row]]))
    return np.array(grades, np.int16)[codes]


def _grade(label: Any, reading: Reading, in_qrels: bool) -> int | str:
    """Return the grade of a label, or else the reason why it has none."""
    if label is None:
        written = ""
    elif isinstance(label, str):
        written = label.strip()
    else:
        written = label_text(label)
    has_decimal_comma = re.fullmatch(r"-?\d+,\d+", written)
    text = label_text(written.replace(",", ".") if has_decimal_comma else written)
    if reading.grades and text in reading.grades:
        return reading.grades[text]
    try:
        number = float("nan" if "_" in text else text)
    except ValueError:
        number = float("nan")
    refusal = f"the label {written[:40]!r} is not a whole number from 0 to {MAX_LABEL}"
    if number < 0 or text.lower() in MISSING:
        if in_qrels and (number < 0 or reading.unjudged):
            return DROPPED
        if reading.unjudged:
            return 0 if reading.unjudged == "zero" else DROPPED
        return (
            f"{refusal}. If it means 'not judged', set {option('unjudged')} to zero, which makes "
            f"it 0, or to drop, which drops its row; else map the labels with {option('grades')}"
        )
    if reading.grades:
        return f"the label {written[:40]!r} has no grade in {option('grades')}"
    if number <= MAX_LABEL and number.is_integer():
        return int(number)
    return f"{refusal}. Map the labels to grades with {option('grades')}"


def has_relevant(labels: Array, offsets: Array) -> Array:
    """Return, for each query, whether any of its documents is relevant."""
    return np.maximum.reduceat(labels, offsets[:-1]) > 0


def mixed_queries(labels: Array, offsets: Array) -> Array:
    """Return the queries whose documents differ in their labels."""
    starts = offsets[:-1]
    return np.flatnonzero(np.maximum.reduceat(labels, starts) > np.minimum.reduceat(labels, starts))


def unlearnable(features: Array, labels: Array, offsets: Array) -> list[str]:
    """Return a notice if no ranker can be better than another on this data."""
    mixed = mixed_queries(labels, offsets)
    mixed_rows = (features[offsets[q] : offsets[q + 1]] for q in mixed)
    if len(offsets) - 1 == len(labels):
        cause = f"every query has one document; check the query ids, or {option('query')}"
    elif labels.min() == labels.max():
        cause = f"every label is {labels[0]}"
    elif not len(mixed):
        cause = "within each query, all documents have the same label"
    elif not any((rows != rows[0]).any() for rows in mixed_rows):
        cause = "no feature differs between documents of a query that differ in their labels"
    else:
        return []
    return [f"nothing can be learned: {cause}"]
