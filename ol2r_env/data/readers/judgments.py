"""Judgments from one or several sources, as one list of grades for each query."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ol2r_env.data.cleaning.labels import DROPPED
from ol2r_env.data.readers.trec import Lists, Piece, Source, joined
from ol2r_env.data.reading import Reading
from ol2r_env.toolkit.errors import DataError
from ol2r_env.toolkit.jit import Array

UNJUDGED = DROPPED
_PLACES = 2**32  # Each source has this many places, after those of the one before.


def read_judgments(sources: Sequence[Any], reading: Reading, queries: Iterable[str] = ()) -> Lists:
    """Return lists whose values are grades or `UNJUDGED`, with each document once for a query.

    A query's id is spelt as in `queries`, if one of those stands for the same number.
    """
    opened = [Source(source, "the qrels", reading) for source in sources]

    def pieces() -> Iterator[Piece]:
        for number, source in enumerate(opened):
            for piece in source.pieces():
                yield piece._replace(places=piece.places + number * _PLACES)

    return _without_repeats(joined(pieces(), partial(_error, opened), queries))


def source_numbers(judgments: Lists) -> Array:
    """Return the number of the source that each row came from."""
    return judgments.places // _PLACES


def _error(sources: list[Source], place: int, cause: str) -> DataError:
    return sources[place // _PLACES].error(place % _PLACES, cause)


def _without_repeats(lists: Lists) -> Lists:
    """Keep one of the judgments of a document for a query, and refuse those that disagree."""
    sizes = [end - start for start, end in lists.rows.values()]
    queries = np.repeat(np.arange(len(sizes)), sizes)
    keys = queries * len(queries) + pc.dictionary_encode(lists.documents).indices.to_numpy()
    order = np.lexsort((lists.places, keys))
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return lists
    first, again = order[repeats], order[repeats + 1]
    differs = lists.values[first] != lists.values[again]
    named = differs.argmax()
    row, place = again[named], lists.places[first[named]] % _PLACES
    cause = (
        f"the document {lists.documents[row].as_py()!r} is repeated for query "
        f"{list(lists.rows)[queries[row]]!r}; it came first at {place}"
    )
    if differs.any():
        raise lists.error(lists.places[row], f"{cause}, with another label")
    cause += f". Repeats whose labels agree count once ({len(again):,} in all)"
    kept = np.setdiff1d(order, again)
    bounds = np.searchsorted(queries[kept], np.arange(len(sizes) + 1)).tolist()
    return replace(
        lists,
        rows={query: (bounds[i], bounds[i + 1]) for i, query in enumerate(lists.rows)},
        documents=lists.documents.take(kept),
        values=lists.values[kept],
        places=lists.places[kept],
        notices=(str(lists.error(lists.places[row], cause)),),
    )
