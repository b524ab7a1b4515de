"""From several systems' runs and their qrels to the fields of one `Dataset`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.data import documents
from ol2r_env.data.cleaning.labels import unlearnable
from ol2r_env.data.documents import Pool, strictly_falling
from ol2r_env.data.queries import five_folds, group_rows
from ol2r_env.data.readers import run_checks
from ol2r_env.data.readers.judgments import UNJUDGED, read_judgments
from ol2r_env.data.readers.systems import read_systems
from ol2r_env.data.readers.trec import Lists
from ol2r_env.data.reading import USUAL_DEPTH, Reading
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array


class _Query(NamedTuple):
    """The pooled documents of one query."""

    features: Array
    grades: Array
    retrieved: Array
    ids: Array  # Packed.


def read_runs(runs: Any, qrels: Sequence[Any], reading: Reading, normalize: bool) -> dict[str, Any]:
    """Return the arguments of `Dataset`, all but its name. `read_systems` takes the runs."""
    reading.refuse(("attributes", "encoder"), "runs have no columns or texts besides their scores")
    judgments = read_judgments(qrels, reading)
    lists, notices = read_systems(runs, qrels, reading, list(judgments.rows))
    notices += [*judgments.notices, *run_checks.coverage_notices(lists, judgments)]
    depth, drop = reading.depth or USUAL_DEPTH, reading.unjudged == "drop"

    ids = list(dict.fromkeys(query for one in (*lists.values(), judgments) for query in one.rows))
    queries: dict[str, _Query] = {}
    n_rows, relevant = 0, []
    n_judged, n_retrieved = np.zeros((2, len(lists)), int)
    for name in group_rows(ids, np.arange(len(ids)))[0]:
        entries = _Entries(name, list(lists.values()), judgments)  # This refuses repeats.
        if name not in judgments.rows:
            continue
        n_judged += entries.count_judged(run_checks.TOP)
        query = entries.pooled(depth, drop, normalize)
        if query is not None:
            queries[name] = query
            relevant.append(np.count_nonzero(judgments.values[slice(*judgments.rows[name])] > 0))
            n_rows, n_retrieved = n_rows + len(query.grades), n_retrieved + entries.sizes[:-1]
            limits.check_matrix("the pool", n_rows, len(lists))
    if not queries:
        raise DataError(f"the qrels judge none of the runs' best {depth} documents for any query")
    notices += run_checks.judged_notices(lists, n_judged, judgments)
    systems = tuple(lists)
    del lists, entries

    features, found, retrieved, packed = map(np.concatenate, zip(*queries.values(), strict=True))
    labels = np.maximum(found, 0).astype(np.uint8)
    offsets = np.cumsum([0, *(len(query.grades) for query in queries.values())])
    notices += run_checks.spelling_notices(packed, found == UNJUDGED, judgments)
    judged = found != UNJUDGED
    return {
        "features": features,
        "labels": labels,
        "offsets": offsets,
        "query_ids": np.array(list(queries)),
        "folds": five_folds(len(queries)),
        "feature_names": systems,
        "notices": (*notices, *unlearnable(features, labels, offsets)),
        "normalized": normalize,
        "packed_ids": packed,
        "pool": Pool(
            systems, depth, int(sum(relevant)), judged, retrieved, np.array(relevant), n_retrieved
        ),
    }


class _Entries:
    """The entries of one query in each run and then in the qrels, laid end to end."""

    def __init__(self, query: str, runs: list[Lists], judgments: Lists) -> None:
        self._query, self._sources = query, [*runs, judgments]
        self._rows = [slice(*source.rows.get(query, (0, 0))) for source in self._sources]
        ids = [one.documents[rows] for one, rows in zip(self._sources, self._rows, strict=True)]
        encoded = pc.dictionary_encode(pa.concat_arrays(ids))
        self._ids, self._document = encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)
        self.sizes = sizes = [len(own) for own in ids]
        self._starts = np.cumsum([0, *sizes])
        self._source = np.repeat(np.arange(len(sizes)), sizes)
        self._refuse_repeats()
        self._grade_of = np.full(len(self._ids), UNJUDGED, np.int16)
        self._grade_of[self._document[self._starts[-2] :]] = judgments.values[self._rows[-1]]

    def count_judged(self, top: int) -> list[int]:
        """Return how many of each system's best `top` documents are judged."""
        spans = zip(self._starts, self.sizes[:-1], strict=False)
        best = (self._document[start : start + min(size, top)] for start, size in spans)
        return [int(np.count_nonzero(self._grade_of[own] != UNJUDGED)) for own in best]

    def pooled(self, depth: int, drop: bool, normalize: bool) -> _Query | None:
        """Return the query's pool, or None if that is empty."""
        n_systems, end = len(self._sources) - 1, self._starts[-2]
        document, system, grade_of = self._document[:end], self._source[:end], self._grade_of
        in_pool = np.zeros(len(self._ids), bool)
        in_pool[document[np.arange(end) - self._starts[system] < depth]] = True
        if drop:
            in_pool &= grade_of != UNJUDGED
        pool = np.flatnonzero(in_pool)
        if not len(pool):
            return None
        # Sort by id, so that the order of the rows says nothing of the systems or the labels.
        pool = pool[pc.array_sort_indices(self._ids.take(pool), order="descending").to_numpy()]
        row_of = np.empty(len(self._ids), np.intp)
        row_of[pool] = np.arange(len(pool))

        pairs = zip(self._sources[:-1], self._rows, strict=False)
        scores = np.concatenate([run.values[rows] for run, rows in pairs])
        kept = np.flatnonzero(in_pool[document])
        cells = row_of[document[kept]], system[kept]
        values, floors = _feature_values(scores[kept], system[kept], n_systems, normalize)
        features = np.tile(floors, (len(pool), 1))
        retrieved = np.zeros(features.shape, bool)
        features[cells], retrieved[cells] = values, True
        ids = documents.pack(self._ids.take(pool).to_pylist())
        return _Query(features, grade_of[pool], retrieved, ids)

    def _refuse_repeats(self) -> None:
        last_entry = np.empty(len(self._ids), np.intp)
        for number, source in enumerate(self._sources[:-1]):
            own = self._document[self._starts[number] : self._starts[number + 1]]
            entries = np.arange(len(own))
            last_entry[own] = entries
            repeated = own[last_entry[own] != entries]
            if len(repeated):
                first, again, *_ = np.sort(source.places[self._rows[number]][own == repeated[0]])
                raise source.error(
                    again,
                    f"the document {self._ids[repeated[0]].as_py()!r} is repeated for query "
                    f"{self._query!r}; it came first at {first}",
                )


def _feature_values(
    scores: Array, system: Array, n_systems: int, normalize: bool
) -> tuple[Array, Array]:
    """Turn the sorted scores of each system for one query into the values of its feature.

    Returns those values, and for each system the value of the documents that it did not retrieve.
    That lies below its lowest score by the mean gap between its scores.
    """
    counts = np.bincount(system, minlength=n_systems)
    present = np.flatnonzero(counts)
    lasts = np.cumsum(counts)[present] - 1
    high, low = scores[lasts - counts[present] + 1], scores[lasts]
    gaps = np.where(high > low, (high - low) / np.maximum(counts[present] - 1, 1), 1)
    floors = np.zeros(n_systems, np.float32)
    if normalize:
        low, gap, high = (np.repeat(one, counts[present]) for one in (low, gaps, high))
        return strictly_falling((scores - low + gap) / (high - low + gap), system), floors
    values = strictly_falling(scores, system)
    below = np.nextafter(values[lasts], np.float32(-np.inf))
    floors[present] = np.minimum(np.maximum(low - gaps, -3e38), below)
    return values, floors
