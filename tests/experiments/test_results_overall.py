import numpy as np
import pytest
from made_up import GRID, failed, results_of, runs

from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.analysis.normalized_scores import Ends, mean_share


def anchors(dataset, low=0.2, high=0.6, **options):
    return runs("random", low, dataset=dataset, **options) + runs(
        "lambdarank", high, dataset=dataset, **options
    )


def offline(results):
    return {row["agent"]: row for row in results.overall() if row["metric"] == "offline"}


def test_shares_by_hand():
    results = results_of(
        anchors("A"),
        runs("mgd", [0.1, 0.3, 0.4, 0.4]),  # -1/4, 1/4, 1/2, 1/2
        anchors("B", 0.1, 0.2, keys=GRID[:2]),
        runs("mgd", 0.2, dataset="B", keys=GRID[:2]),  # 1, 1
    )
    (row,) = offline(results).values()
    assert row["share"] == pytest.approx((0.25 + 1) / 2)
    assert (row["below_random"], row["runs"], row["complete"]) == (1 / 6, 6, True)
    # Only the first fold of A varies: its mean is -1/4 or 1/4, and it weighs a quarter.
    half = 1 / 16 * 4.30265 / 1.95996  # B has no noise, so only A's 2 degrees of freedom count.
    assert (row["low"], row["high"]) == pytest.approx((0.625 - half, 0.625 + half), abs=1e-5)


def test_a_hard_fold_is_not_below_random():
    results = results_of(
        anchors("A", [0.1, 0.1, 0.5, 0.5], [0.3, 0.3, 0.7, 0.7]), runs("mgd", [0.2, 0.2, 0.6, 0.6])
    )
    row = offline(results)["mgd"]
    assert (row["share"], row["low"], row["below_random"]) == pytest.approx((0.5, 0.5, 0))


def test_users_who_share_their_seeds_add_no_certainty():
    keys = [(1, run) for run in range(9)]
    scores = list(np.random.default_rng(0).uniform(0.2, 0.6, 9))
    groups = [
        anchors("A", user=user, keys=keys) + runs("mgd", scores, user, keys=keys) for user in "abc"
    ]
    one, three = (offline(results_of(*groups[:count]))["mgd"] for count in (1, 3))
    assert (one["low"], one["high"]) == pytest.approx((three["low"], three["high"]))


def test_an_agent_that_lacks_a_data_set_or_a_run_is_marked():
    results = results_of(
        *(anchors(name) + runs("mgd", 0.3, dataset=name) for name in "AB"),
        runs("dbgd", 0.5) + failed("dbgd", dataset="B"),
        runs("cps", 0.5) + runs("cps", 0.5, dataset="B", keys=GRID[:3]),
    )
    flags = {agent: row["complete"] for agent, row in offline(results).items()}
    assert flags == {"mgd": True, "dbgd": False, "cps": False}
    page = results._repr_html_()
    assert page.index("All data sets") < page.index("Online score")
    assert "<b>0.75</b>" not in page and "0.75 [0.75, 0.75] †" in str(results)


def test_what_has_no_scale_is_named():
    good = anchors("A") + runs("mgd", 0.3)
    unanchored = runs("mgd", 0.9, dataset="B")
    with pytest.warns(UserWarning, match=r"B \(perfect\).*--agents random,lambdarank"):
        assert offline(results_of(good, unanchored))["mgd"]["share"] == pytest.approx(0.25)
    flat = results_of(good, unanchored, anchors("B", 0.5, 0.5))
    with pytest.warns(UserWarning, match=r"does not beat random there: B"):
        assert offline(flat)["mgd"]["datasets"] == 1
    assert "does not beat random there: B" in str(flat)
    bare = results_of(runs("mgd", 0.3), unanchored)
    with pytest.raises(ValueError, match="--agents random,lambdarank"):
        bare.overall()
    assert "--agents random,lambdarank" in str(bare)
    with pytest.warns(UserWarning, match="rests on incomplete runs"):
        results_of(anchors("A", keys=GRID[:3]), runs("mgd", 0.3)).overall()


def test_the_anchors_are_found_under_other_names():
    groups = runs("Floor", 0.2), runs("Sky", 0.6), runs("mgd", 0.3)
    results = results_of(*groups, specs={"Floor": "random", "Sky": "lambdarank", "mgd": "mgd"})
    assert {a: row["share"] for a, row in offline(results).items()} == {"mgd": pytest.approx(0.25)}


@pytest.mark.parametrize(("keys", "kind"), [(GRID[::2], "across folds"), (GRID[:1], "none")])
def test_single_runs(keys, kind):
    scores = [0.3, 0.5][: len(keys)]
    row = offline(results_of(anchors("A", keys=keys), runs("mgd", scores, keys=keys)))["mgd"]
    assert row["interval"] == kind and (row["low"] < row["high"]) == (kind != "none")


@pytest.mark.parametrize("n_runs", [1, 3])
@pytest.mark.parametrize(
    ("share", "luck", "noises"),
    [
        # The online scores of one seed share its queries, so they rise and fall together.
        pytest.param(0.4, 0.03, (0.015, 0.015, 0.01), id="a learner online"),
        pytest.param(0.85, 0.0, (0.012, 0.0, 0.008), id="a learner offline"),
        pytest.param(0.5, 0.0, (0.0, 0.0, 0.008), id="an untrained ranker offline"),
    ],
)
def test_the_interval_covers_the_true_share(monkeypatch, share, luck, noises, n_runs):
    monkeypatch.setattr(statistics, "_RESAMPLES", 1000)
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        scores, ends = {}, {}
        for dataset, span in (("A", 0.2), ("B", 0.1)):
            shared = 0.3 + rng.normal(0, 0.03, (5, 1)) + rng.normal(0, luck, (5, n_runs))
            own, low, high = (
                {fold: dict(enumerate(row)) for fold, row in enumerate(table.tolist())}
                for level, noise in zip((share, 0, 1), noises, strict=True)
                for table in [shared + level * span + rng.normal(0, noise, (5, n_runs))]
            )
            scores[dataset, "user"], ends[dataset, "user"] = own, Ends(low, high)
        row = mean_share(scores, ends)
        covered.append(row["low"] < share < row["high"])
    assert 0.93 <= np.mean(covered) <= 0.97
