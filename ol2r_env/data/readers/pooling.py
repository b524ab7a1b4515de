"""From several systems' runs and their qrels to the fields of one `Dataset`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.data import documents
from ol2r_env.data.cleaning.labels import graded, unlearnable
from ol2r_env.data.documents import Pool, strictly_falling
from ol2r_env.data.queries import appearance_of, five_folds, group_rows
from ol2r_env.data.readers.trec import QRELS, RUN, Lists, read_lists
from ol2r_env.data.reading import USUAL_DEPTH, Reading, label_text
from ol2r_env.tables.roles import matching
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, listed, option
from ol2r_env.toolkit.jit import Array

_UNJUDGED = -1


class _Query(NamedTuple):
    """The pooled documents of one query."""

    features: Array
    grades: Array
    retrieved: Array
    ids: Array  # Packed.


def read_runs(
    runs: Mapping[str, Any], qrels: Any, reading: Reading, normalize: bool
) -> dict[str, Any]:
    """Return the arguments of `Dataset`, all but its name, given each system's run by its name."""
    reading.refuse(("label", "query", "attributes"), "runs and qrels have fixed columns")
    systems = _chosen(list(runs), reading)
    judgments = read_lists(qrels, QRELS, "the qrels")
    grades = _grades(judgments, reading)
    lists = [read_lists(runs[name], RUN, f"the run {name}") for name in systems]
    notices = _coverage_notices(dict(zip(systems, lists, strict=True)), judgments)
    depth, drop = reading.depth or USUAL_DEPTH, reading.unjudged == "drop"

    ids = list(dict.fromkeys(query for one in (*lists, judgments) for query in one.rows))
    queries: dict[str, _Query] = {}
    n_rows = relevant = 0
    for name in group_rows(ids, np.arange(len(ids)))[0]:
        entries = _Entries(name, lists, judgments)  # This refuses repeats in any query.
        if name not in judgments.rows:
            continue
        own = grades[slice(*judgments.rows[name])]
        query = entries.pooled(own, depth, drop, normalize)
        if query is not None:
            queries[name] = query
            relevant += int((own > 0).sum())
            n_rows += len(query.grades)
            limits.check_matrix("the pool", n_rows, len(systems))
    if not queries:
        raise DataError(f"the qrels judge none of the runs' best {depth} documents for any query")
    del lists, entries

    features, found, retrieved, packed = map(np.concatenate, zip(*queries.values(), strict=True))
    labels = np.maximum(found, 0).astype(np.uint8)
    offsets = np.cumsum([0, *(len(query.grades) for query in queries.values())])
    notices += _spelling_notices(packed, found == _UNJUDGED, judgments)
    return {
        "features": features,
        "labels": labels,
        "offsets": offsets,
        "query_ids": np.array(list(queries)),
        "folds": five_folds(len(queries)),
        "feature_names": tuple(systems),
        "notices": (*notices, *unlearnable(features, labels, offsets)),
        "normalized": normalize,
        "packed_ids": packed,
        "pool": Pool(tuple(systems), depth, relevant, found != _UNJUDGED, retrieved),
    }


def _chosen(systems: list[str], reading: Reading) -> list[str]:
    """Return the systems that the options `features` and `ignore` leave, in their order."""

    def named(role: str) -> list[str]:
        names = []
        for wanted in getattr(reading, role) or ():
            if not (found := matching(systems, wanted)):
                raise DataError(
                    f"{option(role)} names {wanted!r}, but the systems are {listed(systems)}"
                )
            names += [systems[i] for i in found]
        return names

    ignored = named("ignore")
    chosen = [name for name in dict.fromkeys(named("features") or systems) if name not in ignored]
    if not chosen:
        raise DataError("there is no run to read")
    return chosen


