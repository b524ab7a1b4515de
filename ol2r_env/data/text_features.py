"""Each query's candidates from BM25, and the features of their texts."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, eigsh
from tqdm import tqdm

from ol2r_env.toolkit.errors import DataError, option
from ol2r_env.toolkit.jit import Array

FEATURES = "bm25", "bm25-unstemmed", "tf-idf", "matched", "length", "feedback", "latent"
_K1, _B = 1.2, 0.75
_FEEDBACK_DOCUMENTS = 5
_DIMENSIONS, _FITTED_DOCUMENTS = 200, 10_000
# Linear algebra differs in its last digits between machines, and the fingerprint should not.
_DECIMALS = 4
_TEXTS_AT_ONCE = 128


class Collection:
    """Documents and queries, with English stop words removed and Snowball's stems beside the words.

    Both are known by their places in the lists that were given.
    """

    def __init__(self, documents: Sequence[str], queries: Sequence[str]) -> None:
        try:
            import bm25s
            import Stemmer
        except ImportError as error:
            raise DataError(
                f"texts need the extra `text`: pip install 'ol2r[text]' ({error})"
            ) from None

        def index(tokens: list[list[int]], vocabulary: dict[str, int]) -> Any:
            model = bm25s.BM25(k1=_K1, b=_B, csc_backend="scipy")
            model.index((tokens, dict(vocabulary)), show_progress=False)
            return model

        n = len(documents)
        tokens, words = bm25s.tokenize([*documents, *queries], stopwords="en", show_progress=False)
        self._lengths = np.array([len(own) for own in tokens[:n]])
        if not self._lengths.any():
            raise DataError("no document of the corpus has a word")
        self._query_words, self._unstemmed = tokens[n:], index(tokens[:n], words)
        # bm25s would number the stems differently in each process.
        stems: dict[str, int] = {}
        stemmed = Stemmer.Stemmer("english").stemWords(list(words))
        stem_of = [stems.setdefault(stem, len(stems)) for stem in stemmed]
        self._query_stems = [[stem_of[word] for word in own] for own in self._query_words]
        del tokens[n:]
        for own in tokens:  # In place, as these lists take much of the memory.
            own[:] = [stem_of[word] for word in own]
        self._bm25 = index(tokens, stems)

        self._documents = _counts(tokens, len(stems))
        self._queries = _counts(self._query_stems, len(stems))
        del tokens
        frequencies = np.bincount(self._documents.indices, minlength=len(stems))
        rarity = np.where(frequencies > 0, 1 + np.log((1 + n) / (1 + frequencies)), 0)
        _weigh(self._documents, rarity)
        _weigh(self._queries, rarity)
        self._axes = _latent_axes(self._documents)

    def retrieve(self, query: int, depth: int) -> tuple[Array, Array]:
        """Return BM25's best documents that have a term of the query, and their `FEATURES`.

        They come by falling score, and in a tie by their places.
        """
        if not self._query_stems[query]:
            return np.empty(0, int), np.empty((0, len(FEATURES)))
        scores = self._bm25.get_scores(self._query_stems[query])
        found = np.flatnonzero(scores > 0)
        if len(found) > depth:
            found = found[scores[found] >= np.partition(scores[found], -depth)[-depth]]
        found = found[np.argsort(-scores[found], kind="stable")][:depth]

        documents, wanted = self._documents[found], self._queries[[query]]
        best = sparse.csr_array(np.ones((1, len(found[:_FEEDBACK_DOCUMENTS]))))
        feedback = best @ documents[:_FEEDBACK_DOCUMENTS] / _FEEDBACK_DOCUMENTS
        terms, axes = self._axes
        latent = cosines(documents[:, terms] @ axes, wanted[:, terms] @ axes)
        features = (
            scores[found],
            self._unstemmed.get_scores(self._query_words[query])[found],
            documents.multiply(wanted).sum(axis=1),
            (documents[:, wanted.indices] > 0).sum(axis=1) / wanted.nnz,
            np.log1p(self._lengths[found]),
            (documents @ feedback.T).toarray().ravel(),
            latent.round(_DECIMALS),
        )
        return found, np.column_stack(features)


def _counts(tokens: list[list[int]], n_terms: int) -> Any:
    """Return a sparse matrix that says how often each text has each term."""
    bounds = np.cumsum([0, *map(len, tokens)])
    terms = np.fromiter(chain.from_iterable(tokens), np.int32, bounds[-1])
    bounds = bounds.astype(np.int32 if len(terms) < 2**31 else np.int64)
    counts = sparse.csr_array((np.ones(len(terms)), terms, bounds), (len(tokens), n_terms))
    counts.sum_duplicates()
    return counts


def _weigh(vectors: Any, rarity: Array) -> None:
    """Turn counts into tf-idf vectors of length 1, in place."""
    np.log(vectors.data, out=vectors.data)
    vectors.data += 1
    vectors.data *= rarity[vectors.indices]
    norms = np.sqrt(vectors.power(2).sum(axis=1))
    vectors.data /= np.repeat(np.where(norms > 0, norms, 1), np.diff(vectors.indptr))


def _latent_axes(documents: Any) -> tuple[Array, Array]:
    """Return the terms of an even sample of the documents, and its first right singular vectors.

    They follow from the left ones, which take far less memory to find.
    """
    count = documents.shape[0]
    sample = documents[np.linspace(0, count - 1, min(count, _FITTED_DOCUMENTS)).round().astype(int)]
    terms = np.unique(sample.indices)
    sample = sample[:, terms]
    if count <= 2 * _DIMENSIONS:
        squares, left = np.linalg.eigh((sample @ sample.T).toarray())
    else:
        start = np.random.RandomState(0).standard_normal(sample.shape[0])
        products = aslinearoperator(sample) @ aslinearoperator(sample.T)
        squares, left = eigsh(products, _DIMENSIONS, v0=start)
    first = np.argsort(-squares)[:_DIMENSIONS]
    first = first[squares[first] > 1e-9]
    return terms, sample.T @ (left[:, first] / np.sqrt(squares[first]))


def cosines(rows: Array, other: Array) -> Array:
    """Return the cosine of each row with one other vector. It is 0 where either is all zeros."""
    norms = np.linalg.norm(rows, axis=1) * np.linalg.norm(other)
    return np.asarray(rows @ other.ravel() / np.where(norms > 1e-12, norms, np.inf))


def load_encoder(encoder: Any) -> Any:
    """Return the model of a name or a folder, and any other encoder as it is."""
    if not isinstance(encoder, str):
        return encoder
    try:
        from sentence_transformers import SentenceTransformer
    except ImportError as error:
        cause = f"{option('encoder')} needs the extra `encoder`: pip install 'ol2r[encoder]'"
        raise DataError(f"{cause} ({error})") from None
    try:
        return SentenceTransformer(encoder)
    except Exception as error:  # The hub, the network and the model's files each have their own.
        raise DataError(f"cannot load the encoder {encoder!r}: {error}") from error


def embedded(model: Any, texts: Sequence[str], kind: str) -> Array:
    """Return a vector for each text. `kind` is `query` or `document`, as some models differ."""
    encode, parts = getattr(model, f"encode_{kind}", model.encode), []
    order = np.argsort([len(text) for text in texts], kind="stable")  # A batch is padded less.
    with tqdm(desc=f"Encoding each {kind}", total=len(texts), unit="text", mininterval=1) as bar:
        for start in range(0, len(texts), _TEXTS_AT_ONCE):
            some = [texts[i] for i in order[start : start + _TEXTS_AT_ONCE]]
            parts.append(np.asarray(encode(some), np.float32))
            if (
                parts[-1].ndim != 2
                or len(parts[-1]) != len(some)
                or not np.isfinite(parts[-1]).all()
            ):
                raise DataError(
                    f"the encoder must give a row of finite numbers for each of {len(some)} texts, "
                    f"got shape {parts[-1].shape}"
                )
            bar.update(len(some))
    return np.concatenate(parts)[np.argsort(order)]
