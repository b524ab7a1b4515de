"""The stored results of formats 3 and 4. Those of earlier formats are in test_revisions.py."""

import shutil
from pathlib import Path

import pytest
from helpers import toy

from ol2r_env.experiments import load_results
from ol2r_env.experiments.request.specs import parse_spec
from ol2r_env.experiments.storage import revisions
from ol2r_env.report import report

STORED = Path(__file__).parent.parent / "stored/results-3"


def test_results_of_format_3_open_with_their_task_and_metrics(tmp_path):
    results = load_results(shutil.copytree(STORED, tmp_path / "results"))
    assert results.metrics == ("online", "offline", "regret", "top")
    assert results.study["datasets"]["arrays"]["fingerprint"] == toy().fingerprint
    assert [row["top"] for row in results.summary()] == pytest.approx([1.075, 0.825])
    assert results.protocol.metric("top").less_is_better
    assert "after 10 queries, user = pbm(eta=2)" in report(results.folder).read_text("utf-8")


def test_their_built_ins_have_the_revisions_that_they_have_today():
    """If the hash of the settings changed, every stored run of a built-in would be done again."""
    study = load_results(STORED).study
    for kind, name, text in (("agent", "Ours", "mgd(m=2)"), ("user", "perfect", "perfect")):
        today = revisions.revision_of(kind, parse_spec(kind, text))
        assert study[f"{kind}s"][name].partition("-")[2] == today.partition("-")[2]


def test_results_of_format_4_open_with_their_tasks_traces_and_verdicts(tmp_path):
    folder = shutil.copytree(STORED.with_name("results-4"), tmp_path / "results")
    card = load_results(folder / "benchmark")
    shares = {row["task"]: row["share"] for row in card.scorecard() if row["agent"] == "Mine"}
    assert shares == pytest.approx(
        {"context mean": 0.02039, "sessions": 0.02039, "mine": 0.31439}, abs=1e-4
    )
    assert "not the official score" in str(card) and card.study["commands"]
    (run,) = card.select(agent="Mine", dataset="mine", run=0).records
    assert run["worst_lists"] and "uniform_win_rate" in run["diagnostic_curves"]
    assert "the winner is good." in str(load_results(folder / "multileave"))