def _grades(judgments: Lists, reading: Reading) -> Array:
    """Return each judgment's grade. A negative label that `grades` does not map is no judgment."""
    values = judgments.values
    mapped = [one for one in np.unique(values) if label_text(one) in (reading.grades or ())]
    rows = np.flatnonzero((values >= 0) | np.isin(values, mapped))
    labels, codes = np.unique(values[rows], return_inverse=True)

    def fail(row: int, cause: str) -> Exception:
        return judgments.error(judgments.places[rows[row]], cause)

    grades = np.full(len(values), _UNJUDGED, np.int16)
    if len(rows):
        grades[rows] = graded(labels.tolist(), codes, reading, fail)
    return grades


def _coverage_notices(runs: dict[str, Lists], judgments: Lists) -> list[str]:
    """Return notices of the queries that runs or qrels lack. Refuse a run with no judged query."""
    judged, notices = judgments.rows, []
    for name, run in runs.items():
        if judged.keys().isdisjoint(run.rows):
            raise DataError(
                f"the run {name} has no query that the qrels judge. Ids are compared as text: the "
                f"run has {listed(list(run.rows), 5)}, and the qrels have {listed(list(judged), 5)}"
            )
    retrieved = dict.fromkeys(query for run in runs.values() for query in run.rows)
    if names := [query for query in retrieved if query not in judged]:
        notices.append(f"queries without judgments are left out: {listed(names, 5)}")
    if names := [query for query in judged if query not in retrieved]:
        notices.append(f"judged queries that no run has are left out: {listed(names, 5)}")
    for name, run in runs.items():
        if names := [query for query in retrieved if query in judged and query not in run.rows]:
            notices.append(
                f"{name} retrieved nothing for some queries, where it ties all the documents: "
                f"{listed(names, 5)}"
            )
    return notices


def _spelling_notices(packed: Array, unjudged: Array, judgments: Lists) -> list[str]:
    """Return a notice if the runs and the qrels seem to spell document ids differently."""
    if unjudged.all():
        return ["no pooled document is judged; do the runs and the qrels spell ids alike?"]
    if packed.max() < 128 and pc.all(pc.string_is_ascii(judgments.documents)).as_py():
        return []
    judged = set(judgments.documents.to_pylist())
    appearances = set(map(appearance_of, judged))
    for name in dict.fromkeys(documents.unpack(packed)[unjudged]):
        if name not in judged and appearance_of(name) in appearances:
            return [
                f"the document {name!a} counts as unjudged, as it does for trec_eval: the qrels "
                "have an id that looks the same, but is made of other characters"
            ]
    return []


class _Entries:
    """The entries of one query in each run and then in the qrels, laid end to end."""

    def __init__(self, query: str, runs: list[Lists], judgments: Lists) -> None:
        self._query, self._sources = query, [*runs, judgments]
        self._rows = [slice(*source.rows.get(query, (0, 0))) for source in self._sources]
        ids = [one.documents[rows] for one, rows in zip(self._sources, self._rows, strict=True)]
        encoded = pc.dictionary_encode(pa.concat_arrays(ids))
        self._ids, self._document = encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)
        sizes = [len(own) for own in ids]
        self._starts = np.cumsum([0, *sizes])
        self._source = np.repeat(np.arange(len(sizes)), sizes)
        self._refuse_repeats()

    def pooled(self, grades: Array, depth: int, drop: bool, normalize: bool) -> _Query | None:
        """Return the query's pool, given the grades of its judgments; None if that is empty."""
        n_systems, end = len(self._sources) - 1, self._starts[-2]
        document, system = self._document[:end], self._source[:end]
        grade_of = np.full(len(self._ids), _UNJUDGED, np.int16)
        grade_of[self._document[end:]] = grades
        in_pool = np.zeros(len(self._ids), bool)
        in_pool[document[np.arange(end) - self._starts[system] < depth]] = True
        if drop:
            in_pool &= grade_of != _UNJUDGED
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
        for number, source in enumerate(self._sources):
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
