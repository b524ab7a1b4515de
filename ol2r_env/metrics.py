"""NDCG with gain `2**label - 1` and discount `1 / log2(rank + 1)`."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from ol2r_env.data import Source, load_dataset
from ol2r_env.data.batches import Batch, Batches, first_equal_rows
from ol2r_env.data.dataset import as_stored
from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.ranking import (
    LinearRanker,
    Ranker,
    checked_ranker,
    linear_scores,
    scores_linearly,
    top_k,
)
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array, kernel

__all__ = ["Evaluator"]

GAINS = 2.0 ** np.arange(256) - 1


def discounts(k: int) -> Array:
    return 1 / np.log2(np.arange(checks.integer("k", k, 1)) + 2)


@kernel
def dcg(labels: Array, discounts: Array) -> float:
    """The DCG of a list with these labels, cut off at the length of `discounts`."""
    total = 0.0
    for rank in range(min(len(labels), len(discounts))):
        total += GAINS[labels[rank]] * discounts[rank]
    return total


@kernel
def normalizers(labels: Array, offsets: Array, discounts: Array) -> Array:
    """For each query, 1 / ideal DCG, or 0 if it has no relevant document."""
    result = np.zeros(len(offsets) - 1)
    for query in range(len(result)):
        own = labels[offsets[query] : offsets[query + 1]]
        ideal = 0.0
        for rank, document in enumerate(top_k(own, len(discounts))):
            ideal += GAINS[own[document]] * discounts[rank]
        if ideal > 0:
            result[query] = 1 / ideal
    return result


@kernel
def tie_aware_dcg(scores: Array, labels: Array, discounts: Array) -> float:
    """The DCG of ranking by `scores`, averaged over all orders of tied documents."""
    k = len(discounts)
    # Finding the k-th score first keeps long queries linear; short ones are faster without it.
    floor = scores[top_k(scores, k)[-1]] if len(scores) > 64 else -np.inf
    total, last_score, share = 0.0, np.nan, 0.0
    for document in range(len(scores)):
        score = scores[document]
        if labels[document] == 0 or score < floor:
            continue
        if score != last_score:
            above, tied = 0, 0
            for other in range(len(scores)):
                above += scores[other] > score
                tied += scores[other] == score
            last_score, share = score, 0.0
            for rank in range(above, min(above + tied, k)):
                share += discounts[rank] / tied
        total += GAINS[labels[document]] * share
    return total


@kernel
def _total_linear_ndcg(
    features: Array,
    labels: Array,
    offsets: Array,
    queries: Array,
    normalizers: Array,
    discounts: Array,
    weights: Array,
) -> float:
    total = 0.0
    for query in queries:
        start, end = offsets[query], offsets[query + 1]
        scores = linear_scores(features[start:end], weights)
        total += tie_aware_dcg(scores, labels[start:end], discounts) * normalizers[query]
    return total


@kernel
def _add_ndcg(
    total: float, scores: Array, labels: Array, offsets: Array, normalizers: Array, discounts: Array
) -> float:
    for i in range(len(normalizers)):
        start, end = offsets[i], offsets[i + 1]
        total += tie_aware_dcg(scores[start:end], labels[start:end], discounts) * normalizers[i]
    return total


class Evaluator:
    """Mean NDCG@k of a ranker on one split: `Evaluator(dataset, fold=1)(ranker)`.

    `dataset` is a `Dataset`, a name or a path.

    Tied scores get their mean gain. A query with no relevant document scores 0, or is left out
    with `skip_empty=True`. A `LinearRanker` is scored in one pass, and only if it has changed.

    Other rankers are called for each query, unless their class also defines:

    - `score_batch(features, offsets)`: what `score` gives, for several whole queries at once. Query
      `i` has rows `offsets[i]` to `offsets[i + 1]`. A batch holds 2 MB at most, or one query,
      is read-only, and lasts for the call. Equal rows of a query get the score of the first, so
      that rounding breaks no tie.
    - `score_state()`: bytes that change whenever the scores do, or None if that is not known. The
      ranker is then scored only if they have changed.

    A subclass that overrides `score` does not inherit either.
    """

    _last: tuple[Any, bytes, float] | None = None  # A ranker, its state and its NDCG.

    def __init__(
        self,
        dataset: Source,
        fold: int = 1,
        split: str = "test",
        *,
        k: int = 10,
        skip_empty: bool = False,
    ) -> None:
        self._dataset = dataset = load_dataset(dataset)
        self._discounts = discounts(k)
        self._normalizers = normalizers(dataset.labels, dataset.offsets, self._discounts)
        queries = dataset.split(fold, split)
        if split != "train" and np.isin(queries, dataset.folds[fold - 1].train).any():
            warnings.warn(
                f"the {split} split of {dataset.name} shares queries with its training split "
                "(fewer than five queries cannot be split), so offline NDCG is optimistic",
                stacklevel=2,
            )
        self._queries = queries[self._normalizers[queries] > 0]
        self._count = len(self._queries if checks.flag("skip_empty", skip_empty) else queries)
        if not self._count:
            raise ValueError(f"skip_empty leaves no query in the {split} split of fold {fold}")
        self._last_weights, self._last_ndcg = b"", 0.0

    def __call__(self, ranker: Ranker) -> float:
        if hasattr(checked_ranker("ranker", ranker), "fitted_on"):
            check_order(ranker, self._dataset)
            check_scale(ranker, self._dataset)
        if scores_linearly(ranker):
            assert isinstance(ranker, LinearRanker)
            return self._linear_ndcg(ranker.weights)
        state = hook() if (hook := _hook(ranker, "score_state", 0)) else None
        if state is not None and not isinstance(state, bytes):
            raise TypeError(f"score_state() must return bytes or None, got {type(state).__name__}")
        if self._last and self._last[0] is ranker and self._last[1] == state:
            return self._last[2]
        if hook := _hook(ranker, "score_batch", 2):
            total = 0.0
            for number, batch in enumerate(self._batches):
                total = self._add(total, self._batch_scores(hook, number, batch), batch)
        else:
            total = sum(self._query_ndcg(ranker, query) for query in self._queries)
        ndcg = float(total / self._count)
        self._last = None if state is None else (ranker, state, ndcg)
        return ndcg

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_last", "_batches", "_twins")}

    @cached_property
    def _batches(self) -> Batches:
        return Batches(self._dataset, self._queries)

    @cached_property
    def _twins(self) -> dict[int, Array]:
        """By batch: the rows that equal an earlier one of their query, over those earlier ones."""
        return {}

    def _add(self, total: float, scores: Array, batch: Batch) -> float:
        weights = self._normalizers[batch.queries]
        return _add_ndcg(total, scores, batch.labels, batch.offsets, weights, self._discounts)

    def _batch_scores(self, hook: Any, number: int, batch: Batch) -> Array:
        if number not in self._twins:
            firsts = first_equal_rows(batch.features, batch.offsets)
            later = np.flatnonzero(firsts != np.arange(len(firsts)))
            self._twins[number] = np.array([later, firsts[later]])
        scores = np.array(hook(batch.features, batch.offsets.copy()), np.float64)
        self._check("score_batch", scores, batch.queries, batch.offsets)
        later, firsts = self._twins[number]
        scores[later] = scores[firsts]
        return scores

    def _linear_ndcg(self, weights: Array) -> float:
        data = self._dataset
        if weights.tobytes() != self._last_weights:
            if len(weights) != data.n_features:
                raise ValueError(
                    f"the ranker has {len(weights)} weights, "
                    f"but {data.name} has {data.n_features} features"
                )
            if as_stored(data)[1] is None:
                arrays = data.features, data.labels, data.offsets, self._queries
                total = _total_linear_ndcg(*arrays, self._normalizers, self._discounts, weights)
            else:  # Scrambling the weights instead would miss how mirrored features round.
                total = 0.0
                for batch in self._batches:
                    total = self._add(total, linear_scores(batch.features, weights), batch)
            self._last_weights, self._last_ndcg = weights.tobytes(), total / self._count
        return self._last_ndcg

    def _query_ndcg(self, ranker: Ranker, query: int) -> float:
        features, labels = self._dataset.query(query)
        scores = np.array(ranker.score(features.copy()), np.float64)
        self._check("score", scores, (query,), (0, len(labels)))
        return tie_aware_dcg(scores, labels, self._discounts) * self._normalizers[query]

    def _check(self, method: str, scores: Array, queries: Any, offsets: Any) -> None:
        if scores.shape != (offsets[-1],):
            raise ValueError(
                f"{method}() must return one score for each of the {offsets[-1]} documents, "
                f"got shape {scores.shape}"
            )
        if (bad := np.isnan(scores)).any():
            query = queries[np.searchsorted(offsets, bad.argmax(), "right") - 1]
            raise ValueError(f"{method}() returned NaN for query {self._dataset.query_ids[query]}")


def _hook(ranker: Ranker, name: str, n_arguments: int) -> Any:
    """The method `name`, if it was written for the `score` that the ranker has."""
    for owner in (ranker, *type(ranker).__mro__):
        own = getattr(owner, "__dict__", ())
        if name in own:
            # One class may have the hook, while another that it knows nothing of has `score`.
            inherited = getattr(owner, "score", None) is getattr(type(ranker), "score", None)
            hook = getattr(ranker, name) if owner is ranker or "score" in own or inherited else None
            return hook if checks.takes(hook, n_arguments) else None
        if "score" in own:
            break
    return None
