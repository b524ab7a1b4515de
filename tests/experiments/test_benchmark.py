"""The benchmark: its tasks, its scorecard, and the shipped scores of the reference agents."""

import csv
import importlib
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, lines_of, toy
from matplotlib.figure import Figure
from own_agents import Plain
from scipy import stats

from ol2r_agents import FeatureSum
from ol2r_env import load_dataset, registry
from ol2r_env.experiments import benchmark, load_results, merge
from ol2r_env.experiments.commands.benchmark import plan_benchmark
from ol2r_env.experiments.request.specs import parse_spec
from ol2r_env.experiments.storage import revisions
from ol2r_env.experiments.suite.run import TaskRun, _scrambled
from ol2r_env.experiments.suite.scorecard import MEAN_GENERATED, Scorecard, scores_of
from ol2r_env.experiments.suite.versions import suite_of
from ol2r_env.report import report, scorecard_pictures
from ol2r_env.report.scorecard import card_of
from ol2r_env.report.sections import sections
from ol2r_env.report.view import View

SUITE = suite_of(1)
STALE = "the shipped scores are stale: run python benchmarks/references.py"


@pytest.fixture(scope="module")
def shipped():
    return Scorecard.of_references(SUITE)


def test_the_shipped_scores_are_of_todays_versions(shipped):
    found = SUITE.shipped
    assert (found["suite"], found["simulator"]) == (SUITE.version, registry.SIMULATOR_VERSION), (
        STALE
    )
    for name, agent in found["agents"].items():
        spec = parse_spec("agent", agent["spec"])
        assert agent["revision"] == revisions.revision_of("agent", spec), f"{name}: {STALE}"
        assert len(agent["grid"]) == 6 and agent["spec"] == max(
            agent["grid"], key=agent["grid"].get
        )
    for name, revision in found["users"].items():
        assert revision == revisions.revision_of("user", parse_spec("user", name)), STALE
    assert set(SUITE.tasks) < set(shipped.rows), STALE
    wanted = "nsgd mgd dbgd pdgd neural-pdgd pairrank cascade-lin-ucb dla slot-ppo dqn bayes-rank"
    assert set(shipped.references) == {*wanted.split(), "pdgd-table"}


# Each task and each agent is repeated. The two ends of the scale must come out exactly, which holds
# the task, and so must the agents whose steps are discrete. Another processor or compiler rounds
# otherwise, which sends the others along another path, so they need only come close. Their exact
# behaviour is held by their versions.
SAMPLE = [
    ("basic", "nsgd", 0.15),
    ("basic", "slot-ppo", 0.08),
    ("noisy", "mgd", 1e-5),
    ("noisy", "dqn", 0.08),
    ("position-bias", "dla", 0.05),
    ("trust-bias", "dbgd", 1e-5),
    ("new-queries", "pairrank", 0.05),
    ("head-queries", "pdgd-table", 0.05),
    ("wide", "pdgd", 0.05),
    ("deep", "cascade-lin-ucb", 0.05),
    ("non-linear", "neural-pdgd", 0.05),
    ("drift", "bayes-rank", 0.05),
    ("late", "pdgd", 0.05),
    ("MQ2008", "pdgd", 0.05),
    ("OHSUMED", "pdgd", 0.05),
    ("ClueWeb09", "pdgd", 0.05),
]


@pytest.mark.parametrize(("task", "agent", "tolerance"), SAMPLE)
def test_a_shipped_run_repeats(shipped, request, task, agent, tolerance):
    if task in SUITE.real and not (request.getfixturevalue("letor") / task).exists():
        pytest.skip(f"needs real data: {task} under OL2R_DATA")
    if ".rl:" in registry.AGENTS[agent].entry_point:
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    plan = plan_benchmark(SUITE, f"{agent}={SUITE.references[agent]}", task, SUITE.seed)
    assert plan.datasets[task].fingerprint == SUITE.shipped["fingerprints"][task], STALE
    jobs = [job for job in plan.jobs if (job.fold, job.run) == (1, 1)]
    records = [job.identity | TaskRun(plan.protocol)(job, plan.dataset) for job in jobs]
    assert len(records) == 3
    for row, by_agent in scores_of(SUITE, records).items():
        for name, scores in by_agent.items():
            of_anchors = 1e-5 if task in SUITE.generated else 0.02
            allowed = tolerance if name == agent else of_anchors
            expected = shipped.scores[row][name][1][1]
            assert scores[1][1] == pytest.approx(expected, abs=allowed), STALE


def test_each_task_tells_the_reference_agents_apart(shipped):
    for task in SUITE.tasks:
        shares = [share for (row, _), share in shipped.shares.items() if row == task]
        assert max(x["low"] for x in shares) > min(x["high"] for x in shares) + 0.1, task


