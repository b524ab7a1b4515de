"""ERR, MRR, MAP, a user's own measure, and the scores of single queries."""

import shutil
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import toy, toy_arrays

from ol2r_env import Dataset, Evaluator, LinearRanker

FIRST = LinearRanker([1])


def single(labels, scores, **options):
    data = Dataset.from_arrays(
        np.array(scores)[:, None], labels, [1] * len(labels), normalize=False
    )
    return Evaluator(data, split="train", **options)(FIRST)


@pytest.mark.parametrize(
    ("measure", "k", "expected"),
    [
        ("mrr", 10, 1 / 2),
        ("mrr", 1, 0),
        ("map", 10, (1 / 2 + 2 / 4) / 2),
        ("map", 3, (1 / 2) / 2),
        ("err", 10, 1 / 4 / 2 + 3 / 4 * 3 / 4 / 4),
        ("err", 3, 1 / 4 / 2),
    ],
)
def test_by_hand(measure, k, expected):
    assert single([0, 1, 0, 2], [4, 3, 2, 1], measure=measure, k=k) == pytest.approx(expected)


@pytest.mark.parametrize("measure", ["ndcg", "err", "mrr", "map"])
@pytest.mark.parametrize("k", [2, 4, 10])
def test_ties_give_the_mean_over_all_their_orders(measure, k):
    top, tie, bottom = [0], [0, 2, 1, 0], [1, 0]
    strict = [
        single([*top, *middle, *end], np.arange(7, 0, -1), measure=measure, k=k)
        for middle in set(permutations(tie))
        for end in permutations(bottom)
    ]
    tied = single(top + tie + bottom, [3, 2, 2, 2, 2, 1, 1], measure=measure, k=k)
    assert tied == pytest.approx(np.mean(strict), abs=1e-12)


@pytest.mark.parametrize(("measure", "theirs"), [("err", "ERR"), ("mrr", "RR"), ("map", "AP")])
def test_each_query_equals_ir_measures(measure, theirs):
    ir_measures = pytest.importorskip("ir_measures")
    if measure == "err" and not shutil.which("perl"):
        pytest.skip("the ERR of ir_measures needs Perl")
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(40), rng.choice([3, 9, 40], 40))
    labels = rng.integers(5, size=len(ids)) * (rng.random(len(ids)) < 0.3)
    data = Dataset.from_arrays(rng.random((len(ids), 1)), labels, ids, normalize=False)
    evaluate = Evaluator(data, split="train", k=5, measure=measure)
    qrels, run = {}, {}
    for query in evaluate.queries:
        features, grades = data.query(query)
        qrels[str(query + 1)] = {f"d{i}": int(grade) for i, grade in enumerate(grades)}
        run[str(query + 1)] = {f"d{i}": float(row[0]) for i, row in enumerate(features)}
    found = ir_measures.iter_calc([ir_measures.parse_measure(f"{theirs}@5")], qrels, run)
    by_query = {int(one.query_id) - 1: one.value for one in found}
    expected = [by_query.get(query, 0) for query in evaluate.queries]
    assert np.count_nonzero(expected) > 10
    np.testing.assert_allclose(evaluate.per_query(FIRST), expected, atol=1e-5)


def precision_at_2(labels):
    return np.mean(labels[:2] > 0)


@pytest.mark.parametrize("measure", ["ndcg", "err", "mrr", "map", precision_at_2])
@pytest.mark.parametrize("skip_empty", [False, True])
def test_every_kind_of_ranker_and_order_of_rows_gives_the_same_scores(measure, skip_empty):
    features, labels, ids = toy_arrays()
    features, weights = features.round(), np.array([0.0, 2.0, 1.0])
    order = np.random.default_rng(0).permutation(len(ids))
    first, second = (
        Evaluator(data, split="train", measure=measure, skip_empty=skip_empty)
        for data in (
            Dataset.from_arrays(features, labels, ids),
            Dataset.from_arrays(features[order], labels[order], ids[order]),
        )
    )
    expected = first.per_query(LinearRanker(weights))
    assert len(expected) == len(first.queries) and 0 < expected.mean() < 1
    plain = SimpleNamespace(score=lambda x: x @ weights)
    batched = SimpleNamespace(score=plain.score, score_batch=lambda x, _: x @ weights)
    for ranker in (LinearRanker(weights), plain, batched):
        np.testing.assert_allclose(second.per_query(ranker), expected)
        assert second(ranker) == pytest.approx(expected.mean())


@pytest.mark.filterwarnings("ignore:.*nothing can be learned")
def test_an_own_measure_gets_the_whole_ranking_and_averages_a_tie():
    assert single([2, 0, 1], [1, 3, 2], measure=lambda y: y @ [100, 10, 1], k=1) == 12
    assert single([1, 0], [5, 5], measure=lambda y: y[0]) == 0.5


def test_an_own_measure_also_gets_the_queries_with_nothing_relevant():
    data = toy()
    evaluate = Evaluator(data, split="train", measure=lambda labels: not labels.any())
    empty = [not data.query(query)[1].any() for query in data.split(1, "train")]
    assert any(empty) and evaluate.per_query(LinearRanker([1, 0, 0])).tolist() == empty


def test_a_bad_measure_is_named():
    def recall(labels):
        return labels[:1].sum() / labels.sum() if labels.any() else np.nan

    with pytest.raises(ValueError, match=r"recall gave nan for query \d+.*skip_empty"):
        Evaluator(toy(), split="train", measure=recall)(LinearRanker([1, 0, 0]))
    with pytest.raises(ValueError, match="measure must be one of ndcg, err, mrr, map"):
        Evaluator(toy(), measure="f1")
