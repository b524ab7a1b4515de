"""The grades of a log's documents: cut from their estimated relevance, or judged by people."""

import os
import warnings
from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.data import DataError, Dataset
from ol2r_env.logs import columns, stored
from ol2r_env.logs.cells import Ids
from ol2r_env.logs.click_models.showings import Documents
from ol2r_env.logs.log import ClickLog
from ol2r_env.tables.roles import matching
from ol2r_env.toolkit.errors import option
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import MAX_LABEL

N_GRADES = 5


def cuts(relevance: Array, showings: Array) -> Array:
    """Return the values of relevance at which each grade above 0 begins.

    Lloyd's algorithm clusters the square roots, weighted by showings. It starts from evenly spaced
    centres. Relevance with few distinct values gives fewer than five grades.
    """
    roots, weights = np.sqrt(relevance[showings > 0]), showings[showings > 0]
    order = np.argsort(roots)
    roots = roots[order]
    mass, moment = (np.append(0, np.cumsum(x)) for x in (weights[order], weights[order] * roots))
    centres = np.interp((np.arange(N_GRADES) + 0.5) / N_GRADES * mass[-1], mass[1:], roots)
    centres = np.linspace(centres[0], centres[-1], N_GRADES)
    ends = np.zeros(0, int)
    for _ in range(1000):
        inner = np.searchsorted(roots, (centres[:-1] + centres[1:]) / 2)
        ends, before = np.unique([0, *inner, len(roots)]), ends
        if np.array_equal(ends, before):
            break
        centres = np.diff(moment[ends]) / np.diff(mass[ends])
    return ((centres[:-1] + centres[1:]) / 2) ** 2


class Judgments(NamedTuple):
    """Grades by query and document. A document without one gets `n_grades` in their place."""

    grades: dict[Hashable, int]
    n_grades: int

    def of(self, documents: Documents) -> Array:
        pairs = zip(documents.query_ids, documents.document_ids, strict=True)
        return np.array([self.grades.get(pair, self.n_grades) for pair in pairs], np.int32)


def judgments(labels: Any, log: ClickLog, source: Any) -> Judgments:
    """Read the argument `labels` of `fit_clicks`. `source` is what the log was read from."""
    if "document" not in log.roles:
        raise DataError(f"{log.name} has no column of documents, so no label can be matched to one")
    if isinstance(labels, Dataset):
        if log.id_scope not in ("", labels.fingerprint):
            raise DataError(f"{log.name} was not logged on {labels.name}, or not as it is read now")
        queries, documents = (ids.astype(str).tolist() for ids in stored.numbers_of(labels))
        values = labels.labels
    else:
        queries, documents, values = _read(labels, log, source)
    judged = ~np.isnan(values)
    if negative := np.count_nonzero(values[judged] < 0):
        warnings.warn(f"{negative:,} negative labels are read as grade 0", stacklevel=3)
    grades = values[judged].clip(0)
    if not len(grades) or (odd := grades[(grades % 1 != 0) | (grades > MAX_LABEL)]).size:
        found = f"{odd[0]:g}" if len(grades) else "none"
        raise DataError(f"labels must be whole numbers up to {MAX_LABEL}, got {found}")
    pairs = zip(np.array(queries, object)[judged], np.array(documents, object)[judged], strict=True)
    votes = Counter(zip(pairs, grades.astype(int).tolist(), strict=True))
    # The last entry of a pair wins, which is its most frequent grade, and in a tie the lowest.
    by_pair: dict[Hashable, int] = dict(sorted(votes, key=lambda one: (votes[one], -one[1])))
    if len(votes) > len(by_pair):
        disputed = sum(n > 1 for n in Counter(pair for pair, _ in votes).values())
        warnings.warn(
            f"{disputed:,} documents have several labels for one query; each keeps its most "
            "frequent one, and in a tie the lowest",
            stacklevel=3,
        )
    return Judgments(by_pair, max(by_pair.values()) + 1)


def is_column(labels: Any) -> bool:
    """Return whether the argument `labels` names a column of the log, and not a file."""
    return isinstance(labels, str) and not os.path.exists(os.path.expanduser(labels))


def _read(labels: Any, log: ClickLog, source: Any) -> tuple[Any, Any, Array]:
    """Return the query, the document and the label of each row of a table."""
    column, table = (labels, source) if is_column(labels) else (None, labels)
    if column and matching(log.feature_names, column):
        raise DataError(f"{column!r} is a feature of the log; load it with {option('ignore')}")
    if table is None:
        raise ValueError(
            f"{labels!r} is no file, and {log.name} does not keep the table that it was read "
            "from; give that table as labels="
        )
    ids = {role: Ids(role) for role in columns.ID_ROLES}
    named = {"query": log.roles.get("query", log.roles.get("session"))}
    found = columns.read_labels(table, named | {"document": log.roles["document"]}, column, ids)
    if not found:
        raise DataError("the table of labels has no rows")
    queries, documents = (ids[role].names(found[role]) for role in ("query", "document"))
    return queries, documents, found["label"]
