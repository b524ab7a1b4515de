"""Reading the files of a layout, or a frame, into the fields of one `Dataset`."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data import limits
from ol2r_env.data.cleaning.learnable import unlearnable
from ol2r_env.data.cleaning.query_ids import undecoded
from ol2r_env.data.cleaning.scaling import clean_features
from ol2r_env.data.formats.layouts import Layout
from ol2r_env.data.formats.part import Part
from ol2r_env.data.formats.readers import Readers
from ol2r_env.data.grouping import Fold, five_folds
from ol2r_env.data.reading import Reading
from ol2r_env.toolkit.jit import Array

_Sources = list[tuple[Part, Array]]  # Parts, each with those of its rows that the matrix takes.


def read_layout(layout: Layout, normalize: bool, scratch: Path | None) -> dict[str, Any]:
    """Parse every file. A query that several files hold, as the folds do, is stored once."""
    readers = Readers(layout.reading, layout.keep_ids)
    index: dict[tuple[str, int], int] = {}  # From a query's id and digest to its number.
    sizes: list[int] = []
    file_queries: list[Array] = []
    sources: _Sources = []
    with ExitStack() as stack:
        for path in layout.files:
            part = stack.enter_context(closing(Part(path, scratch)))
            blocks = readers.of_files(path, layout.members(path))
            part.read(blocks, partial(readers.queries, path), digest=len(layout.files) > 1)
            keys = zip(part.ids, part.digests, strict=True)
            queries = np.array([index.setdefault(key, len(index)) for key in keys])
            new = queries >= len(sizes)
            file_queries.append(queries)
            if new.any():
                sources.append((part, part.order[np.repeat(new, part.sizes)]))
                sizes += part.sizes[new].tolist()
            else:
                part.close()
        folds = layout.folds(file_queries)
        readers.notices += _split_notices(layout, folds)
        return _fields(sources, sizes, [name for name, _ in index], folds, readers, normalize)


def read_frame(frame: Any, reading: Reading, normalize: bool) -> dict[str, Any]:
    readers = Readers(reading)
    with closing(Part("the table", None)) as part:
        part.read(readers.of_frame(frame), partial(readers.queries, Path()), digest=False)
        folds = five_folds(len(part.ids))
        return _fields([(part, part.order)], part.sizes, part.ids, folds, readers, normalize)


def _fields(
    sources: _Sources,
    sizes: list[int] | Array,
    ids: list[str],
    folds: tuple[Fold, ...],
    readers: Readers,
    normalize: bool,
) -> dict[str, Any]:
    # Feature ids start at 0 if any file uses that id.
    widest = max((part for part, _ in sources), key=lambda part: part.highest_id)
    lowest = min(part.lowest_id for part, _ in sources)
    kept, names, columns = readers.features(lowest, widest.highest_id)
    labels = np.concatenate([part.labels[rows] for part, rows in sources]).astype(np.uint8)
    limits.check_matrix(widest.source, len(labels), len(kept))
    features = _gather(sources, np.arange(len(labels)), kept, np.float32)
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    clean_features(features, offsets, normalize, lambda i, j: _gather(sources, i, kept[j], float))
    notices = *readers.notices, *undecoded(ids), *unlearnable(features, labels, offsets)
    return {
        "features": features,
        "labels": labels,
        "offsets": offsets,
        "query_ids": np.array(ids),
        "folds": folds,
        "feature_names": names,
        "columns": columns,
        "notices": tuple(dict.fromkeys(notices)),
        "normalized": normalize,
    }


def _gather(sources: _Sources, rows: Array, feature_ids: Array, dtype: type) -> Array:
    """The given rows, in ascending order, of the stack of all sources."""
    matrix: Array = np.zeros((len(rows), len(feature_ids)), dtype)
    places, start = np.full(limits.MAX_FEATURE_ID + 1, -1), 0
    places[feature_ids] = np.arange(len(feature_ids))
    for part, own in sources:
        low, high = np.searchsorted(rows, [start, start + len(own)])
        targets = np.full(len(part.labels), -1)
        targets[own[rows[low:high] - start]] = np.arange(low, high)
        part.write(matrix, targets, places)
        start += len(own)
    return matrix


def _split_notices(layout: Layout, folds: tuple[Fold, ...]) -> Iterable[str]:
    if layout.validation_as_test:
        yield "there is no test file, so the validation file is the test split"
    if layout.splits and (shared := max(np.isin(f.test, f.train).sum() for f in folds)):
        yield f"{shared:,} of the test queries are also training queries"
