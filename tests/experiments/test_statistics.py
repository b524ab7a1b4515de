import numpy as np
import pytest
from helpers import toy
from scipy import stats

from ol2r_env.experiments import compare
from ol2r_env.experiments.analysis import statistics


def test_holm_by_hand():
    adjusted = statistics.holm([0.01, 0.04, np.nan, 0.03, 0.005])
    np.testing.assert_allclose(adjusted, [0.03, 0.06, np.nan, 0.06, 0.02])


@pytest.mark.parametrize("folds", [[1] * 5, [1, 2, 3, 4, 5]])
def test_without_strata_the_interval_is_students(folds):
    values = [1.0, 4.0, 2.0, 8.0, 5.0]
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert statistics.half_width(values, folds) == pytest.approx((high - low) / 2)


def test_intervals_cover_the_mean_of_fixed_folds_95_times_in_100():
    folds = np.repeat(np.arange(5), 3)
    values = 10.0 * folds[:, None] + np.random.default_rng(0).normal(size=(15, 20_000))
    covered = np.abs(values.mean(axis=0) - 20) < statistics.half_width(values, folds)
    assert covered.mean() == pytest.approx(0.95, abs=0.006)


def test_single_runs_and_equal_runs():
    assert np.isnan([statistics.half_width([1.0], [1]), statistics.paired_p([1.0])]).all()
    assert statistics.paired_p([0, 0, 0]) == 1 and statistics.paired_p([2, 2, 2]) == 0


def test_the_tables_agree_with_scipy():
    results = compare(toy(), "dbgd,mgd,pdgd", "perfect", runs=2, steps=40, jobs=1)

    def scores(agent, metric):
        return [run[metric] for run in results.runs() if run["agent"] == agent]

    for row in results.summary():
        assert row["online"] == pytest.approx(np.mean(scores(row["agent"], "online")))
        assert row["offline_std"] == pytest.approx(stats.tstd(scores(row["agent"], "offline")))
    tests = results.tests()
    for test in tests:
        expected = stats.ttest_rel(
            scores(test["agent"], test["metric"]), scores("mgd", test["metric"])
        )
        assert test["p"] == pytest.approx(expected.pvalue)
    assert min(t["p_holm"] for t in tests) == pytest.approx(4 * min(t["p"] for t in tests))
    assert {test["agent"] for test in results.tests("pdgd")} == {"dbgd", "mgd"}
    assert results.curves()[-1]["online"] == pytest.approx(
        results.summary()[-1]["online"], abs=1e-6
    )


def test_the_bootstrap_is_as_wide_as_students_interval_of_its_strata():
    strata = np.random.default_rng(0).normal(10 * np.arange(25)[:, None], size=(25, 3))
    low, high = statistics.bootstrap_error(strata)
    error = np.sqrt(3 * strata.var(axis=1, ddof=1).sum())
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 50) * error, rel=0.04)
    assert (high + low) / 2 == pytest.approx(0, abs=0.1 * error)


def test_the_bootstrap_covers_the_truth_with_few_runs(monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 1000)
    samples = np.random.default_rng(0).normal(size=(1000, 2, 5))
    errors = zip(samples.sum(axis=(1, 2)), map(statistics.bootstrap_error, samples), strict=True)
    covered = [total + low < 0 < total + high for total, (low, high) in errors]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_the_mean_of_data_sets_of_unequal_noise_is_covered_too(monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 1000)
    samples = np.random.default_rng(0).normal(size=(1500, 4, 1, 5))
    samples[:, 0] *= 10  # Pooled degrees of freedom would be 16, where there are hardly over 4.
    errors = [statistics.bootstrap_error(*datasets) for datasets in samples]
    totals = samples.sum(axis=(1, 2, 3))
    covered = [
        total + low < 0 < total + high for total, (low, high) in zip(totals, errors, strict=True)
    ]
    assert np.mean(covered) == pytest.approx(0.945, abs=0.02)
