"""From a corpus, its queries and their qrels to the fields of one `Dataset`."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.data import documents, text_features
from ol2r_env.data.attributes import as_attribute
from ol2r_env.data.cleaning.labels import unlearnable
from ol2r_env.data.cleaning.scaling import cleaned
from ol2r_env.data.documents import Pool
from ol2r_env.data.queries import Fold, five_folds, group_rows
from ol2r_env.data.readers.judgments import UNJUDGED, read_judgments, source_numbers
from ol2r_env.data.readers.layouts import Layout
from ol2r_env.data.readers.opening import open_tables
from ol2r_env.data.readers.records import table_in_memory
from ol2r_env.data.readers.run_checks import TOP
from ol2r_env.data.readers.run_folders import split_of
from ol2r_env.data.readers.systems import chosen
from ol2r_env.data.readers.trec import DOCUMENT, QUERY, Lists, present_ids
from ol2r_env.data.reading import USUAL_DEPTH, Reading
from ol2r_env.tables.reader import TableReader
from ol2r_env.tables.roles import Found, Role, Wanted, matching, no_column
from ol2r_env.tables.table import Table
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.errors import DataError, listed, option
from ol2r_env.toolkit.jit import Array

_OF_CORPUS = (
    Role("text id", (("id",), *(names for names in DOCUMENT.usual_names if names != ("id",)))),
    Role("text", (("text",), ("contents", "content", "body", "abstract"))),
    Role("title", (("title",),), required=False),
)
_OF_QUERIES = (
    Role("text id", (("id",), QUERY.usual_names[0], ("topicid",))),
    Role("text", (("text",), ("query", "querytext", "question"), ("title",))),
)


class _Texts:
    """The documents or the queries of a collection.

    Attributes:
        rows: The row of each id.
        columns: The cells of `text`, of `title` if there is one, and of the `attributes`.
    """

    def __init__(
        self, source: Any, roles: tuple[Role, ...], name: str, attributes: Sequence[str] = ()
    ) -> None:
        self.rows: dict[str, int] = {}
        self.columns: dict[str, list[Any]] = {}
        self._places: list[tuple[Table, int]] = []
        reader, wanted = TableReader(), Wanted(roles=roles, is_feature=no_column)
        for table in _tables(source, roles, name):
            found = dict(reader.find(table, wanted).roles)
            for one in attributes:
                if not (columns := matching(table.names, one)):
                    cause = f"{option('attributes')} names {one!r}, which is no column"
                    raise table.error(None, f"{cause}. {wanted.advice(table.names)}")
                found |= {f"attribute {table.names[i]}": i for i in columns}
            for rows in reader.read(table, wanted, Found(found, [])):
                column = rows.columns.pop("text id")
                ids, codes = present_ids(column, "text")
                for code, place in zip(codes.tolist(), column.places.tolist(), strict=True):
                    self._add(ids[code], table, place)
                for role, column in rows.columns.items():
                    values, codes = column.values(role)
                    self.columns.setdefault(role, []).extend(values[code] for code in codes)
        if not self.rows:
            raise DataError(f"{name} is empty: it has no data rows")

    def _add(self, name: str, table: Table, place: int) -> None:
        if name in self.rows:
            first = self._places[self.rows[name]][1]
            raise table.error(place, f"the id {name!r} is repeated; it came first at {first}")
        self.rows[name] = len(self._places)
        self._places.append((table, place))

    def text(self, name: str) -> str:
        """Return the title and the text of an id."""
        cells = (
            self.columns[role][self.rows[name]]
            for role in ("title", "text")
            if role in self.columns
        )
        return unicodedata.normalize("NFC", " ".join(map(limits.id_text, cells))).strip()

    def at(self, name: str, cause: str) -> str:
        """Return a notice that begins with the file and the line of an id."""
        table, place = self._places[self.rows[name]]
        return str(table.error(place, cause))


def _tables(source: Any, roles: tuple[Role, ...], name: str) -> list[Table]:
    if isinstance(source, str | os.PathLike):
        return list(open_tables(source, roles[1].all_names))
    if isinstance(source, Mapping) and all(
        isinstance(v, str | Mapping | None) for v in source.values()
    ):
        source = [
            {"id": key, "text": own}
            if not isinstance(own, Mapping)
            else {k: v for k, v in own.items() if k != "_id"} | {"id": key}
            for key, own in source.items()
        ]
    return [table_in_memory(source, ("id", "text"), name)]


class _Query(NamedTuple):
    """The candidates of one query, and how many relevant documents its qrels have."""

    documents: Array
    features: Array
    grades: Array
    n_relevant: int

    def by_id(self, only_judged: bool) -> "_Query":
        """Return the candidates by falling id, so that their order says nothing of BM25."""
        order = np.argsort(self.documents)
        if only_judged:
            order = order[self.grades[order] != UNJUDGED]
        return _Query(
            self.documents[order], self.features[order], self.grades[order], self.n_relevant
        )


def read_texts(
    corpus_source: Any,
    query_source: Any,
    qrels: Sequence[Any],
    reading: Reading,
    normalize: bool,
    layout: Layout | None = None,
) -> dict[str, Any]:
    """Return the arguments of `Dataset`, all but its name. Files of a folder have a `layout`."""
    names = [*text_features.FEATURES, *(["encoder"] if reading.encoder is not None else [])]
    others = layout.passed_over if layout else ()
    of_files = [one for one in reading.ignore or () if any(file.match(one) for file in others)]
    if not (kept := chosen(names, "features", reading, of_files)):
        raise DataError(f"{option('ignore')} leaves no feature")
    queries = _Texts(query_source, _OF_QUERIES, "the queries")
    judgments = read_judgments(qrels, reading, queries.rows)
    corpus = _Texts(corpus_source, _OF_CORPUS, "the corpus", reading.attributes or ())
    notices = [*judgments.notices, *_misfit_notices(corpus, queries, judgments)]
    asked = [name for name in queries.rows if name in judgments.rows and queries.text(name)]
    if not asked:
        raise DataError("; ".join(["no query has both a text and judgments", *notices]))
    asked = group_rows(asked, np.arange(len(asked)))[0]
    encoder = text_features.load_encoder(reading.encoder) if "encoder" in kept else None

    # In this order, ties are broken as in trec_eval, and the order of the files changes nothing.
    ids = np.array(sorted(corpus.rows, reverse=True), object)
    texts = [corpus.text(name) for name in ids]
    collection = text_features.Collection(texts, [queries.text(name) for name in asked])
    depth = reading.depth or USUAL_DEPTH
    retrieved = {
        name: _labelled(*collection.retrieve(number, depth), ids, judgments, name)
        for number, name in enumerate(asked)
    }
    del collection
    notices += _blind_notices(list(retrieved.values()), len(ids))
    by_id = {name: query.by_id(reading.unjudged == "drop") for name, query in retrieved.items()}
    pooled = {name: query for name, query in by_id.items() if len(query.grades)}
    if lost := [name for name in asked if name not in pooled]:
        cause = f"BM25 finds no candidate for these queries, which are left out: {listed(lost, 5)}"
        notices.append(queries.at(lost[0], cause))
    if not pooled:
        raise DataError("; ".join(notices))

    *columns, relevant = zip(*pooled.values(), strict=True)
    found, features, grades = map(np.concatenate, columns)
    offsets = np.cumsum([0, *(len(query.grades) for query in pooled.values())])
    if encoder is not None:
        wanted = [queries.text(name) for name in pooled]
        similarities = _similarities(encoder, wanted, texts, found, offsets)
        features = np.column_stack([features, similarities])
    features = features[:, [names.index(name) for name in kept]]
    features = cleaned(features, np.arange(len(found)), offsets, normalize)
    labels = np.maximum(grades, 0).astype(np.uint8)
    # Each feature counts as a system that has retrieved all the candidates.
    pool = Pool(
        systems=tuple(kept),
        depth=depth,
        relevant=sum(relevant),
        judged=grades != UNJUDGED,
        retrieved=np.ones(features.shape, bool),
        relevant_by_query=np.array(relevant),
        run_sizes=np.full(len(kept), len(found)),
    )
    rows_of_corpus = [corpus.rows[name] for name in ids[found]]
    return {
        "features": features,
        "labels": labels,
        "offsets": offsets,
        "query_ids": np.array(list(pooled)),
        "folds": _folds(list(pooled), judgments, layout, notices),
        "feature_names": tuple(kept),
        "notices": (*notices, *unlearnable(features, labels, offsets)),
        "normalized": normalize,
        "packed_ids": documents.pack(ids[found]),
        "pool": pool,
        "attributes": {
            role.removeprefix("attribute "): as_attribute([cells[row] for row in rows_of_corpus])
            for role, cells in corpus.columns.items()
            if role != "text"
        },
    }


def _labelled(found: Array, features: Array, ids: Array, judgments: Lists, query: str) -> _Query:
    rows = slice(*judgments.rows[query])
    judged, values = judgments.documents[rows].to_pylist(), judgments.values[rows]
    grade_of = dict(zip(judged, values, strict=True))
    grades = np.array([grade_of.get(name, UNJUDGED) for name in ids[found]], np.int16)
    return _Query(found, features, grades, int(np.count_nonzero(values > 0)))


def _similarities(
    encoder: Any, queries: list[str], texts: list[str], found: Array, offsets: Array
) -> Array:
    """Return each candidate's cosine with its query. Only the candidates are encoded, each once."""
    distinct, codes = np.unique(found, return_inverse=True)
    wanted = text_features.embedded(encoder, queries, "query")
    vectors = text_features.embedded(encoder, [texts[i] for i in distinct], "document")
    pairs = zip(np.split(codes, offsets[1:-1]), wanted, strict=True)
    return np.concatenate([text_features.cosines(vectors[own], query) for own, query in pairs])


