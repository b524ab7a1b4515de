"""What release 0.3 itself wrote opens, and extends without repeating a run."""

import csv
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stored_code
from helpers import lines_of

from ol2r_env.experiments import benchmark, compare, load_results, multileave
from ol2r_env.experiments.suite import versions

STORED = Path(__file__).parent.parent / "stored"
DATA = "Synthetic(queries=30,documents=12,features=4,intents=2)"

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def copied(tmp_path):
    return lambda name: shutil.copytree(STORED / "results-3-released" / name, tmp_path / name)


def assert_stored_scorecard(results):
    with (STORED / "results-3-released/benchmark/scorecard.csv").open() as file:
        _, *expected = csv.reader(file)
    rows = [list(row.values()) for row in results.scorecard()]
    assert [row[:2] for row in rows] == [row[:2] for row in expected]
    numbers = np.array([row[2:] for row in expected], float)
    np.testing.assert_allclose([row[2:] for row in rows], numbers, atol=1e-9)
    assert ["generated mean", "Mine"] in [row[:2] for row in rows]


def test_a_benchmark_keeps_its_scorecard_and_its_suite_when_a_newer_one_comes(copied, monkeypatch):
    first = versions.SUITES[1]
    tasks = first.tasks | {"another": replace(first.tasks["basic"], user="perfect")}
    monkeypatch.setitem(versions.SUITES, 99, replace(first, version=99, tasks=tasks, steps=7))
    folder = copied("benchmark")
    before = lines_of(folder / "runs.jsonl")
    assert_stored_scorecard(load_results(folder))
    assert_stored_scorecard(benchmark("Mine=pdgd(alpha=0.5)", out=folder, data_dir=folder))
    assert lines_of(folder / "runs.jsonl") == before

    benchmark("feature-sum", tasks="basic", out=folder, jobs=1)
    assert len(lines_of(folder / "runs.jsonl")) == len(before) + 10


def test_a_benchmark_of_an_unknown_suite_is_refused(copied, monkeypatch):
    monkeypatch.delitem(versions.SUITES, 1)
    with pytest.raises(ValueError, match="version 1 of the suite, of a newer ol2r"):
        load_results(copied("benchmark")).scorecard()


def test_a_study_with_a_task_and_own_code_extends(copied):
    folder = copied("tasks")
    old, before = load_results(folder), lines_of(folder / "runs.jsonl")
    assert old.metrics == ("online", "offline", "unseen", "top", "top-offline", "returns")
    new = compare(
        DATA,
        {"Ours": "pdgd(alpha=0.5)", "Keeper": stored_code.Keeper},
        "navigational",
        folds=1,
        runs=3,
        steps=30,
        traffic="zipf",
        scramble=True,
        discount=1,
        changes={10: {"user": "pbm(eta=2)"}, 20: {"label": 2}},
        metrics=stored_code.METRICS,
        wrappers=[stored_code.Halved],
        save_agents=True,
        out=folder,
        jobs=1,
    )
    after = lines_of(folder / "runs.jsonl")
    assert after[:4] == before and len(after) == 6
    assert new.select(run=[0, 1]).records == old.records


def test_its_saved_agents_open_even_with_the_environment_that_they_kept(copied):
    results = load_results(copied("tasks"))
    assert results.agent("Ours", run=0).weights.any()
    keeper = results.agent("Keeper", run=0)
    observation, _ = keeper.env.reset()
    assert observation["features"].shape[1] == 4
    assert len(keeper.env.step(np.arange(10))[4]["clicks"]) == 10


def test_a_study_of_named_rankers_extends(copied):
    folder = copied("multileave")
    before, old = lines_of(folder / "runs.jsonl"), load_results(folder)
    assert "there is no verdict" in str(old) and "on these queries only" in str(old)
    assert all(row["preference_ci"] >= 0 for row in old.preferences())
    rankers = {"a": [1, 0, 0, 0], "b": [0, 1, 0, 0]}
    request = {"folds": 1, "runs": 3, "steps": 30, "out": folder, "jobs": 1}
    with pytest.raises(ValueError, match=r"the rankers of .* are named"):
        swapped = dict(zip("ba", rankers.values(), strict=True))
        multileave(DATA, "team-draft,ppm", "perfect", rankers=swapped, **request)
    results = multileave(DATA, "team-draft,ppm", "perfect", rankers=rankers, **request)
    after = lines_of(folder / "runs.jsonl")
    assert after[:4] == before and len(after) == 6
    assert {row["ranker"] for row in results.standings()} == {"a", "b"}


def test_a_fitted_model_scores_as_it_did():
    model = pickle.loads((STORED / "fitted-3/model.pickle").read_bytes())
    expected = [0.34491514, 0.4464357, -0.52462147, -0.14488781]
    assert model.score(np.eye(4)) == pytest.approx(expected)
    assert model.fitted_on == (("1", "2", "3", "4"), True)
    assert model.bias.alpha[:2] == pytest.approx([0.68, 0.61])
