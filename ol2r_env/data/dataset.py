"""Ranking data in memory: documents grouped by query, and the folds that split the queries."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.data import documents
from ol2r_env.data.attributes import checked_attributes
from ol2r_env.data.cleaning import capping
from ol2r_env.data.cleaning.labels import unlearnable
from ol2r_env.data.cleaning.scaling import cleaned, flattened
from ol2r_env.data.queries import Fold, five_folds, group_rows
from ol2r_env.data.readers.arrays import checked_arrays
from ol2r_env.data.readers.assembly import read_frame
from ol2r_env.data.reading import USUAL_DEPTH, Columns, Grades, Names, Reading
from ol2r_env.data.scrambling import Scramble, feature_ranges
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError, option
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.limits import id_text


@dataclass(frozen=True, eq=False)
class Dataset:
    """Read-only ranking data. Build one with `load_dataset`, or with one of the `from_` methods.

    Query `q` owns rows `offsets[q]` to `offsets[q + 1]` of `features` and `labels`.

    Attributes:
        name: What tables and figures call the data.
        features: A float32 row for each document.
        labels: Each document's grade.
        offsets: The first row of each query, and then the number of rows.
        query_ids: Each query's id in its source, as text.
        folds: For each fold, the indices of its `train`, `validation` and `test` queries.
        generated: Whether the data is `Synthetic`, with or without settings, and so not real.
        feature_names: A name for each feature: its column's in a table, its id in a LETOR file,
            and otherwise its number from 1.
        columns: For a table, its `label`, `query`, `features` and `left_out` columns; else None.
        notices: What loading warned of.
        normalized: Whether loading scaled each feature within each query; None if that is unknown.
        packed_ids: The compact form of `document_ids`.
        pool: For runs and texts, the `depth` of the pool, and for each row whether it is `judged`
            and which systems `retrieved` it; else None.
        attributes: By name, an array with a value for each row, such as a title or a seller.
            Attributes are never features, and are no part of the fingerprint.
        caveats: Sentences that a report prints above the scores on this data.
    """

    name: str
    features: Array = field(repr=False)
    labels: Array = field(repr=False)
    offsets: Array = field(repr=False)
    query_ids: Array = field(repr=False)
    folds: tuple[Fold, ...] = field(repr=False)
    generated: bool = False
    feature_names: tuple[str, ...] = field(default=(), repr=False)
    columns: Columns | None = field(default=None, repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    normalized: bool | None = field(default=None, repr=False)
    packed_ids: Array | None = field(default=None, repr=False)
    pool: documents.Pool | None = field(default=None, repr=False)
    attributes: Mapping[str, Array] = field(default_factory=dict, repr=False)
    caveats: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        # Each field always has the same type of array, so that each kernel is compiled once.
        for name, dtype in (("features", np.float32), ("labels", np.uint8), ("offsets", np.int64)):
            array = np.ascontiguousarray(getattr(self, name), dtype).view()
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        # Kernels index with these arrays without checking them, so they are checked here.
        offsets = self.offsets
        queries = np.concatenate([split for fold in self.folds for split in fold])
        if not (
            self.features.ndim == 2
            and self.labels.shape == (len(self.features),) == (offsets[-1],)
            and offsets[0] == 0
            and (np.diff(offsets) > 0).all()
            and ((queries >= 0) & (queries < self.n_queries)).all()
        ):
            raise DataError("the features, labels, offsets and folds do not fit together")
        # `dataclasses.replace` carries the names over to features of another width.
        names: Sequence[Any] = self.feature_names
        if len(names) != self.n_features:
            names = range(1, self.n_features + 1)
        object.__setattr__(self, "feature_names", tuple(map(str, names)))
        if self.pool and not self.pool.fits(len(self.labels), self.n_queries):
            object.__setattr__(self, "pool", None)
        attributes = {name: np.asarray(values).view() for name, values in self.attributes.items()}
        for name, values in attributes.items():
            if values.shape != self.labels.shape:
                raise DataError(f"the attribute {name!r} does not have one value for each row")
            values.flags.writeable = False
        object.__setattr__(self, "attributes", attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"attributes": {}} | state)  # Earlier releases had none.
        self.__post_init__()

    def __deepcopy__(self, memo: dict[int, Any]) -> Dataset:
        return self

    @classmethod
    def from_arrays(
        cls,
        features: ArrayLike,
        labels: ArrayLike,
        query_ids: ArrayLike,
        *,
        normalize: bool = True,
        name: str = "arrays",
        feature_names: Sequence[str] | None = None,
        document_ids: ArrayLike | None = None,
        attributes: Any = None,
    ) -> Dataset:
        """Group rows by query id, in any order, and split the queries into five folds.

        Args:
            features: A row for each document. NaN, None, `pandas.NA` and masked values are
                missing, and become the feature's minimum within the query. The inputs are copied.
            labels: Each document's grade.
            query_ids: Each document's query.
            normalize: Min-max scale each feature within each query.
            name: What tables and figures call the data.
            feature_names: By default the columns of a data frame, or else numbers from 1.
            document_ids: Each document's id, which `write_run` needs.
            attributes: A dictionary of columns, or a data frame, with a value for each document.
        """
        values, grades, ids, groups = checked_arrays(features, labels, query_ids)
        names: Any = feature_names
        if names is None:
            names = getattr(features, "column_names", getattr(features, "columns", ()))
        elif isinstance(names, str) or len(names) != values.shape[1]:
            raise DataError(f"feature_names must hold {values.shape[1]} names, got {names!r}")
        normalize = checks.flag("normalize", normalize)
        ids, sizes, order = group_rows(ids, groups)
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        grades = grades[order]
        rows = cleaned(values, order, offsets, normalize)
        packed_ids = None
        if document_ids is not None:
            given = np.asarray(document_ids, object)
            if given.shape != grades.shape:
                raise DataError(f"document_ids must hold {len(grades)} ids, got {given.shape}")
            packed_ids = documents.pack(map(id_text, given[order]))
        others = checked_attributes(attributes, len(grades))
        notices = unlearnable(rows, grades, offsets)
        if normalize and not notices:
            notices = flattened(values[order[offsets[:-1]]], rows, tuple(names))
        dataset = cls(
            name=name,
            features=rows,
            labels=grades,
            offsets=offsets,
            query_ids=np.array(ids),
            folds=five_folds(len(ids)),
            feature_names=tuple(names),
            notices=tuple(notices),
            normalized=normalize,
            packed_ids=packed_ids,
            attributes={key: column[order] for key, column in others.items()},
        )
        return with_warnings(dataset)

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        label: str | None = None,
        query: str | None = None,
        features: Names = None,
        ignore: Names = None,
        attributes: Names = None,
        unjudged: str | None = None,
        grades: Grades = None,
        max_docs: int | None = None,
        depth: int | None = None,
        encoder: Any = None,
        normalize: bool = True,
        name: str = "table",
    ) -> Dataset:
        """Read a pandas, Polars or Arrow table, or a dict of columns, by the rules for files.

        It has a row for each document, and is copied. A named pandas index can be the query. The
        options are those of `load_dataset`, and `name` is what tables and figures call the data.
        """
        reading = Reading(
            label=label,
            query=query,
            features=features,
            ignore=ignore,
            attributes=attributes,
            unjudged=unjudged,
            grades=grades,
            max_docs=max_docs,
            depth=depth,
            encoder=encoder,
        )
        dataset = cls(name, **read_frame(table, reading, checks.flag("normalize", normalize)))
        return with_warnings(dataset.capped(max_docs) if max_docs else dataset)

    @classmethod
    def from_runs(
        cls,
        runs: Any,
        qrels: Any,
        depth: int = USUAL_DEPTH,
        *,
        label: str | None = None,
        query: str | None = None,
        ignore: Names = None,
        unjudged: str | None = None,
        grades: Grades = None,
        normalize: bool = True,
        name: str = "runs",
    ) -> Dataset:
        """Pool several systems' runs into a data set, in which each system is a feature.

        A feature orders the documents as trec_eval does: by score, and in a tie by falling id.
        Those that the system did not retrieve come last. Queries without judgments are left out.

        Args:
            runs: A folder of TREC run files, a list of such files, or a dictionary of runs by their
                systems' names. There, a run may also be `{query: {document: score}}`, a frame
                with the columns `qid`, `docno` and `score`, or records as ir_measures reads them.
            qrels: The judgments, in one of the same forms, with `label` in place of `score`.
            depth: The candidates of a query are this many of each system's best documents.
            label: The column of the labels, in qrels that are a table; by default found by name.
            query: The column of the query ids in such qrels.
            ignore: The systems, or the files of a folder, to leave out.
            unjudged: A document without a judgment, or with a negative label, has grade 0.
                `"drop"` leaves it out instead.
            grades: The grade of every label, as in `load_dataset`.
            normalize: Scale each system's scores within each query, so that the highest is 1 and a
                document that it did not retrieve has 0.
            name: What tables and figures call the data.
        """
        from ol2r_env.data.readers.pooling import read_runs  # pyarrow is slow to import.

        reading = Reading(
            label=label, query=query, ignore=ignore, unjudged=unjudged, grades=grades, depth=depth
        )
        found = read_runs(runs, [qrels], reading, checks.flag("normalize", normalize))
        return with_warnings(cls(name, **found))

    @classmethod
    def from_texts(
        cls,
        corpus: Any,
        queries: Any = None,
        qrels: Any = None,
        depth: int = USUAL_DEPTH,
        encoder: Any = None,
        *,
        attributes: Names = None,
        unjudged: str | None = None,
        grades: Grades = None,
        normalize: bool = True,
        name: str = "texts",
    ) -> Dataset:
        """Retrieve each judged query's candidates with BM25, and compute features from the texts.

        This needs the extra `text`. The first feature is `bm25`, and titles become an attribute.

        Args:
            corpus: `{id: text}`, `{id: {"title": ..., "text": ...}}`, or a file, a frame or records
                with `_id`, `text` and perhaps `title`. Or an ir_datasets data set, which then gives
                the queries and the qrels too, unless they are given.
            queries: The queries, in one of the same forms.
            qrels: The judgments, in any form that `from_runs` takes.
            depth: The candidates of a query are this many of BM25's best documents.
            encoder: The name or the folder of a sentence-transformers model, or any object whose
                `encode` turns a list of texts into a matrix. Its cosine is one more feature.
            attributes: Further columns of the corpus to keep as attributes.
            unjudged: As in `from_runs`.
            grades: The grade of every label, as in `load_dataset`.
            normalize: Min-max scale each feature within each query.
            name: What tables and figures call the data.
        """
        from ol2r_env.data.readers.texts import read_texts

        if hasattr(corpus, "docs_iter"):
            if queries is None and hasattr(corpus, "queries_iter"):
                queries = corpus.queries_iter()
            if qrels is None and hasattr(corpus, "qrels_iter"):
                qrels = corpus.qrels_iter()
            corpus = corpus.docs_iter()
        if queries is None or qrels is None:
            raise ValueError("from_texts needs queries and qrels; for a folder, use load_dataset")
        reading = Reading(
            attributes=attributes, unjudged=unjudged, grades=grades, depth=depth, encoder=encoder
        )
        found = read_texts(corpus, queries, [qrels], reading, checks.flag("normalize", normalize))
        return with_warnings(cls(name, **found))

    @cached_property
    def document_ids(self) -> Array | None:
        """Each row's document id as text, which is empty if it has none; None if no row has one.

        The ids are no part of the fingerprint.
        """
        if self.packed_ids is None:
            return None
        ids = documents.unpack(self.packed_ids)
        ids.flags.writeable = False
        # `dataclasses.replace` carries the ids over to data with other rows.
        return ids if len(ids) == len(self.labels) else None

    @property
    def n_queries(self) -> int:
        """The number of queries in all splits together."""
        return len(self.offsets) - 1

    @property
    def n_features(self) -> int:
        """The number of features of a document."""
        return self.features.shape[1]

    @cached_property
    def max_docs(self) -> int:
        """The number of documents of the largest query."""
        return int(np.diff(self.offsets).max())

    @cached_property
    def n_grades(self) -> int:
        """One more than the highest label."""
        return int(self.labels.max()) + 1

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """An interval that holds 0, 1 and every feature value."""
        return min(0.0, float(self.features.min())), max(1.0, float(self.features.max()))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that decides a run: features, labels, grouping and folds."""
        digest = hashlib.sha256(repr((len(self.labels), self.n_features)).encode())
        for rows in self._feature_blocks():
            digest.update(rows.data)
        splits = [np.asarray(split, np.int64) for fold in self.folds for split in fold]
        for array in (self.labels, self.offsets, *splits):
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]

    def _feature_blocks(self) -> Iterable[Array]:
        """Return the features in consecutive blocks of rows, to be hashed."""
        return [self.features]

    def query(self, index: int) -> tuple[Array, Array]:
        """The features and labels of one query's documents."""
        rows = slice(self.offsets[index], self.offsets[index + 1])
        return self.features[rows], self.labels[rows]

    def split(self, fold: int, split: str) -> Array:
        """The indices of the queries in `split` (train, validation or test) of `fold` (from 1)."""
        fold = checks.integer("fold", fold, 1, len(self.folds))
        queries = getattr(self.folds[fold - 1], checks.choice("split", split, Fold._fields))
        if not len(queries):
            raise ValueError(f"the {split} split of fold {fold} of {self.name} has no query")
        return np.array(queries, np.int64)

    def scrambled(self, seed: int) -> Dataset:
        """A copy with the features permuted and a random half mirrored within their own range."""
        scramble = Scramble(feature_ranges(self.features), seed)
        features = scramble.apply(np.array(self.features))
        return replace(self, features=features, feature_names=scramble.names(self.feature_names))

    def capped(self, max_docs: int) -> Dataset:
        """The data with a fixed random sample of `max_docs` documents of each larger query.

        The sample depends on neither the labels nor the order of the rows. Features keep the
        scale that the whole query gave them.
        """
        if checks.integer("max_docs", max_docs, 1) >= self.max_docs:
            return self
        kept = capping.kept_rows(self.features, self.offsets, self.query_ids, max_docs)
        offsets = np.concatenate([[0], np.cumsum(np.minimum(np.diff(self.offsets), max_docs))])
        features, labels = self.features[kept], self.labels[kept]
        notices = tuple(dict.fromkeys([*self.notices, *unlearnable(features, labels, offsets)]))
        packed_ids = self.packed_ids
        if packed_ids is not None and documents.count(packed_ids) == len(kept):
            packed_ids = documents.take(packed_ids, np.flatnonzero(kept))
        else:
            packed_ids = None
        return replace(
            self,
            features=features,
            labels=labels,
            offsets=offsets,
            notices=notices,
            packed_ids=packed_ids,
            pool=self.pool.take(kept) if self.pool else None,
            attributes={name: values[kept] for name, values in self.attributes.items()},
        )

    def check_padding(self, copies: int = 1) -> None:
        """Raise `DataError` if `copies` padded observations and their space exceed the memory."""
        per_document = copies * self.n_features * capping.BYTES_PER_PADDED_VALUE
        needed, memory = per_document * self.max_docs, capping.memory_bytes()
        if needed <= memory:
            return
        each, advice = "the observation", f"Cap the documents of a query with {option('max_docs')}"
        if copies > 1:
            each = f"each of {copies:,} observations"
            advice += ", or use fewer environments"
        sizes = np.diff(self.offsets)
        raise DataError(
            f"query {str(self.query_ids[sizes.argmax()])!r} of {self.name} has "
            f"{self.max_docs:,} documents (the median is {np.median(sizes):,.0f}), and {each} "
            f"is padded to that size. This needs {needed / 2**30:,.1f} GiB of memory, and "
            f"there are {memory / 2**30:,.1f}. {advice}"
        )


