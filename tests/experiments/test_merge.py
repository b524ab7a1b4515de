"""Joining results folders."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import cli, lines_of, toy

from ol2r_env import registry
from ol2r_env.experiments import load_results, merge, multileave, tune

STORED = Path(__file__).parent.parent / "stored"


def test_folders_of_array_jobs_join_to_the_whole_study(run, tmp_path):
    whole = run(agents="dbgd,Ours=mgd(m=2)", folds=[1, 2], out=None)
    run(agents="dbgd", folds=[1, 2], out=tmp_path / "a", save_agents=True)
    run(agents="dbgd,Ours=mgd(m=2)", folds=[1], out=tmp_path / "b")
    run(agents="Ours=mgd(m=2),own_agents:Flaky", folds=[1, 2], out=tmp_path / "c")
    parts = [tmp_path / name for name in "abc"]
    for _ in range(2):
        joined = merge(*parts, out=tmp_path / "all", agents="dbgd,mgd(m=2)")
    assert joined.runs() == whole.runs() and not joined.failures
    assert list(joined.study["agents"]) == ["dbgd", "Ours"]
    assert len(lines_of(tmp_path / "all/runs.jsonl")) == 4
    assert joined.agent("dbgd", fold=2).weights.tolist() == joined.records[1]["weights"]

    run(agents="dbgd,Ours=mgd(m=2)", folds=[1, 2], out=tmp_path / "all")
    assert len(lines_of(tmp_path / "all/runs.jsonl")) == 4
    result = cli("merge", *parts, "--out", tmp_path / "with failures")
    assert result.exit_code == 0 and load_results(tmp_path / "with failures").failures


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"skip_empty": True}, r"skip_empty is False in .*a and True in .*b"),
        ({"seed": 3}, "seed is 0 in"),
        ({"data": toy(seed=1)}, "the data of arrays is different"),
        ({"agents": "dbgd=mgd"}, "the agent dbgd has the version or code"),
        ({"users": "perfect=pbm"}, "the user perfect has the version or code"),
        ({"metrics": "regret"}, "metrics is"),
    ],
)
def test_what_differs_is_named_and_nothing_is_written(run, tmp_path, changes, message):
    run(folds=[1], out=tmp_path / "a")
    run(folds=[2], out=tmp_path / "b", **changes)
    before = lines_of(tmp_path / "a/runs.jsonl")
    for out in ("c", "a"):
        with pytest.raises(ValueError, match=message):
            merge(tmp_path / "a", tmp_path / "b", out=tmp_path / out)
    assert not (tmp_path / "c").exists() and lines_of(tmp_path / "a/runs.jsonl") == before


def test_two_versions_of_an_agent_are_refused_unless_it_is_left_out(run, tmp_path, monkeypatch):
    run(agents="dbgd,mgd", folds=[1], out=tmp_path / "a")
    monkeypatch.setitem(registry.AGENTS, "dbgd", registry.AGENTS["dbgd"]._replace(version=2))
    run(agents="dbgd,mgd", folds=[2], out=tmp_path / "b")
    with pytest.raises(ValueError, match=r"dbgd has the version or code v1-.* and v2-"):
        merge(tmp_path / "a", tmp_path / "b", out=tmp_path / "c")
    assert len(merge(tmp_path / "a", tmp_path / "b", out=tmp_path / "c", agents="mgd").records) == 2
    with pytest.raises(ValueError, match="agent must be one of dbgd, mgd"):
        merge(tmp_path / "a", out=tmp_path / "d", agents="nsgd")


def test_runs_that_were_concatenated_by_hand_are_refused(run, tmp_path):
    run(folds=[1], out=tmp_path / "a")
    run(folds=[2], out=tmp_path / "b", skip_empty=True)
    with (tmp_path / "a/runs.jsonl").open("a") as file:
        file.write((tmp_path / "b/runs.jsonl").read_text())
    with pytest.raises(ValueError, match=r"other settings or data.*ol2r merge"):
        load_results(tmp_path / "a")


def test_a_folder_of_release_0_2_joins_one_of_today(run, tmp_path):
    shutil.copytree(STORED / "results-2-released/compare", tmp_path / "old")
    run(agents="nsgd,Ours=mgd(m=9)", folds=[2], out=tmp_path / "new")
    joined = merge(tmp_path / "old", tmp_path / "new", out=tmp_path / "all", agents="nsgd,Ours")
    assert [(row["agent"], row["runs"]) for row in joined.summary()] == [("nsgd", 2), ("Ours", 2)]


def test_tuned_folders_join_with_their_trials_unless_the_grids_differ(tmp_path, no_report):
    request = {"runs": 1, "steps": 20, "jobs": 1}
    for name, fold, grid in (("a", 1, "0.1,1"), ("b", 2, "0.1,1"), ("c", 3, "0.1,2")):
        tune(
            toy(),
            "pdgd",
            "perfect",
            grid=f"alpha={grid}",
            folds=fold,
            out=tmp_path / name,
            **request,
        )
    assert len(merge(tmp_path / "a", tmp_path / "b", out=tmp_path / "all").grid()) == 4
    assert len(load_results(tmp_path / "all/validation").records) == 4
    with pytest.raises(ValueError, match="pdgd was tuned over different grids"):
        merge(tmp_path / "a", tmp_path / "c", out=tmp_path / "other")


def test_a_fold_that_was_tuned_to_two_choices_is_refused(tmp_path, no_report):
    request = {"grid": "alpha=0,1", "folds": 1, "runs": 1, "steps": 20, "jobs": 1}
    (run,) = tune(toy(), "pdgd", "perfect", out=tmp_path / "a", **request).records
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (other,) = set(run["grid"]) - {run["chosen"]}
    (tmp_path / "b/runs.jsonl").write_text(json.dumps(run | {"run": 1, "chosen": other}))
    with pytest.raises(ValueError, match="on fold 1 of arrays, pdgd has the choice alpha="):
        merge(tmp_path / "a", tmp_path / "b", out=tmp_path / "all")
    assert not (tmp_path / "all").exists()


def test_a_saved_agent_is_kept_though_an_earlier_folder_has_that_run_unsaved(run, tmp_path):
    bare = run(folds=[1], out=tmp_path / "bare").folder
    full = run(folds=[1], out=tmp_path / "full", save_agents=True)
    for merged in (merge(bare, full.folder, out=tmp_path / "new"), merge(full.folder, out=bare)):
        assert len(merged.records) == 1
        assert merged.agent().weights.tolist() == full.agent().weights.tolist()


def test_multileave_folders_of_two_releases_join(tmp_path, no_report):
    old = STORED / "results-2-released/multileave"
    request = {"users": "perfect", "folds": [1], "runs": 2, "steps": 20, "jobs": 1}
    new = multileave(toy(), out=tmp_path / "new", **request)
    merged = merge(old, new.folder, out=tmp_path / "both")
    assert len(merged.records) == len(load_results(old).records) + 4
    assert merged.names("method") == ["team-draft", "probabilistic", "sosm", "ppm"]
