"""Expectations are exact: each sums over every way in which a small log could be clicked."""

import pickle
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from helpers import toy
from sklearn.metrics import dcg_score

from ol2r_env import LinearRanker, named_user
from ol2r_env.experiments import fit
from ol2r_env.experiments import log as write_log
from ol2r_env.logs import Bias, estimate_bias, estimate_dcg, estimate_relevance, load_log

GRADES, LISTS = np.array([2, 1, 0]), np.array([[0, 1], [2, 0], [1, 2]])
DOCUMENTS = {"query": [0] * 3, "doc": [0, 1, 2], "x": [0.2, 0.9, 0.5]}
PBM = np.array(named_user("pbm").examined)


def log_of(lists, clicks, queries=None, documents=DOCUMENTS, **columns):
    n, length = lists.shape
    columns |= {
        "session": np.repeat(np.arange(n), length),
        "query": np.repeat(np.zeros(n, int) if queries is None else queries, length),
        "doc": lists.ravel(),
        "rank": np.tile(np.arange(length) + 1, n),
        "click": np.ravel(clicks).astype(int),
    }
    return load_log(columns, documents=documents)


def chance(user, grades, clicks):
    """Of one list's clicks, from the user's tables."""
    if hasattr(user, "stop") and any(user.stop):
        first, second = (user.click[grade] for grade in grades)
        chances = first, second * (1 - clicks[0] * user.stop[grades[0]])
    else:
        alpha, beta = user.coefficients(len(grades))
        chances = alpha * np.take(user.relevance, grades) + beta
    return np.prod([p if click else 1 - p for p, click in zip(chances, clicks, strict=True)])


def expectation(user, estimate, lists=LISTS):
    log, total = log_of(lists, np.arange(lists.size) == 0), 0.0
    for flags in product((0, 1), repeat=lists.size):
        log.click[:] = flags
        by_list = zip(GRADES[lists], np.reshape(flags, lists.shape), strict=True)
        total += np.prod([chance(user, *one) for one in by_list]) * np.asarray(estimate(log))
    return total


@pytest.mark.parametrize(
    ("name", "unbiased"),
    [
        ("perfect", "naive ips affine intervention-aware"),
        ("pbm", "ips affine intervention-aware"),
        ("position-biased", "ips affine intervention-aware"),
        ("trust-bias", "affine intervention-aware"),
        ("navigational", ""),
    ],
)
@pytest.mark.parametrize("method", ["naive", "ips", "affine", "intervention-aware"])
def test_who_is_unbiased_for_whom(name, unbiased, method):
    user = named_user(name)
    bias = "position-biased" if name == "navigational" else user
    found = expectation(user, lambda log: estimate_relevance(log, method, bias=bias))
    error = np.abs(found - np.take(user.relevance, GRADES)).max()
    assert error < 1e-12 if method in unbiased.split() else error > 0.05


@pytest.mark.parametrize("name", ["pbm", "trust-bias"])
@pytest.mark.parametrize("has_propensities", [True, False])
@pytest.mark.parametrize("has_regression", [True, False])
def test_doubly_robust_needs_only_one_of_its_parts(name, has_propensities, has_regression):
    user = named_user(name)
    truth = np.take(user.relevance, GRADES)
    options = {"regression": truth if has_regression else [0.2, 0.9, 0.5], "bias": user}
    options["clip"] = 0 if has_propensities else 10  # This makes every propensity 1.
    found = expectation(user, lambda log: estimate_relevance(log, "doubly-robust", **options))
    error = np.abs(found - truth).max()
    assert error < 1e-12 if has_propensities or has_regression else error > 0.05


def test_doubly_robust_has_an_estimate_for_what_was_never_shown():
    log = log_of(np.array([[0, 2]] * 1000), [0, 1] * 1000)
    found = dict(
        zip(log.document_ids, estimate_relevance(log, "doubly-robust", bias=[1, 1]), strict=True)
    )
    assert (found["0"], found["2"]) == pytest.approx((0, 1))
    assert found["1"] > 1  # Its feature is the highest.
    assert estimate_relevance(log, "doubly-robust", bias=[1, 1], regression=[7] * 3).max() == 7
    with pytest.raises(ValueError, match="each of the log's 3 candidates"):
        estimate_relevance(log, "doubly-robust", bias=[1, 1], regression=[7])


