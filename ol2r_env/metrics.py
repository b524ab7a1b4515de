"""NDCG, and the offline score of a ranker.

NDCG has the gain `2**label - 1` and the discount `1 / log2(rank + 1)`.
"""

import math
import warnings
import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import gymnasium
import numpy as np

from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.data import Dataset, Source, load_dataset
from ol2r_env.data.batches import Batch, Batches, first_equal_rows
from ol2r_env.data.dataset import as_stored
from ol2r_env.data.fitted import check_order, check_scale
from ol2r_env.measures import MEASURES, Measure, own_measure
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
    """Return the discounts of the first `k` ranks."""
    return 1 / np.log2(np.arange(checks.size("k", k, 1)) + 2)


@kernel
def dcg(labels: Array, discounts: Array) -> float:
    """Return the DCG of a list with these labels, cut off at the length of `discounts`."""
    total = 0.0
    for rank in range(min(len(labels), len(discounts))):
        total += GAINS[labels[rank]] * discounts[rank]
    return total


@kernel
def normalizers(labels: Array, offsets: Array, discounts: Array) -> Array:
    """Return for each query 1 / ideal DCG, or 0 if it has no relevant document."""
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
    """Return the DCG of ranking by `scores`, averaged over all orders of tied documents."""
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
    """Return the sum over `queries` of the NDCG of the ranking by `features @ weights`."""
    total = 0.0
    for query in queries:
        start, end = offsets[query], offsets[query + 1]
        scores = linear_scores(features[start:end], weights)
        total += tie_aware_dcg(scores, labels[start:end], discounts) * normalizers[query]
    return total


@kernel
def _ndcg_by_query(
    scores: Array, labels: Array, offsets: Array, normalizers: Array, discounts: Array
) -> Array:
    """Return the NDCG of each query of a batch."""
    ndcg = np.empty(len(normalizers))
    for i in range(len(normalizers)):
        start, end = offsets[i], offsets[i + 1]
        ndcg[i] = tie_aware_dcg(scores[start:end], labels[start:end], discounts) * normalizers[i]
    return ndcg


@kernel
def _add_in_order(total: float, values: Array) -> float:
    """Sum as `_total_linear_ndcg` does, so that every way of scoring rounds alike."""
    for value in values:
        total += value
    return total


# For each data set, the task of the environment that took it or handed it out last.
_last_tasks: "weakref.WeakKeyDictionary[Dataset, weakref.ref[Any]]" = weakref.WeakKeyDictionary()


def note_fold(dataset: Dataset, task: Any) -> None:
    """Remember which environment `dataset` comes from, for `Evaluator(env.dataset)` to warn."""
    _last_tasks[dataset] = weakref.ref(task)


def _default_fold(dataset: Source) -> int:
    """Return fold 1, with a warning if the data comes from an environment of another fold."""
    is_noted = isinstance(dataset, Dataset) and dataset in _last_tasks
    task = _last_tasks[dataset]() if is_noted else None  # type: ignore[index]
    if task is not None and task.settings["fold"] != 1:
        warnings.warn(
            f"Evaluator scores fold 1, but an environment plays fold {task.settings['fold']} of "
            "this data, and may train on the queries that are scored. Use Evaluator(env), or "
            "give the fold",
            stacklevel=3,
        )
    return 1


def _core_of(env: Any) -> Any:
    """Return the environment of this project that lies beneath the wrappers of `env`."""
    if not hasattr(env.unwrapped, "_stage_now"):
        raise TypeError(
            "Evaluator takes an ol2r environment from gymnasium.make, or from gymnasium.make_vec "
            f"in its default vectorization_mode and without sessions; got {env!r}"
        )
    return env.unwrapped