def test_the_command_scores_an_own_agent_and_resumes(tmp_path):
    options = ("--agents", "Mine=pdgd(alpha=0.5)", "--tasks", "drift,basic", "--jobs", "1")
    result = cli("benchmark", *options, "--out", tmp_path)
    assert result.exit_code == 0 and "generated data: basic, drift" in result.stdout
    assert " of 12" in result.stdout and "generated mean" not in result.stdout
    with (tmp_path / "scorecard.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["task", "agent", "share", "low", "high"] and len(rows) == 2 * 13

    results = load_results(tmp_path)
    own, low, high = (
        np.array([run["online"] for run in results.select(dataset="basic", agent=name).records])
        for name in ("Mine", "random", "ceiling")
    )
    span = high.mean() - low.mean()
    assert float(rows[0][2]) == pytest.approx((own.mean() - low.mean()) / span, abs=1e-5)
    assert len(set(high)) == 10  # Each run has its own data.
    card = Scorecard.of(results.study, results.records)
    rival = 1000 * np.array(list(card.scores["basic"]["nsgd"][1].values()))
    (test,) = (x for x in card.tests("Mine") if (x["task"], x["reference"]) == ("basic", "nsgd"))
    assert test["difference"] == pytest.approx((own - rival).mean() / span, abs=1e-5)
    assert 0.99 <= test["p_holm"] / stats.ttest_rel(own, rival).pvalue <= 12.1

    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("The scorecard of Mine") < page.index("All agents") and "▲" in page
    assert (tmp_path / "figures/one-column/scorecard.pdf").exists()
    before = lines_of(tmp_path / "runs.jsonl")
    assert benchmark("Mine=pdgd(alpha=0.5)", tasks="basic", out=tmp_path).scorecard()
    assert lines_of(tmp_path / "runs.jsonl") == before


def test_an_agent_that_cannot_do_a_task_has_no_score_there_and_no_mean(tmp_path, no_report):
    plan = plan_benchmark(
        replace(SUITE, runs=2), {"Mine": Plain, "pdgd": "pdgd"}, None, 5, tmp_path
    )
    assert list(plan.datasets) == list(SUITE.generated)
    assert list(plan.study["unsuited"]["Mine"]) == ["late"] and not plan.study["unsuited"]["pdgd"]
    records = [job.identity | TaskRun(plan.protocol)(job, plan.dataset) for job in plan.jobs]
    card = Scorecard.of(plan.study | {"specs": {"Mine": "", "pdgd": "pdgd"}}, records)
    assert not card.references  # With another seed, the tasks are new.
    assert {row for row in card.rows if (row, "Mine") not in card.shares} == {
        "late",
        MEAN_GENERATED,
    }
    shares = [card.shares[task, "pdgd"]["share"] for task in SUITE.generated]
    assert card.shares[MEAN_GENERATED, "pdgd"]["share"] == pytest.approx(np.mean(shares))

    results = benchmark({"Mine": Plain}, tasks="late", jobs=1)
    assert "No score on late: Mine cannot take late clicks" in str(results)
    assert "without any run so far" not in str(results)
    assert "Mine" not in {row["agent"] for row in results.scorecard()}


def test_an_agent_that_fails_has_no_score(no_report):
    results = benchmark("own_agents:Flaky", tasks="basic", jobs=1)
    assert results.failures and "some runs failed" in str(results)
    assert "own_agents:Flaky" not in {row["agent"] for row in results.scorecard()}


def test_workers_and_merged_folders_give_the_same_scorecard(tmp_path, no_report):
    whole = benchmark("dbgd", tasks="drift,late", jobs=1).scorecard()
    for task in ("drift", "late"):
        benchmark("dbgd", tasks=task, jobs=2, out=tmp_path / task)
    assert merge(tmp_path / "drift", tmp_path / "late", out=tmp_path / "all").scorecard() == whole
    assert {"dbgd", "dbgd (reference)"} < {row["agent"] for row in whole}


@pytest.fixture(scope="module")
def other_seed(tmp_path_factory):
    """Three agents on one task, with a seed for which no scores ship."""
    agents = {
        "a": "dbgd",
        "b": "feature-sum",
        "A name that is too long for a picture": "lambdarank",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ol2r_env.experiments.Results.write_report", lambda *_: None)
        return benchmark(agents, tasks="basic", seed=3, jobs=1, out=tmp_path_factory.mktemp("out"))


def test_an_interrupted_task_gives_no_score(other_seed):
    stopped = replace(other_seed, records=[run for run in other_seed.records if run["run"] < 4])
    assert stopped.scorecard() == [] and "There is no scorecard" in str(stopped)
    assert [part.texts[0][:21] for part in sections(View.of(stopped))] == ["There is no scorecard"]


def test_a_selection_shows_its_own_agents_or_says_what_it_lacks(other_seed):
    assert "There is no scorecard" in str(other_seed.select(agent="a"))
    text = str(other_seed.select(agent=["a", "random", "ceiling"]))
    assert "The scorecard of a" in text and "The scorecard of b" not in text


def test_merging_some_agents_keeps_the_ends_of_the_scale(other_seed, tmp_path, no_report):
    (row,) = merge(other_seed.folder, out=tmp_path, agents="a").scorecard()
    assert row | {"marks": ""} == other_seed.scorecard()[0]


@pytest.mark.parametrize("option", [{"runs": 2}, {"folds": 1}, {"baseline": "b"}, {"unit": "fold"}])
def test_an_option_that_the_scorecard_would_ignore_is_refused(other_seed, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} cannot apply to a benchmark"):
        report(other_seed.folder, **option)


def test_an_agent_that_saw_labels_is_marked_and_never_the_best(other_seed):
    a, b, supervised = other_seed.scorecard()
    assert supervised["share"] > a["share"] > b["share"] and supervised["marks"] == "supervised"
    (bold,) = (line for line in other_seed._repr_html_().splitlines() if "<b>" in line)
    assert ">a</td>" in bold

    figure = Figure()
    scorecard_pictures.grid(*card_of(View.of(other_seed)), figure, 7)
    (ax,) = figure.axes
    assert [text.get_weight() for text in ax.texts] == ["bold", "normal", "normal"]
    assert ax.get_xticklabels()[2].get_text().endswith("(saw labels)")


def test_a_report_of_some_agents_keeps_the_tasks_that_they_cannot_do(tmp_path, no_report):
    benchmark({"Mine": Plain}, tasks="late", jobs=1, out=tmp_path)
    assert "Mine cannot take late clicks" in report(tmp_path, agents="Mine").read_text("utf-8")


@pytest.mark.parametrize("can_be_copied", [True, False])
def test_on_real_data_unseen_is_measured_or_absent_but_never_the_agents_own(can_be_copied):
    class Mine(FeatureSum):
        def act(self, obs):
            self.held = None if can_be_copied else threading.Lock()
            return super().act(obs)

        def diagnostics(self):
            return {"unseen": -1}

    plan = plan_benchmark(SUITE, {"Mine": Mine}, "basic", 0)
    job = replace(plan.jobs[0], dataset="MQ2008")
    record = TaskRun(replace(plan.protocol, steps=20))(job, lambda name: toy())
    assert record["online"] > 0 and record["diagnostics"]["diagnostic_unseen"] == -1
    assert ("MQ2008 unseen" in scores_of(SUITE, [job.identity | record])) == can_be_copied


def test_a_pair_of_scrambles_gives_a_sum_of_features_nothing():
    data = load_dataset("Synthetic")
    one, other = (_scrambled(data, 3, opposite).features for opposite in (False, True))
    assert np.ptp(one + other, axis=0).max() < 1e-6
    assert not np.array_equal(one, data.features)


def test_another_copy_of_real_data_is_not_compared_with_the_shipped_scores():
    found = SUITE.shipped
    study = {
        "protocol": {"seed": 0, "suite": found["suite"]},
        "simulator": found["simulator"],
        "datasets": {"MQ2008": {"fingerprint": "other"}, "basic": {"fingerprint": ""}},
    }
    assert list(SUITE.scores_for(study)) == ["basic"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--agents", "pdgd", "--tasks", "hard"), "task must be one of basic, noisy"),
        (("--agents", "pdgd", "--tasks", ""), "at least one task"),
        (("--agents", "random"), "an end of the benchmark's scale"),
        (("--agents", "pdgd(speed=2)"), "unknown setting 'speed'"),
        (("--seed", "3"), "no scores ship for seed 3"),
    ],
)
def test_a_bad_request_is_refused(tmp_path, options, message):
    result = cli("benchmark", *options, "--out", tmp_path / "out")
    assert result.exit_code == 1 and message in result.output and not (tmp_path / "out").exists()


def test_the_tables_of_the_manual_are_drawn_from_the_shipped_scores(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    leaderboard = importlib.import_module("leaderboard")
    for page in leaderboard.PAGES:
        text = (leaderboard.ROOT / page).read_text("utf-8")
        assert "<!-- end -->" in text
        assert leaderboard.redrawn(page) == text, "run python benchmarks/leaderboard.py"