def test_doubly_robust_varies_less_than_affine_on_a_small_log():
    rng, (alpha, beta) = np.random.default_rng(0), named_user("trust-bias").coefficients(5)
    x = rng.random((40, 20))
    queries, documents = np.indices(x.shape).reshape(2, -1)
    table = {"query": queries, "doc": documents, "x": x.ravel()}
    asked, lists = np.arange(400) % 40, np.argsort(rng.random((400, 20)))[:, :5]
    chances = alpha * x[asked[:, None], lists] + beta
    logs = [log_of(lists, rng.random(lists.shape) < chances, asked, table) for _ in range(30)]

    def error_and_variance(method, clip):
        found = [estimate_relevance(log, method, bias="trust-bias", clip=clip) for log in logs]
        found, shown = np.array(found), logs[0].totals() > 0
        return np.mean((found - logs[0].features.T)[:, shown] ** 2), found[:, shown].var(0).mean()

    robust = error_and_variance("doubly-robust", 10)
    for clip in (0, 10):
        assert (np.array(robust) < error_and_variance("affine", clip)).all()


@pytest.mark.parametrize("name", ["pbm", "trust-bias"])
def test_the_dcg_is_unbiased_below_the_cut_too(name):
    user = named_user(name)
    truth = dcg_score([np.take(user.relevance, GRADES)], [DOCUMENTS["x"]])
    assert expectation(user, lambda log: estimate_dcg(log, [1], bias=user)[0]) == pytest.approx(
        truth
    )
    wrong = expectation(user, lambda log: estimate_dcg(log, [1], bias="perfect")[0])
    assert abs(wrong - truth) > 0.05


def test_documents_that_the_log_could_not_show_are_warned_of():
    log, bias = log_of(np.array([[0, 2, 1]] * 2), [1, 0, 0, 1, 1, 0]), [1, 0.5]
    with pytest.warns(UserWarning, match="1 documents in its top 2 .* 61.3%"):
        found = estimate_dcg(log, [1], bias=bias, cutoff=2)
    assert found.value == pytest.approx(1 / np.log2(3)) and "unsupported" in str(found)
    assert estimate_dcg(log, [-1], bias=bias, cutoff=2).unsupported == 0
    by_id = dict(zip(log.document_ids, estimate_relevance(log, bias=bias), strict=True))
    assert by_id == pytest.approx({"0": 1, "1": np.nan, "2": 1}, nan_ok=True)
    with pytest.warns(UserWarning, match="1 clicks are passed over"):
        estimate_relevance(log, bias=[1])


def test_rankers_of_every_form_and_ties():
    class Rounding:
        def score(self, features):
            return features[:, 0] > 0.3

    log, gains = log_of(np.array([[0, 1, 2]] * 2), [1, 1, 0, 1, 0, 0]), [[1, 0.5, 0]]
    for ranker, scores in (
        (Rounding(), [0, 1, 1]),
        ({"x": 0}, [0, 0, 0]),
        (LinearRanker([-1]), [3, 1, 2]),
    ):
        found = estimate_dcg(log, ranker, bias="perfect", cutoff=2).value
        assert found == pytest.approx(dcg_score(gains, [scores], k=2))


@pytest.mark.parametrize(
    ("name", "n_queries", "length", "bias"),
    [("trust-bias", 5, 3, None), ("pbm", 400, 6, None), ("pbm", 5, 6, "estimate")],
)
def test_the_intervals_cover_the_truth(name, n_queries, length, bias):
    rng, user, n = np.random.default_rng(0), named_user(name), 1500
    relevance = rng.choice(user.relevance, (n_queries, 6))
    x = relevance + rng.normal(0, 0.3, relevance.shape)
    queries, documents = np.indices(x.shape).reshape(2, -1)
    table = {"query": queries, "doc": documents, "x": x.ravel()}
    alpha, beta = user.coefficients(length)
    # An estimated bias is relative to rank 1.
    truth, covered = dcg_score(relevance, x, k=4) * (alpha[0] if bias else 1), []
    for _ in range(300):
        asked = rng.integers(n_queries, size=n)
        lists = np.argsort(rng.random((n, 6)))[:, :length]
        clicks = rng.random(lists.shape) < alpha * relevance[asked[:, None], lists] + beta
        found = estimate_dcg(log_of(lists, clicks, asked, table), [1], bias=bias or user, cutoff=4)
        covered.append(found.low < truth < found.high)
    assert 0.92 <= np.mean(covered) <= 0.985


