import pickle
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import toy
from made_up import GRID, failed, results_of, runs

from ol2r_env.experiments import compare, load_results

STORED = Path(__file__).parent.parent / "stored/results-1"


def complete(rows):
    return {(row["agent"], row["complete"]) for row in rows}


@pytest.mark.parametrize(
    "lacking",
    [
        [runs("dbgd", 0.9, keys=GRID[:2]), failed("dbgd", GRID[2:])],
        [runs("dbgd", 0.9, keys=GRID[:3])],
    ],
    ids=["failed", "interrupted"],
)
def test_every_table_says_which_cells_lack_runs(lacking):
    results = results_of(runs("mgd", 0.4, weights=[1, 2]), *lacking)
    for rows in (results.runs(), results.summary(), results.curves()):
        assert complete(rows) == {("mgd", True), ("dbgd", False)}
    assert complete(results.tests()) == {("dbgd", False)}
    assert complete(results.tests("dbgd")) == {("mgd", False)}
    assert all(row["complete"] for row in results.select(fold=1).summary())


def test_equal_counts_of_different_runs_are_not_complete():
    results = results_of(runs("mgd", 0.4, keys=GRID[:2]), runs("dbgd", 0.5, keys=GRID[2:]))
    assert complete(results.summary()) == {("mgd", False), ("dbgd", False)}
    assert results.tests() == []


def test_cells_are_compared_across_users_but_not_across_data_sets():
    results = results_of(
        runs("mgd", 0.4),
        runs("mgd", 0.4, "navigational", keys=GRID[:2]),
        runs("mgd", 0.4, dataset="B", keys=GRID[:1]),
    )
    assert [row["complete"] for row in results.summary()] == [True, False, True]


def test_a_run_that_failed_for_every_agent_is_missed():
    results = results_of(runs("mgd", 0.4, keys=GRID[:3]), failed("mgd", GRID[3:]))
    (row,) = results.summary()
    assert (row["runs"], row["failed"], row["complete"]) == (3, 1, False)


def test_select_takes_the_failures_that_fit():
    results = results_of(runs("mgd", 0.4), failed("dbgd"))
    assert results.select(agent="mgd").failures == []
    assert len(results.select(agent="dbgd", fold=2).failures) == 2
    assert len(results.select(supervised=False).failures) == 4
    assert repr(results) == "Results(4 runs, 4 failed, folder=None)"
    assert pickle.loads(pickle.dumps(results)) == results


def test_the_baseline_is_the_studys_and_can_be_named_by_its_spec():
    groups = runs("mgd", 0.4), runs("Ours", 0.5), runs("dbgd", 0.3)
    results = results_of(*groups, baseline="dbgd", specs={"Ours": "mgd(m=9)"})
    assert results.tests()[0]["baseline"] == "dbgd"
    assert results.select(agent=["mgd", "Ours"]).tests()[0]["baseline"] == "mgd"
    assert results.tests("MGD( m=9 )")[0]["baseline"] == "Ours"
    with pytest.raises(ValueError, match="baseline must be one of mgd, Ours, dbgd"):
        results.tests("Theirs")


def test_marks_are_a_column_only_if_there_are_any():
    plain = runs("mgd", 0.4)
    assert "marks" not in results_of(plain).runs()[0]
    results = results_of(plain, runs("ips", 0.5, marks=["warm start", "told the bias"]))
    for rows in (results.runs(), results.summary(), results.curves()):
        assert [rows[0]["marks"], rows[-1]["marks"]] == ["", "warm start; told the bias"]


def test_weights_have_their_features_names():
    results = results_of(runs("mgd", 0.4, keys=GRID[:1], weights=[0.5, -2]), runs("ppo", 0.3))
    assert [(row["feature"], row["weight"]) for row in results.weights()] == [("1", 0.5), ("2", -2)]
    results.study["datasets"]["A"]["feature_names"] = ["bm25", "run"]
    assert [(row["feature"], row["run"]) for row in results.weights()] == [("bm25", 0), ("run", 0)]


def test_an_agent_is_loaded_from_the_one_run_that_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("ol2r_env.experiments.storage.saved.load", lambda _, run: run["offline"])
    unsaved = results_of(runs("mgd", [0.1, 0.2, 0.3, 0.4]), failed("dbgd", GRID[:1]))
    results = replace(unsaved, folder=tmp_path)
    assert results.agent("MGD", fold=2, run=0) == 0.3
    for arguments, message in [
        ({"agent": "mgd"}, "4 runs fit; choose fold from 1, 2 and run from 0, 1"),
        ({"agent": "mgd", "fold": 3}, "no run has fold 3; choose fold from 1, 2"),
        ({"agent": "pdgd"}, "agent must be one of mgd, dbgd"),
        ({"agent": "dbgd"}, "that run failed: RuntimeError"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.agent(**arguments)
    with pytest.raises(ValueError, match="save_agents"):
        unsaved.agent("mgd", fold=1, run=0)


def test_data_frames(monkeypatch):
    pytest.importorskip("pandas")
    results = results_of(runs("mgd", [0.1, 0.2, 0.3, 0.4]), failed("dbgd"))
    assert results.to_frame().offline.mean() == pytest.approx(0.25)
    assert list(results.to_frame("curves").step) == [0, 10, 20]
    assert len(results.to_frame("failures")) == 4
    with pytest.raises(ValueError, match="table must be one of runs"):
        results.to_frame("select")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results.to_frame()


def test_released_results_open_with_their_rows():
    results = load_results(STORED)
    assert results.runs()[0]["online"] == 13.00244616706142
    assert all(row["complete"] for row in results.summary())
    assert results.weights() == results.failures == []


def test_a_real_failure_is_printed():
    results = compare(toy(), "mgd,own_agents:Flaky", "perfect", runs=1, steps=10, jobs=1)
    assert results.failures and complete(results.summary()) >= {("own_agents:Flaky", False)}
    assert "odd seed" in str(results)


@pytest.mark.parametrize(
    "call",
    [lambda r: r.select(data="A"), lambda r: r.names("data"), lambda r: r.find("data", "A")],
)
def test_an_unknown_column_is_refused_with_the_known_ones(call):
    with pytest.raises(ValueError, match="column must be one of dataset, user, agent"):
        call(results_of(runs("mgd", 0.4)))


def test_a_selection_takes_any_spelling_and_warns_of_none():
    results = results_of(runs("mgd", 0.4), runs("ppo", 0.3))
    assert results.select(agent="MGD").names("agent") == ["mgd"]
    with pytest.warns(UserWarning, match="nothing is selected: the agents are mgd, ppo"):
        assert not results.select(agent="mdg").records
