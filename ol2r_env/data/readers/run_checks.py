"""Notices of runs that cannot be what was meant, and of queries that runs or qrels lack."""

import numpy as np
import pyarrow.compute as pc

from ol2r_env.data import documents
from ol2r_env.data.queries import appearance_of
from ol2r_env.data.readers.trec import Lists
from ol2r_env.toolkit.errors import listed
from ol2r_env.toolkit.jit import Array

TOP = 10  # These checks look closest at this many of each system's best documents for a query.
_CONTRARY_SHARE, _REVERSED_SHARE, _TIED_SHARE, _JUDGED_SHARE = 0.01, 0.9, 0.5, 0.1


def order_notices(name: str, run: Lists) -> list[str]:
    """Return a notice if a run's scores contradict its ranks or its lines, or mostly tie."""
    starts = np.array([start for start, _ in run.rows.values()])
    has_next = np.ones(len(run.values), bool)
    has_next[starts - 1] = False
    ties = run.values[1:] == run.values[:-1]
    falls = has_next[:-1] & ~ties
    # Without ranks, the order of the lines says something only if it is nearly the reverse.
    if run.ranks is None:
        order, least, what = run.places, max(TOP, _REVERSED_SHARE * falls.sum()), "lines' order"
    else:
        order, least, what = run.ranks, _CONTRARY_SHARE * falls.sum(), "ranks"
    if (contrary := np.count_nonzero(falls & (order[1:] < order[:-1]))) > least:
        return [
            f"the scores of {name} contradict its {what}, for {contrary / falls.sum():.0%} of "
            "neighbouring documents. The highest score comes first, as in trec_eval; if the scores "
            "are distances, negate them"
        ]
    top = np.zeros(len(has_next) + TOP, bool)
    top[(starts[:, None] + np.arange(TOP - 1)).ravel()] = True
    tied = ties[(top[: len(has_next)] & has_next)[:-1]]
    if tied.sum() > _TIED_SHARE * len(tied):
        return [
            f"the scores of {name} tie for {tied.mean():.0%} of its best documents. Those are "
            "ordered by falling id, as in trec_eval, whatever their ranks; give them falling scores"
        ]
    return []


def judged_notices(runs: dict[str, Lists], judged: Array, judgments: Lists) -> list[str]:
    """Name each system of whose best documents hardly any is judged, when those of another are.

    `judged` counts the judged ones among the `TOP` of all queries, for each system.
    """
    totals = [
        sum(min(TOP, end - start) for q, (start, end) in run.rows.items() if q in judgments.rows)
        for run in runs.values()
    ]
    shares = judged / totals
    return [
        f"the qrels judge {count:,} of the {total:,} best documents of {name}, so its scores say "
        f"little about it. Does it spell ids alike? It has {run.documents[0].as_py()!r}, and the "
        f"qrels have {judgments.documents[0].as_py()!r}"
        for (name, run), count, total in zip(runs.items(), judged.tolist(), totals, strict=True)
        if count / total < _JUDGED_SHARE * shares.max()
    ]


def coverage_notices(runs: dict[str, Lists], judgments: Lists) -> list[str]:
    """Return notices of the queries that runs or qrels lack."""
    judged, notices = judgments.rows, []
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


def spelling_notices(packed: Array, unjudged: Array, judgments: Lists) -> list[str]:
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