def log_with_a_bias_for_each_query(rng, n_queries, n, skew):
    popularity = 1 / np.arange(1, n_queries + 1) ** skew
    asked = rng.choice(n_queries, n, p=popularity / popularity.sum())
    relevance, eta = rng.uniform(0.1, 0.9, (n_queries, 4)), rng.uniform(0.3, 1.7, (n_queries, 1))
    lists = np.argsort(rng.random((n, 4)))
    chances = relevance[asked[:, None], lists] / np.arange(1, 5) ** eta[asked]
    return lists, rng.random(lists.shape) < chances, asked


@pytest.mark.filterwarnings("ignore:.*loose")
@pytest.mark.parametrize(("n_queries", "skew"), [(20, 0), (200, 1)])
def test_the_bias_intervals_cover_a_bias_that_differs_between_queries(n_queries, skew):
    rng, covered = np.random.default_rng(0), []
    truth = np.mean(np.arange(1, 5) ** -np.linspace(0.3, 1.7, 1001)[:, None], axis=0)
    for _ in range(100):
        log = log_of(*log_with_a_bias_for_each_query(rng, n_queries, 3000, skew), documents=None)
        low, high = estimate_bias(log).interval
        covered.append(((low < truth) & (truth < high))[1:])
    assert 0.91 <= np.mean(covered) <= 0.985


def test_the_bias_interval_is_that_of_a_jackknife_over_queries():
    lists, clicks, asked = log_with_a_bias_for_each_query(np.random.default_rng(0), 30, 9000, 0)
    found, *without = (
        estimate_bias(log_of(lists[asked != q], clicks[asked != q], asked[asked != q], None))
        for q in range(-1, 30)
    )
    jackknife = np.sqrt(29 * np.log([one.alpha for one in without]).var(axis=0))
    student = 2.045 / 1.96
    assert np.sqrt(np.diag(found.covariance)) == pytest.approx(student * jackknife, rel=0.03)


def exactly_clicked(lists, chances, copies=20):
    """Each list so often that its clicks can be exactly their expectation."""
    clicks = np.arange(copies)[None, :, None] < np.round(copies * chances)[:, None, :]
    return np.repeat(lists, copies, axis=0), clicks


@pytest.mark.filterwarnings("ignore:.*loose")
def test_the_bias_is_exact_on_expected_clicks():
    relevance, examined = np.array([1, 0.5, 0.25]), np.array([0.8, 0.4, 0.2])
    two_rankers = np.array([[0, 1, 2]] * 5 + [[1, 2, 0]])
    log = log_of(*exactly_clicked(two_rankers, relevance[two_rankers] * examined))
    assert estimate_bias(log).alpha == pytest.approx([1, 0.5, 0.25])
    trusting = relevance[two_rankers] * examined + [0.2, 0, 0]
    assert estimate_bias(log_of(*exactly_clicked(two_rankers, trusting))).alpha[1] < 0.45

    orders = np.array([*permutations(range(3)), *[(0, 1, 2)] * 3])
    lists, clicks = exactly_clicked(orders, relevance[orders] * examined)
    policy = np.repeat(["mixed"] * 6 + ["best"] * 3, 20 * 3)
    never_repeated = log_of(lists, clicks, np.arange(len(lists)), None, policy=policy)
    assert estimate_bias(never_repeated, shuffled="mixed").alpha == pytest.approx([1, 0.5, 0.25])
    with pytest.raises(ValueError, match="policies, best, mixed"):
        estimate_bias(never_repeated, shuffled="other")
    with pytest.raises(ValueError, match=r"policies best, mixed, so say which.*--shuffled"):
        estimate_relevance(never_repeated, bias="shuffled")
    never_repeated = replace(never_repeated, features=np.ones((len(never_repeated.pairs), 1)))
    for options in ({"shuffled": "mixed"}, {"bias": "shuffled:mixed"}):
        assert fit(never_repeated, **options).bias.alpha == pytest.approx([1, 0.5, 0.25])
    assert fit(never_repeated, shuffled=True).bias.alpha[1] < 0.45
    with pytest.raises(ValueError, match=r"randomised lists or from several rankers.*--bias"):
        estimate_relevance(never_repeated)


