"""Reading the files of a layout, or a frame, into the fields of one `Dataset`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ol2r_env.data import documents
from ol2r_env.data.cleaning.labels import unlearnable
from ol2r_env.data.cleaning.scaling import clean_features, flattened
from ol2r_env.data.queries import Fold, five_folds, undecoded
from ol2r_env.data.readers.blocks import Block, ParsedFile
from ol2r_env.data.readers.layouts import Layout, read_sizes
from ol2r_env.data.readers.letor import ids_in_comments, read_letor
from ol2r_env.data.reading import Columns, Reading
from ol2r_env.tables.detection import table_kind
from ol2r_env.tables.part_files import WEIGHTS, find_sidecar, partition_of
from ol2r_env.tables.roles import LABEL, matching
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, option
from ol2r_env.toolkit.jit import Array

if TYPE_CHECKING:
    from ol2r_env.data.readers.ranking_tables import RankingTables
    from ol2r_env.tables.table import Table

_Sources = list[tuple[ParsedFile, Array]]  # Each file, with the rows that it contributes.


def read_layout(layout: Layout, normalize: bool, scratch: Path | None) -> dict[str, Any]:
    """Parse the files of a layout. Large data waits in `scratch` meanwhile."""
    if not layout.n_qrels:
        read = partial(_read_files, layout, normalize, scratch)
        return _with_ids_if_possible(read, layout.reading, layout.version)
    qrels = layout.files[-layout.n_qrels :]
    if layout.of_texts:
        from ol2r_env.data.readers.texts import read_texts  # pyarrow is slow to import.

        corpus, queries = layout.files[:2]
        found = read_texts(corpus, queries, qrels, layout.reading, normalize, layout)
    else:
        from ol2r_env.data.readers.pooling import read_runs

        found = read_runs(layout, qrels, layout.reading, normalize)
    # The notices are kept, while imported files move.
    notices = (notice.replace(f"{layout.root}{os.sep}", "") for notice in found["notices"])
    return found | {"notices": tuple(notices)}


def read_frame(frame: Any, reading: Reading, normalize: bool) -> dict[str, Any]:
    """Read a table that is in memory."""
    from ol2r_env.tables.table import FrameTable

    return _with_ids_if_possible(partial(_read_table, FrameTable(frame), normalize), reading)


def _with_ids_if_possible(
    read: Callable[[_Readers], dict[str, Any]], reading: Reading, version: int | None = None
) -> dict[str, Any]:
    """Call `read`. If it fails on a table with document ids, try again without those ids."""
    readers = _Readers(reading, version, with_ids=True)
    try:
        return read(readers)
    except DataError:
        if not readers.has_id_column:
            raise
    return read(_Readers(reading, version, with_ids=False))


def _read_files(
    layout: Layout, normalize: bool, scratch: Path | None, readers: _Readers
) -> dict[str, Any]:
    """Parse every file. A query that several files hold, as the folds do, is stored once."""
    index: dict[tuple[str, int], int] = {}  # From a query's id and digest to its number.
    sizes: list[int] = []
    file_queries: list[Array] = []
    sources: _Sources = []
    with ExitStack() as stack:
        for path in layout.files:
            part = stack.enter_context(closing(ParsedFile(path, scratch)))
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
        ids = [name for name, _ in index]
        return _fields(sources, sizes, ids, folds, readers, normalize, layout.is_benchmark)


def _read_table(table: Table, normalize: bool, readers: _Readers) -> dict[str, Any]:
    with closing(ParsedFile("the table", None)) as part:
        part.read(readers.of_table(table), partial(readers.queries, Path()), digest=False)
        folds = five_folds(len(part.ids))
        return _fields([(part, part.order)], part.sizes, part.ids, folds, readers, normalize)


def _fields(
    sources: _Sources,
    sizes: list[int] | Array,
    ids: list[str],
    folds: tuple[Fold, ...],
    readers: _Readers,
    normalize: bool,
    is_benchmark: bool = False,
) -> dict[str, Any]:
    """Return the arguments of `Dataset`, all but its name."""
    # Feature ids start at 0 if any file uses that id.
    widest = max((part for part, _ in sources), key=lambda part: part.highest_id)
    lowest = min(part.lowest_id for part, _ in sources)
    kept, names, columns = readers.features(lowest, widest.highest_id)
    labels = np.concatenate([part.labels[rows] for part, rows in sources]).astype(np.uint8)
    limits.check_matrix(widest.source, len(labels), len(kept))
    features = _gather(sources, np.arange(len(labels)), kept, np.float32)
    offsets = np.concatenate([[0], np.cumsum(sizes)])

    def exact(rows: Array, columns: Array) -> Array:
        return _gather(sources, rows, kept[columns], float)

    firsts = features[offsets[:-1]]
    clean_features(features, offsets, normalize, exact)
    useless = unlearnable(features, labels, offsets)
    if normalize and not (useless or is_benchmark):
        useless = flattened(firsts, features, names)
    notices = *readers.notices, *undecoded(ids), *useless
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
        "packed_ids": None if readers.comments_are_queries else _document_ids(sources),
        "attributes": readers.attributes(sources),
    }


def _document_ids(sources: _Sources) -> Array | None:
    """Return the packed ids of the rows of all sources, or None if no row has one."""
    if not any(part.documents.any() for part, _ in sources):
        return None
    return np.concatenate([documents.take(part.documents, rows) for part, rows in sources])


def _gather(sources: _Sources, rows: Array, feature_ids: Array, dtype: type) -> Array:
    """Return some rows and features of all sources, stacked. `rows` must be ascending."""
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
    if layout.splits:
        shared = max(np.isin(fold.test, fold.train).sum() for fold in folds)
        if shared:
            yield f"{shared:,} of the test queries are also training queries"


class _Readers:
    """Chooses the reader for each file of a data set, and the features that it ends up with.

    All files of a data set are tables, or none is. pyarrow is imported only for tables.
    """

    def __init__(self, reading: Reading, version: int | None, with_ids: bool) -> None:
        reading.refuse(["depth"], "it is for a folder of runs or texts with their qrels")
        reading.refuse(["encoder"], "it is for a folder of texts with their qrels")
        self._reading, self._version, self._with_ids = reading, version, with_ids
        self.comments_are_queries = False
        self.notices: list[str] = []
        self._tables: RankingTables | None = None
        self._letor: Path | None = None

    def of_files(self, whole: Path, files: tuple[Path, ...]) -> Iterator[Block]:
        """Yield the rows of `whole`, which is one file or stands for the part files `files`."""
        has_sizes = find_sidecar(whole) is not None
        if weights := find_sidecar(whole, WEIGHTS):
            self.notices.append(
                f"the weights in {weights.name} are passed over: all rows count alike"
            )
        label = self._reading.label
        expected = LABEL.all_names if label is None else [label]
        for file in files:
            if kind := table_kind(file, expected):
                from ol2r_env.tables.reader import open_table

                table = open_table(file, kind, partition_of(whole, file))
                yield from self.of_table(table, has_sizes)
            else:
                for block in read_letor(file, self._reading, self.notices):
                    of_tables = "label", "query", "attributes"
                    self._reading.refuse(of_tables, f"{file} has no named columns")
                    self._letor = file
                    yield block
            if self._tables and self._letor:
                raise DataError(
                    f"{self._letor}: its columns differ from the others': it is no table"
                )

    def of_table(self, table: Table, has_sizes: bool = False) -> Iterator[Block]:
        from ol2r_env.data.readers.ranking_tables import RankingTables

        self._tables = self._tables or RankingTables(self._reading, self._version, self.notices)
        return self._tables.blocks(table, has_sizes, self._with_ids)

    @property
    def has_id_column(self) -> bool:
        return self._tables is not None and self._tables.has_id_column

    def attributes(self, sources: _Sources) -> dict[str, Array]:
        """Return the attributes of the rows of all sources."""
        if self._tables is None:
            return {}
        by_source = [[cells[rows] for cells in part.attributes] for part, rows in sources]
        return self._tables.attributes(map(np.concatenate, zip(*by_source, strict=True)))

    def queries(self, path: Path, rows: int) -> tuple[list[str], Array]:
        """Return the query ids of a file whose rows have none, and each row's index into them."""
        if sidecar := find_sidecar(path):
            return read_sizes(sidecar, path, rows)
        if path.is_file() and (named := ids_in_comments(path)):
            self.notices.append(f"the comments in {path.name} are taken as its query ids")
            self.comments_are_queries = True
            return named
        raise DataError(
            f"{path}: its rows have no qid, and there is no {path.name}.query "
            "beside it with the size of each query"
        )

    def features(self, lowest: int, highest: int) -> tuple[Array, tuple[str, ...], Columns | None]:
        """Choose among the feature ids from `lowest` to `highest`.

        Returns the ids to keep, their names, and for tables what became of each column.
        """
        if self._tables:
            kept, columns = self._tables.finish()
            return kept, columns.features, columns
        names = [str(number) for number in range(lowest, highest + 1)]
        if not names:
            raise DataError(f"{self._letor}: no row has a feature")
        chosen = self._matching(names, "features") if self._reading.features else range(len(names))
        ignored = set(self._matching(names, "ignore"))
        places = [j for j in dict.fromkeys(chosen) if j not in ignored]
        if not places:
            raise DataError(f"{self._letor}: {option('ignore')} leaves no feature")
        return np.array(places) + lowest, tuple(names[j] for j in places), None

    def _matching(self, names: list[str], role: str) -> Iterator[int]:
        """Yield the LETOR features that the option `role` names, by ids, ranges or patterns."""
        for wanted in getattr(self._reading, role) or ():
            first, dash, last = wanted.partition("-")
            if dash and first in names and last in names and int(first) <= int(last):
                yield from range(names.index(first), names.index(last) + 1)
            elif not dash and (found := matching(names, wanted)):
                yield from found
            else:
                raise DataError(
                    f"{self._letor}: {option(role)} names {wanted!r}, but the features have the "
                    f"ids {names[0]} to {names[-1]}"
                )