class Evaluator:
    """The mean score of a ranker on one split: `Evaluator(env)(ranker)`.

    The score is the mean over all orders of tied documents. A `LinearRanker` is scored in one pass,
    and only if it has changed.

    Other rankers are called for each query, unless their class also defines:

    - `score_batch(features, offsets)`: what `score` gives, for several whole queries at once. Query
      `i` has rows `offsets[i]` to `offsets[i + 1]`. A batch holds 2 MB at most, or one query,
      is read-only, and lasts for the call. Equal rows of a query get the score of the first, so
      that rounding breaks no tie.
    - `score_state()`: bytes that change whenever the scores do, or None if that is not known. The
      ranker is then scored only if they have changed.

    A subclass that overrides `score` does not inherit either.

    Args:
        dataset: An environment, or a `Dataset`, a name or a path. An environment gives its data as
            it is at each call: scrambled, and after the changes that have come. With `sessions`,
            each query counts once for each intent, and the ranker gets no history.
        fold: The fold, counted from 1. By default the environment's, or else 1.
        split: The queries to score: `"train"`, `"validation"` or `"test"`.
        k: The cutoff of the named measures.
        skip_empty: Leave out the queries with no relevant document, which otherwise score 0.
        measure: `"ndcg"`, `"err"`, `"mrr"` or `"map"`. Or a function that takes all of one query's
            labels, in the order of the ranking, and returns a number. It also gets the queries with
            no relevant document, and is averaged over 16 fixed orders of ties.
    """

    _measure: str | Measure = "ndcg"
    _last: tuple[Any, bytes, float] | None = None  # A ranker, its state and its score.
    _changing_env: Any = None  # An environment whose data is not the same in every stage.
    _other_intents: Sequence["Evaluator"] = ()  # With search sessions, all but the first.

    def __init__(
        self,
        dataset: Source | gymnasium.Env | gymnasium.vector.VectorEnv,
        fold: int | None = None,
        split: str = "test",
        *,
        k: int = 10,
        skip_empty: bool = False,
        measure: str | Measure = "ndcg",
    ) -> None:
        if not callable(measure):
            checks.choice("measure", measure, ("ndcg", *MEASURES))
        self._measure = measure
        if isinstance(dataset, gymnasium.Env | gymnasium.vector.VectorEnv):
            env = _core_of(dataset)
            fold = env._task.settings["fold"] if fold is None else fold
            dataset, *later = dict.fromkeys(stage.dataset for stage in env.stages)
            options: Any = {"k": k, "skip_empty": skip_empty, "measure": measure}
            others = env._task.intents[1:]
            self._other_intents = [Evaluator(one.dataset, fold, split, **options) for one in others]
            if later:
                self._changing_env = env
                self._later = {data: Evaluator(data, fold, split, **options) for data in later}
        elif fold is None:
            fold = _default_fold(dataset)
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
        with_relevant = queries[self._normalizers[queries] > 0]
        self._counted = with_relevant if checks.flag("skip_empty", skip_empty) else queries
        self._count = len(self._counted)
        if not self._count:
            raise ValueError(f"skip_empty leaves no query in the {split} split of fold {fold}")
        # The queries that must be ranked: the others score 0 by every named measure.
        self._queries = self._counted if callable(measure) else with_relevant
        self._last_weights, self._last_ndcg = b"", 0.0

    def __call__(self, ranker: Ranker) -> float:
        """Return the mean of `per_query`."""
        self._check_ranker(ranker)
        if not self._other_intents:
            return self._for_present_data()._cached_mean(ranker)
        parts = self._parts()
        total = sum(part._cached_mean(ranker) * part._count for part in parts)
        return total / sum(part._count for part in parts)

    def _cached_mean(self, ranker: Ranker) -> float:
        """Return the ranker's mean score, and reuse the last one if the ranker is unchanged."""
        if scores_linearly(ranker):
            assert isinstance(ranker, LinearRanker)
            return self._linear_mean(ranker)
        state = _score_state(ranker)
        if self._last and self._last[0] is ranker and self._last[1] == state:
            return self._last[2]
        mean = self._mean(ranker)
        self._last = None if state is None else (ranker, state, mean)
        return mean

    @overridable_property
    def queries(self) -> Array:
        """The indices in the data set of the queries that count, in the order of `per_query`."""
        return np.concatenate([part._counted for part in self._parts()])

    def per_query(self, ranker: Ranker) -> Array:
        """Return the score of each of `queries`."""
        self._check_ranker(ranker)
        return np.concatenate([part._counted_values(ranker) for part in self._parts()])

    def _counted_values(self, ranker: Ranker) -> Array:
        values = np.zeros(self._dataset.n_queries)
        values[self._queries] = self._values(ranker)
        return values[self._counted]

    def _parts(self) -> list["Evaluator"]:
        """Return the evaluator of the present data, or one for each intent."""
        return [self._for_present_data(), *self._other_intents]

    def _for_present_data(self) -> "Evaluator":
        """Return the evaluator for the data that the environment has now."""
        if self._changing_env is None:
            return self
        return self._later.get(self._changing_env._stage_now.dataset, self)

    def __getstate__(self) -> dict[str, Any]:
        caches = ("_last", "_batches", "_equal_rows")
        return {name: value for name, value in vars(self).items() if name not in caches}

    @cached_property
    def _batches(self) -> Batches:
        return Batches(self._dataset, self._queries)

    @cached_property
    def _equal_rows(self) -> dict[int, tuple[Array, Array]]:
        """For each batch, the rows that repeat one of their query, and the rows they repeat."""
        return {}

    def _check_ranker(self, ranker: Ranker) -> None:
        if hasattr(checked_ranker("ranker", ranker), "fitted_on"):
            check_order(ranker, self._dataset)
            check_scale(ranker, self._dataset)

    def _check_weights(self, weights: Array) -> None:
        data = self._dataset
        if len(weights) != data.n_features:
            raise ValueError(
                f"the ranker has {len(weights)} weights, "
                f"but {data.name} has {data.n_features} features"
            )

    def _linear_mean(self, ranker: LinearRanker) -> float:
        data, weights = self._dataset, ranker.weights
        if weights.tobytes() != self._last_weights:
            self._check_weights(weights)
            if self._measure != "ndcg":
                mean = self._mean(ranker)
            elif as_stored(data)[1] is None:
                arrays = data.features, data.labels, data.offsets, self._queries
                total = _total_linear_ndcg(*arrays, self._normalizers, self._discounts, weights)
                mean = total / self._count
            else:  # Scrambling the weights instead would miss how mirrored features round.
                total = 0.0
                for batch in self._batches:
                    scores = linear_scores(batch.features, weights)
                    total = _add_in_order(total, self._measure_batch(batch, scores))
                mean = total / self._count
            self._last_weights, self._last_ndcg = weights.tobytes(), mean
        return self._last_ndcg

    def _mean(self, ranker: Ranker) -> float:
        return _add_in_order(0.0, self._values(ranker)) / self._count

    def _values(self, ranker: Ranker) -> Array:
        """Return the measure of each query that must be ranked."""
        parts = [self._measure_batch(batch, scores) for batch, scores in self._scored(ranker)]
        return np.concatenate(parts) if parts else np.zeros(0)

    def _scored(self, ranker: Ranker) -> Iterator[tuple[Batch, Array]]:
        """Yield each batch of queries with the ranker's scores, by the fastest way that it has."""
        if scores_linearly(ranker):
            assert isinstance(ranker, LinearRanker)
            self._check_weights(ranker.weights)
            for batch in self._batches:
                yield batch, linear_scores(batch.features, ranker.weights)
        elif score_batch := _hook(ranker, "score_batch", 2):
            for number, batch in enumerate(self._batches):
                yield batch, self._scores_at_once(score_batch, number, batch)
        else:
            for batch in self._batches:
                yield batch, self._scores_by_query(ranker, batch)

    def _scores_at_once(self, score_batch: Any, number: int, batch: Batch) -> Array:
        """Return the checked scores of batch `number`. Equal rows get the score of the first."""
        if number not in self._equal_rows:
            firsts = first_equal_rows(batch.features, batch.offsets)
            later = np.flatnonzero(firsts != np.arange(len(firsts)))
            self._equal_rows[number] = later, firsts[later]
        scores = np.array(score_batch(batch.features, batch.offsets.copy()), np.float64)
        _check_shape("score_batch", scores, len(batch.labels))
        self._check_no_nan("score_batch", scores, batch)
        later, firsts = self._equal_rows[number]
        scores[later] = scores[firsts]
        return scores

    def _scores_by_query(self, ranker: Ranker, batch: Batch) -> Array:
        scores = np.empty(len(batch.labels))
        for start, end in pairwise(batch.offsets.tolist()):
            own = np.asarray(ranker.score(batch.features[start:end].copy()), np.float64)
            _check_shape("score", own, end - start)
            scores[start:end] = own
        self._check_no_nan("score", scores, batch)
        return scores

    def _check_no_nan(self, method: str, scores: Array, batch: Batch) -> None:
        is_nan = np.isnan(scores)
        if is_nan.any():
            query = batch.queries[np.searchsorted(batch.offsets, is_nan.argmax(), "right") - 1]
            raise ValueError(f"{method}() returned NaN for query {self._dataset.query_ids[query]}")

    def _measure_batch(self, batch: Batch, scores: Array) -> Array:
        """Return the measure of each query of a batch, given the scores of its documents."""
        if self._measure == "ndcg":
            scales = self._normalizers[batch.queries]
            return _ndcg_by_query(scores, batch.labels, batch.offsets, scales, self._discounts)
        values = np.empty(len(batch.queries))
        for i, (start, end) in enumerate(pairwise(batch.offsets.tolist())):
            order = start + np.lexsort((batch.labels[start:end], -scores[start:end]))
            values[i] = self._measure_query(batch.queries[i], batch.labels[order], scores[order])
        return values

    def _measure_query(self, query: int, labels: Array, scores: Array) -> float:
        """Return the measure of a query whose documents are sorted by falling score."""
        if isinstance(self._measure, str):
            highest_label = self._dataset.n_grades - 1
            value = MEASURES[self._measure](labels, scores, len(self._discounts), highest_label)
            pool = self._dataset.pool
            if self._measure == "map" and pool and pool.relevant_by_query is not None:
                # As in trec_eval, the relevant documents outside the pool count too.
                pooled = np.count_nonzero(labels)
                value *= pooled / max(pooled, pool.relevant_by_query[query], 1)
            return value
        value = own_measure(self._measure, labels, scores)
        if not math.isfinite(value):
            name = getattr(self._measure, "__name__", type(self._measure).__name__)
            message = f"the measure {name} gave {value} for query {self._dataset.query_ids[query]}"
            if not labels.any():
                message += ", which has no relevant document; skip_empty=True leaves those out"
            raise ValueError(message)
        return value


def _check_shape(method: str, scores: Array, n_docs: int) -> None:
    if scores.shape != (n_docs,):
        raise ValueError(
            f"{method}() must return one score for each of the {n_docs} documents, "
            f"got shape {scores.shape}"
        )


def _score_state(ranker: Ranker) -> bytes | None:
    """Return what the ranker's `score_state` gives, or None if it has no such method."""
    hook = _hook(ranker, "score_state", 0)
    state = hook() if hook else None
    if state is not None and not isinstance(state, bytes):
        raise TypeError(f"score_state() must return bytes or None, got {type(state).__name__}")
    return state


def _hook(ranker: Ranker, name: str, n_arguments: int) -> Any:
    """Return the method `name` if it was written for the `score` that the ranker has, or None."""
    for owner in (ranker, *type(ranker).__mro__):
        own = getattr(owner, "__dict__", ())
        if name in own:
            # One class may have the hook, while another that it knows nothing of has `score`.
            inherited = getattr(owner, "score", None) is getattr(type(ranker), "score", None)
            if not (owner is ranker or "score" in own or inherited):
                return None
            hook = getattr(ranker, name)
            return hook if checks.takes(hook, n_arguments) else None
        if "score" in own:
            break
    return None