def test_a_rank_without_a_link_is_unknown():
    lists = np.array([[0, 1, 2], [1, 0, 2]])
    log = log_of(*exactly_clicked(lists, np.array([[1, 0.5, 0.5]] * 2), 100))
    with pytest.warns(UserWarning, match="rank 3 is unknown"):
        found = estimate_bias(log)
    assert found.alpha == pytest.approx([1, 0.5, np.nan], nan_ok=True) and "unknown" in str(found)
    assert found.interval[0][1] < 0.5 < found.interval[1][1]


@pytest.mark.parametrize("bias", [[0, 0], [-1], [[1]], "navigational", "nobody", {"a": 1}])
def test_a_wrong_bias_is_refused(bias):
    with pytest.raises(ValueError, match=r"alpha|bias"):
        estimate_relevance(log_of(LISTS, LISTS == 0), bias=bias)
    with pytest.raises(ValueError, match="beta must list 2"):
        Bias([1, 0.5], [0.1])


def test_the_bias_of_pbm_is_found(tmp_path):
    data = toy(sizes=(12,) * 20)
    log = load_log(write_log(data, out=tmp_path / "a", ranker="random", temperature=1), data=data)
    assert estimate_bias(log).alpha == pytest.approx(PBM / PBM[0], rel=0.1)


def test_the_bias_of_pbm_is_found_on_mq2008(mq2008, tmp_path):
    log = load_log(write_log(mq2008, out=tmp_path / "a", ranker="random", shuffle=1), data=mq2008)
    assert estimate_bias(log).alpha == pytest.approx(PBM / PBM[0], rel=0.1)


def test_a_log_of_shown_rows_says_that_it_measures_a_reordering(tmp_path):
    lists, clicks = np.array([[0, 1], [1, 0]]), [[1, 0], [0, 1]]
    in_rows = log_of(lists, clicks, documents=None, x=lists.ravel())
    by_document = log_of(lists, clicks, documents={"doc": [0, 1, 2], "x": [0, 1, 2]})
    for log in (in_rows, by_document):
        found = estimate_dcg(log, [1], bias="perfect")
        assert found.reordering and "only a reordering" in str(found)
        assert len(found) == 4 and pickle.loads(pickle.dumps(found)).lead == found.lead
    assert not estimate_dcg(log_of(lists, clicks), [-1], bias="perfect", cutoff=1).reordering
    data = toy(sizes=(3,) * 5)
    whole = load_log(write_log(data, out=tmp_path / "a", steps=50, ranker="random"), data=data)
    assert "reordering" not in str(estimate_dcg(whole, [1, 0, 0]))


def test_the_lead_over_the_logged_lists_is_taken_at_their_ranks():
    user, second = named_user("pbm"), 1 / np.log2(3)
    gains = np.take(user.relevance, GRADES)
    logged = (gains[LISTS] @ [1, second]).mean()
    found = expectation(user, lambda log: estimate_dcg(log, [1], bias=user).logged.value)
    assert found == pytest.approx(logged)
    # The ranker's third document is the best, but the logged lists have only two ranks.
    found = expectation(user, lambda log: estimate_dcg(log, [1], bias=user).lead.value)
    assert found == pytest.approx(gains[1] + second * gains[2] - logged)
    same = log_of(np.array([[1, 2, 0]] * 3), np.eye(3))
    found = estimate_dcg(same, [1], bias=user)
    assert found.lead == pytest.approx((0, 0, 0, 0)) and found.low < found.high


def test_the_paired_interval_covers_the_true_lead():
    rng, discounts, covered = np.random.default_rng(0), 1 / np.log2(np.arange(4) + 2), []
    relevance = rng.random((30, 4))
    x = relevance + rng.normal(0, 0.3, (30, 4))
    table = {"query": np.repeat(np.arange(30), 4), "doc": np.tile(range(4), 30), "x": x.ravel()}
    truth = ((np.take_along_axis(relevance, np.argsort(-x), 1) - relevance) @ discounts).mean()
    for _ in range(200):
        asked = rng.integers(30, size=300)
        clicks = rng.random((300, 4)) < relevance[asked] * PBM[:4]
        log = log_of(np.tile(range(4), (300, 1)), clicks, asked, table)
        found = estimate_dcg(log, [1], bias="pbm")
        covered.append(found.lead.low <= truth <= found.lead.high)
        assert found.lead.high - found.lead.low < found.high - found.low
    assert 0.91 <= np.mean(covered) <= 0.99
