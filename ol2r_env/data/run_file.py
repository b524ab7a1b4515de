"""Writing a ranker's rankings as a TREC run file."""

import bz2
import gzip
import lzma
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data.dataset import Dataset
from ol2r_env.data.documents import strictly_falling
from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.data.loading import Source, load_dataset
from ol2r_env.ranking import LinearRanker, Ranker, checked_ranker, scores_linearly
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError, option
from ol2r_env.toolkit.jit import Array

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_WORD = re.compile(r"[^\s\x00-\x20]+")


def write_run(
    ranker: Ranker | str,
    dataset: Source,
    path: str | os.PathLike[str],
    *,
    fold: int | None = None,
    split: str | None = None,
    depth: int | None = None,
    tag: str = "ol2r",
) -> Path:
    """Write a ranker's ranking of each query as a TREC run file, and return the file's path.

    Ties go to the higher document id, as in trec_eval. The scores are the ranker's, rounded to
    float32 and moved slightly apart where they then tie, so every tool reads the same order.

    On a data set of runs, a linear ranker lists only the documents that one of the systems with a
    weight has retrieved. A single system therefore gives its own run again, as far as the data's
    pool holds that; a warning says if it does not.

    Args:
        ranker: Anything with `score(features)`, or the name of one feature.
        dataset: Data that has `document_ids`.
        path: The file to write or replace. It is compressed if it ends in `.gz`, `.bz2` or `.xz`.
        fold: Write only one split of this fold. By default all queries are written, or with
            `split` those of fold 1.
        split: `"train"`, `"validation"` or, by default, `"test"`.
        depth: The most documents to write for a query; by default all.
        tag: The run's name, in the last field of each line.

    Raises:
        DataError: An id is missing, repeated in its query, or has white space. Nothing is written.
    """
    data, target = load_dataset(dataset), Path(path).expanduser()
    if isinstance(ranker, str):
        column = data.feature_names.index(checks.choice("ranker", ranker, data.feature_names))
        ranker = LinearRanker(np.arange(data.n_features) == column)
    check_order(checked_ranker("ranker", ranker), data)
    check_scale(ranker, data)
    if not (isinstance(tag, str) and _WORD.fullmatch(tag)):
        raise ValueError(f"tag must be one word, got {tag!r}")
    if depth is not None:
        checks.integer("depth", depth, 1)
    queries: Array = np.arange(data.n_queries)
    if fold is not None or split is not None:
        queries = data.split(1 if fold is None else fold, split or "test")
    _warn_of_cut_run(ranker, data, depth)

    partial = target.with_name(f".{target.name}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        opener = _OPENERS.get(target.suffix, open)
        with opener(partial, "wt", encoding="utf-8", newline="\n") as file:
            for query in queries.tolist():
                file.write("".join(_lines(ranker, data, query, depth, tag)))
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return target


def _lines(ranker: Ranker, data: Dataset, query: int, depth: int | None, tag: str) -> Iterator[str]:
    name, rows = str(data.query_ids[query]), slice(data.offsets[query], data.offsets[query + 1])
    ids = _checked_ids(data, name, rows)
    scores = np.asarray(ranker.score(data.query(query)[0].copy()), np.float64)
    if scores.shape != ids.shape or np.isnan(scores).any():
        raise ValueError(
            f"score() must return one score for each of the {len(ids)} documents of query {name}, "
            "and no NaN"
        )
    order = np.lexsort((ids, scores))[::-1]
    order = order[_listed(ranker, data, rows)[order]][:depth]
    written = strictly_falling(scores[order], np.zeros(len(order), int)).tolist()
    for rank, (document, score) in enumerate(zip(ids[order], written, strict=True), 1):
        yield f"{name} Q0 {document} {rank} {score:.9g} {tag}\n"


def _listed(ranker: Any, data: Dataset, rows: slice) -> Array:
    """Return a mask of the rows to write, without those that no weighted system retrieved."""
    if data.pool and len(used := _weighted_systems(ranker, data)):
        return np.asarray(data.pool.retrieved[rows][:, used].any(axis=1))
    return np.ones(rows.stop - rows.start, bool)


def _weighted_systems(ranker: Any, data: Dataset) -> Array:
    if data.pool and data.pool.systems == data.feature_names and scores_linearly(ranker):
        return np.flatnonzero(ranker.weights)
    return np.empty(0, int)


def _warn_of_cut_run(ranker: Any, data: Dataset, depth: int | None) -> None:
    """Warn if one system is written, and the pool lacks documents of its run."""
    pool, used = data.pool, _weighted_systems(ranker, data)
    if not pool or pool.run_sizes is None or len(used) != 1 or (depth and depth <= pool.depth):
        return
    kept, size = np.count_nonzero(pool.retrieved[:, used[0]]), pool.run_sizes[used[0]]
    if kept < size:
        warnings.warn(
            f"{data.name}, pooled to a depth of {pool.depth:,}, holds only {kept:,} of the "
            f"{size:,} documents of {pool.systems[used[0]]}. A measure of the whole list, such as "
            "AP, will differ from the run's own. For the whole run, give a larger "
            f"{option('depth')}",
            stacklevel=3,
        )


def _checked_ids(data: Dataset, query: str, rows: slice) -> Array:
    """Return the ids of a query's documents, if a run file can hold them."""
    if data.document_ids is None:
        raise DataError(
            f"{data.name} has no document ids. They come from runs, from a table's column such as "
            "docno, or from comments such as `#docid = D7` in a LETOR file"
        )
    ids = data.document_ids[rows]
    if not _WORD.fullmatch(query) or query.startswith("#"):
        raise DataError(f"a run file cannot hold the query id {query!r} of {data.name}")
    for document, count in Counter(ids).items():
        if not document:
            cause = "a document has no id"
        elif count > 1:
            cause = f"the document id {document!r} is repeated"
        elif not _WORD.fullmatch(document):
            cause = f"the document id {document!r} has white space, which a run file cannot hold"
        else:
            continue
        raise DataError(f"in query {query} of {data.name}, {cause}")
    return ids
