"""Reading the files of a layout into one `Dataset`."""

from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from ol2r_env.data import limits
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.errors import DataError
from ol2r_env.data.formats.layouts import Layout
from ol2r_env.data.formats.part import Part
from ol2r_env.data.scaling import clean_queries
from ol2r_env.toolkit.jit import Array


def read_dataset(
    name: str, layout: Layout, normalize: bool, scratch: Path | None = None
) -> Dataset:
    """Parse every file. A query that several files hold, as the folds do, is stored once."""
    index: dict[tuple[str, int], int] = {}  # From a query's id and digest to its number.
    sizes: list[int] = []
    file_queries: list[Array] = []
    sources: list[tuple[Part, Array]] = []
    with ExitStack() as stack:
        for path in layout.files:
            part = stack.enter_context(closing(Part(path, scratch)))
            part.read()
            if sources and part.column_names != sources[0][0].column_names:
                raise DataError(f"{path}: its columns differ from those of {layout.files[0]}")
            keys = zip(part.ids, part.digests, strict=True)
            queries = np.array([index.setdefault(key, len(index)) for key in keys])
            new = queries >= len(sizes)
            file_queries.append(queries)
            if new.any():
                sources.append((part, part.order[np.repeat(new, part.sizes)]))
                sizes += part.sizes[new].tolist()
            else:
                part.close()
        features, labels = _gather(sources)
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    clean_queries(features, offsets, normalize)
    ids = np.array([query_id for query_id, _ in index])
    return Dataset(name, features, labels, offsets, ids, layout.folds(file_queries))


def _gather(sources: list[tuple[Part, Array]]) -> tuple[Array, Array]:
    """Stack the given rows of each part. Feature ids start at 0 if any file uses that id."""
    first_id = min(part.lowest_id for part, _ in sources)
    widest = max((part for part, _ in sources), key=lambda part: part.highest_id)
    labels = np.concatenate([part.labels[rows] for part, rows in sources])
    width = widest.highest_id + 1 - first_id
    if width < 1:
        raise DataError(f"{widest.path}: no row has a feature")
    if 4 * len(labels) * width > limits.MAX_MATRIX_BYTES:
        raise DataError(
            f"{widest.path}: {len(labels):,} rows of {width:,} features are past the limit of "
            f"{limits.MAX_MATRIX_BYTES >> 30} GiB"
        )
    features, start = np.zeros((len(labels), width), np.float32), 0
    for part, rows in sources:
        targets = np.full(len(part.labels), -1)
        targets[rows] = np.arange(start, start + len(rows))
        part.write(features, targets, first_id)
        start += len(rows)
    return features, labels