def _misfit_notices(corpus: _Texts, queries: _Texts, judgments: Lists) -> list[str]:
    """Return notices of the ids that one file has and another lacks, and of empty queries."""

    def of_qrels(rows: list[int], what: str, names: list[str]) -> str:
        cause = f"{what}: {listed(list(dict.fromkeys(names)), 5)}"
        return str(judgments.error(judgments.places[rows].min(), cause))

    notices, judged = [], judgments.documents.to_pylist()
    if rows := [row for row, name in enumerate(judged) if name not in corpus.rows]:
        rows.sort(key=judgments.places.__getitem__)
        what = "the corpus lacks these judged documents, so no ranker can find them"
        notices.append(of_qrels(rows, what, [judged[row] for row in rows]))
    if names := [name for name in judgments.rows if name not in queries.rows]:
        rows = list(range(*judgments.rows[names[0]]))
        notices.append(of_qrels(rows, "these judged queries have no text, and are left out", names))
    if names := [name for name in queries.rows if not queries.text(name)]:
        notices.append(queries.at(names[0], f"empty queries are left out: {listed(names, 5)}"))
    if names := [name for name in queries.rows if name not in judgments.rows]:
        notices.append(f"queries without judgments are left out: {listed(names, 5)}")
    return notices


def _blind_notices(queries: list[_Query], n_documents: int) -> list[str]:
    """Return a notice if BM25, in whose order the candidates are, is hardly above chance."""
    queries = [query for query in queries if query.n_relevant]
    if not queries:
        return []
    share = np.mean([(query.grades[:TOP] > 0).any() for query in queries])
    chance = np.mean([min(1, TOP * query.n_relevant / n_documents) for query in queries])
    if share >= np.clip(3 * chance, 0.2, 0.5):
        return []
    return [
        f"BM25 has a relevant document among its best {TOP} for only {share:.0%} of the queries. "
        "Do the ids of the qrels belong to these queries and documents, and are the texts English?"
    ]


def _folds(
    names: list[str], judgments: Lists, layout: Layout | None, notices: list[str]
) -> tuple[Fold, ...]:
    """Return one fold if the qrels have `train` and another split, and otherwise five."""
    splits = [split_of(file) for file in layout.files[2:]] if layout else []
    sources = source_numbers(judgments)
    of_split = {
        split: np.flatnonzero([i in sources[slice(*judgments.rows[name])] for name in names])
        for i, split in enumerate(splits)
    }
    if "train" not in splits or len(splits) == 1:
        return five_folds(len(names))
    if "test" not in splits:
        notices.append("there is no test file, so the validation file is the test split")
        of_split["test"] = of_split.pop("dev")
    fold = Fold(of_split["train"], of_split.get("dev", np.empty(0, np.int64)), of_split["test"])
    if shared := np.isin(fold.test, fold.train).sum():
        notices.append(f"{shared:,} of the test queries are also training queries")
    return (fold,)