def with_warnings(dataset: Dataset, known: Sequence[str] = ()) -> Dataset:
    """Warn of the notices that are not `known`, at the line that called this function's caller."""
    for notice in dataset.notices:
        if notice not in known:
            warnings.warn(f"{dataset.name}: {notice}", stacklevel=3)
    return dataset


# Each run has a scramble of its own, but one pass over the features serves them all.
_ranges: WeakKeyDictionary[Dataset, Array] = WeakKeyDictionary()


class _ScrambledView(Dataset):
    """A scrambled data set that keeps no features, but scrambles those of `source` when read."""

    source: Dataset
    seed: int
    scramble: Scramble

    def __new__(cls, **values: Any) -> Any:
        return Dataset(**values)  # `dataclasses.replace` gives a data set with its own features.

    def __reduce__(self) -> tuple[Any, ...]:
        return scrambled_view, (self.source, self.seed)

    @cached_property
    def features(self) -> Array:  # type: ignore[override]
        return self._rows(slice(None))

    @property
    def n_features(self) -> int:
        return self.source.n_features

    @cached_property
    def bounds(self) -> tuple[float, float]:
        ends = self.scramble.apply(_ranges[self.source].copy())
        return min(0.0, float(ends.min())), max(1.0, float(ends.max()))

    def _feature_blocks(self) -> Iterable[Array]:
        return (self.query(query)[0] for query in range(self.n_queries))

    def query(self, index: int) -> tuple[Array, Array]:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        return self._rows(rows), self.labels[rows]

    def _rows(self, rows: slice) -> Array:
        features = self.scramble.apply(np.array(self.source.features[rows]))
        features.flags.writeable = False
        return features


def scrambled_view(source: Dataset, seed: int) -> Dataset:
    """Return data equal to `source.scrambled(seed)`, but copy its features only when read."""
    if source not in _ranges:
        _ranges[source] = feature_ranges(source.features)
    scramble = Scramble(_ranges[source], seed)
    shared = {one.name: getattr(source, one.name) for one in fields(Dataset)}
    del shared["features"]
    shared["feature_names"] = scramble.names(source.feature_names)
    view = object.__new__(_ScrambledView)
    vars(view).update(shared, source=source, seed=seed, scramble=scramble)
    return view


def as_stored(dataset: Dataset) -> tuple[Dataset, Scramble | None]:
    """Return the data set that holds the features, and the scramble to apply to its rows."""
    if isinstance(dataset, _ScrambledView):
        return dataset.source, dataset.scramble
    return dataset, None
