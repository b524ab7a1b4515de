"""Rows into queries and queries into folds, whatever the order of the rows."""

from typing import NamedTuple

import numpy as np

from ol2r_env.toolkit.jit import Array


class Fold(NamedTuple):
    """The indices of the queries in each split."""

    train: Array
    validation: Array
    test: Array


def group_rows(ids: list[str], groups: Array) -> tuple[list[str], Array, Array]:
    """Sort queries by id, given each row's index into `ids`.

    Returns the sorted ids, each query's size, and the row numbers in their new order.
    """
    # Shorter first sorts numbers by value, and q9 before q10.
    by_id = sorted(range(len(ids)), key=lambda i: (len(ids[i]), ids[i]))
    ranks = np.argsort(by_id)[groups]
    return [ids[i] for i in by_id], np.bincount(ranks), np.argsort(ranks, kind="stable")


def rotate_folds(parts: list[Array]) -> tuple[Fold, ...]:
    """LETOR's five folds: fold 1 trains on parts 1 to 3, validates on 4 and tests on 5."""
    turns = [parts[i:] + parts[:i] for i in range(5)]
    return tuple(Fold(np.concatenate(turn[:3]), turn[3], turn[4]) for turn in turns)


def five_folds(n_queries: int) -> tuple[Fold, ...]:
    """Deal the queries into five parts. Fewer than five cannot be split: each split gets all."""
    queries = np.arange(n_queries)
    if n_queries < 5:
        return (Fold(queries, queries, queries),) * 5
    return rotate_folds([queries[part::5] for part in range(5)])
