"""Version 2 of the suite, and what opens the benchmark up: own tasks, steps, tuning and traces."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, lines_of, toy, toy_arrays
from own_agents import Plain

from ol2r_agents import PDGD
from ol2r_env import Dataset, registry
from ol2r_env.data.generated import TrueRanker
from ol2r_env.experiments import Task, benchmark, compare, load_results
from ol2r_env.experiments.request.specs import parse_spec, parse_specs
from ol2r_env.experiments.storage import revisions
from ol2r_env.experiments.suite import definition, planning, versions
from ol2r_env.experiments.suite.scorecard import Scorecard, scores_of
from ol2r_env.report import report
from ol2r_env.report.scorecard import table_of_all
from ol2r_env.report.sections import sections
from ol2r_env.report.view import View

SUITE = versions.suite_of(2)
STALE = "the shipped scores are stale: run python benchmarks/references.py"


@pytest.fixture(scope="module")
def shipped():
    return Scorecard.of_references(SUITE)


@pytest.fixture
def two_references(monkeypatch):
    """Only two of the references, so that running them all is quick."""
    agents = {name: SUITE.shipped["agents"][name] for name in ("pdgd", "dbgd")}
    content = SUITE.shipped | {"agents": agents}
    monkeypatch.setattr(definition, "_shipped", lambda version: content)


@pytest.fixture
def small(monkeypatch):
    """The suite with two runs of two tasks, on little data."""
    tasks = {
        name: replace(task, recipe=replace(task.recipe, queries=200))
        for name, task in SUITE.tasks.items()
        if name in ("basic", "drift")
    }
    monkeypatch.setitem(versions.SUITES, 2, replace(SUITE, tasks=tasks, runs=2))


def test_the_abilities_have_their_tasks_and_every_name_of_version_1_stays():
    assert SUITE.abilities == {
        "learning": ["basic", "noisy", "new-queries", "few-queries"],
        "bias": ["position-bias", "trust-bias"],
        "scale": ["wide", "deep"],
        "memory": ["head-queries"],
        "non-linear": ["non-linear"],
        "change": ["drift", "bots"],
        "context": ["sessions"],
    }
    assert versions.suite_of() is SUITE and set(versions.suite_of(1).tasks) < set(SUITE.tasks)


def test_the_shipped_scores_are_of_todays_versions():
    assert SUITE.shipped["simulator"] == registry.SIMULATOR_VERSION, STALE
    assert {"ridge", "bayes-trees", "intent-mixture"} < set(SUITE.references)
    for name, agent in SUITE.shipped["agents"].items():
        assert agent["revision"] == revisions.revision_of(
            "agent", parse_spec("agent", agent["spec"])
        )
        assert len(agent["grid"]) == 6, name
        assert agent["grid"][agent["spec"]] == max(agent["grid"].values())
    for name, revision in SUITE.shipped["users"].items():
        assert revision == revisions.revision_of("user", parse_spec("user", name)), STALE


# The ends of the scale must come out exactly, which holds the task. An agent need only come close,
# as another processor rounds otherwise and sends it along another path.
@pytest.mark.parametrize(
    ("task", "agent"),
    [
        *((task, "pdgd") for task in SUITE.generated if task not in ("basic", "sessions")),
        ("basic", "ridge"),
        ("sessions", "intent-mixture"),
    ],
)
def test_a_shipped_run_repeats(shipped, task, agent):
    specs = parse_specs("agent", {agent: SUITE.references[agent]})
    protocol = planning.shared_protocol(SUITE, SUITE.seed)
    plan, run = planning.plan_benchmark(SUITE, protocol, specs, {task: None})
    assert plan.datasets[task].fingerprint == SUITE.shipped["fingerprints"][task], STALE
    records = [job.identity | run(job, plan.dataset) for job in plan.jobs if job.run == 0]
    found = scores_of(SUITE, records)[task]
    assert set(found) == {agent, "random", "ceiling"}
    for name, scores in found.items():
        expected = shipped.scores[task][name][1][0]
        assert scores[1][0] == pytest.approx(expected, abs=0.05 if name == agent else 1e-5), STALE


def test_the_overall_score_is_the_mean_of_the_abilities_and_rl_agents_have_one(shipped):
    rows = [f"{ability} mean" for ability in SUITE.abilities]
    assert list(shipped.rows)[:9] == ["generated mean", *rows, "basic"]
    for agent in SUITE.references:
        shares = {row: x["share"] for (row, name), x in shipped.shares.items() if name == agent}
        assert shares["generated mean"] == pytest.approx(np.mean([shares[row] for row in rows]))
        assert shares["bias mean"] == pytest.approx(
            (shares["position-bias"] + shares["trust-bias"]) / 2
        )
        assert ("late" in shares) == (agent not in ("slot-ppo", "dqn"))
    (test,) = (
        x
        for x in shipped.tests("pdgd")
        if (x["task"], x["reference"]) == ("generated mean", "dbgd")
    )
    pdgd, dbgd = (shipped.shares["generated mean", name]["share"] for name in ("pdgd", "dbgd"))
    assert test["difference"] == pytest.approx(pdgd - dbgd)


def test_only_head_queries_rewards_memorising():
    repeating = [
        name for name in SUITE.generated if SUITE.tasks[name].settings["traffic"] != "once"
    ]
    assert repeating == ["few-queries", "head-queries"] and SUITE.tasks["few-queries"].on_unseen


def test_each_task_has_its_own_weights_and_the_agents_seed_tells_nothing(small):
    slopes = [TrueRanker(SUITE.data_of(task, 0, 0)).slopes for task in ("basic", "noisy", "bots")]
    assert np.abs(np.corrcoef(slopes)[np.triu_indices(3, 1)]).max() < 0.6

    class Telling(Plain):
        def __init__(self, *spaces, seed):
            super().__init__(*spaces)
            self.seed = seed

        def diagnostics(self):
            return {"given": self.seed}

    records = benchmark({"Mine": Telling}, steps=20, jobs=1).select(agent="Mine").records
    assert len(records) == 4 and len({run["diagnostics"]["given"] for run in records}) == 1


def test_agents_that_no_test_tells_apart_are_all_the_best():
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 10))
    levels = {"random": np.zeros(10), "ceiling": np.ones(10)}
    levels |= {"a": 0.7 + noise[0], "b": 0.7 + noise[1], "c": 0.6 + noise[2]}
    scores = {"basic": {name: {1: dict(enumerate(runs))} for name, runs in levels.items()}}
    card = Scorecard(SUITE, scores, ["a", "b", "c"], {})
    table = table_of_all(card, {name: name for name in "abc"}, ["basic"])
    assert [name for name, cell in table.rows if cell.best] == ["a", "b"]


def test_other_steps_move_the_changes_and_give_no_official_score(small, tmp_path, no_report):
    request = {"steps": 40, "metrics": "regret", "save_agents": True, "out": tmp_path, "jobs": 1}
    results = benchmark("pdgd", **request)
    assert "This is not the official score: it has steps = 40, not 1,000." in str(results)
    assert {row["agent"] for row in results.scorecard()} == {"pdgd"}
    assert results.agent("pdgd", dataset="drift", run=1).weights.any()
    assert all(row["regret"] > 0 for row in results.select(agent="pdgd").summary())
    (settings,) = (
        x for part in sections(View.of(results)) for x in part.tables if x.label == "settings"
    )
    assert "changes = {20: {'label': 2}}" in settings.rows[1][2]
    longer = SUITE.with_steps(2000)
    assert longer.steps_of("new-queries") == 6000 and longer.tasks["basic"].recipe.queries == 3400


def test_an_own_task_is_the_study_of_compare_with_the_references_beside_it(
    two_references, tmp_path, no_report
):
    settings = {
        "steps": 30,
        "folds": [1, 2],
        "traffic": "zipf",
        "changes": {10: {"dataset": toy(seed=1)}},
    }
    data, request = toy(sizes=[20] * 20), {"out": tmp_path, "jobs": 1}
    tasks = {"mine": Task(data, "informational", metrics="unseen", **settings)}
    results = benchmark("pdgd", tasks=tasks, **request)
    shares = {x["agent"]: x["share"] for x in results.scorecard() if x["task"] == "mine"}
    assert set(shares) == {"pdgd", "pdgd (reference)", "dbgd"}
    assert "mine unseen" in {row["task"] for row in results.scorecard()}
    plain = compare(
        data, "pdgd,random,lambdarank", "informational", runs=2, discount=1, jobs=1, **settings
    )
    (row,) = (x for x in plain.overall() if x["metric"] == "online")
    assert shares["pdgd"] == pytest.approx(row["share"], abs=1e-4)
    assert results.curves()[-1]["step"] == 30 and "These tasks are your own" in str(results)

    before = lines_of(tmp_path / "runs.jsonl")
    assert (
        benchmark("pdgd", tasks=tasks, **request).scorecard() == load_results(tmp_path).scorecard()
    )
    assert lines_of(tmp_path / "runs.jsonl") == before
    with pytest.raises(ValueError, match=r"the task mine is .* there and .* here"):
        benchmark("pdgd", tasks={"mine": Task(data, "perfect", **settings)}, **request)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"tasks": {"basic": Task("Synthetic")}}, "'basic' cannot name a task"),
        ({"tasks": Task("Synthetic")}, "needs a name"),
        ({"tasks": {"mine": "Synthetic"}}, "must be a Task"),
        ({"tasks": {"mine": Task("Synthetic", stpes=5)}}, "stpes"),
        ({"suite": 3}, "suite must be an integer from 1 to 2"),
        ({"steps": 5}, "steps must be an integer of at least 10"),
        ({"grid": "alpha=1,2", "seed": SUITE.tuning_seed}, "cannot be scored"),
        ({"agents": None, "steps": 50}, "no scores ship for steps 50"),
    ],
)
def test_a_bad_request_is_refused(request_, message):
    with pytest.raises((ValueError, TypeError), match=message):
        benchmark(**{"agents": "pdgd"} | request_)


def test_a_grid_is_tuned_on_another_seed_before_it_is_scored(small, tmp_path, no_report):
    options = "--agents", "Mine=pdgd", "--grid", "alpha=0.000001,3", "--steps", 100, "--jobs", 1
    result = cli("benchmark", *options, "--out", tmp_path)
    assert result.exit_code == 0 and "* is the choice" in result.stdout
    results, trials = load_results(tmp_path), load_results(tmp_path / "validation")
    assert results.study["specs"]["Mine"] == "pdgd(alpha=3)"
    assert (results.protocol.seed, trials.protocol.seed) == (0, SUITE.tuning_seed)
    overall = [x["share"] for x in trials.scorecard() if x["task"] == "generated mean"]
    assert list(results.study["grids"]["Mine"].values()) == pytest.approx(overall, abs=1e-4)


def test_compare_takes_the_references(two_references, run):
    specs = run(agents="references,random", folds=[1], out=None).study["specs"]
    assert specs == SUITE.references | {"random": "random"}


def test_a_report_takes_the_shipped_references_and_draws_their_curves(tmp_path, no_report):
    results = benchmark("Mine=roltr", tasks="head-queries", out=tmp_path, jobs=1)
    *_, tasks = sections(replace(View.of(results), references=("ridge",)))
    for chart in tasks.charts:
        assert [line.name for line in chart.panels[0].lines if line.name == "Ridge"] == ["Ridge"]
    online = tasks.charts[1].panels[0].lines[-1].mean
    runs = Scorecard.of_references(SUITE).scores["head-queries"]["ridge"][1].values()
    assert np.mean(online) == pytest.approx(np.mean(list(runs)), abs=1e-3)

    page = report(tmp_path, agents="Mine,ridge", baseline="dbgd").read_text("utf-8")
    assert "Ridge" in page and "whether it beats DBGD" in page and "PairRank" not in page
    assert "traffic = zipf" in page and "scramble = False" not in page
    with pytest.raises(ValueError, match="baseline must be one of Mine, "):
        report(tmp_path, baseline="nobody")


def test_diagnostics_are_a_curve_and_the_worst_lists_have_titles(run, tmp_path):
    class Counting(PDGD):
        lists = 0

        def _learn(self, *arguments):
            self.lists += 1

        def diagnostics(self):
            return {"lists": self.lists, "rate_std": 1 / self.lists}

    features, labels, ids = toy_arrays()
    titles = {"title": [f"<i>grade {label}" for label in labels]}
    data = Dataset.from_arrays(features, labels, ids, attributes=titles)
    results = run(data=data, agents={"Mine": Counting}, steps=100, folds=[1])
    curve = [row["lists"] for row in results.curves()]
    assert np.isnan(curve[0]) and curve[1:] == list(range(9, 100, 10))
    worst = results.records[0]["worst_lists"]
    assert [one["ndcg"] for one in worst] == sorted(one["ndcg"] for one in worst)
    for one in worst:
        assert one["step"] > 90 and one["names"] == [f"<i>grade {x}" for x in one["labels"]]
    (section,) = sections(View.of(results))
    assert [chart.name for chart in section.charts][2:] == ["arrays-lists", "arrays-rate_std"]
    assert "&lt;i&gt;grade" in section.details["The worst lists"][0].html()


def test_the_tables_of_the_manual_are_drawn_from_the_shipped_scores(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    leaderboard = importlib.import_module("leaderboard")
    for page in leaderboard.PAGES:
        text = (leaderboard.ROOT / page).read_text("utf-8")
        assert "<!-- end -->" in text
        assert leaderboard.redrawn(page) == text, "run python benchmarks/leaderboard.py"


def test_a_reference_whose_extra_is_missing_is_left_out_with_a_warning(two_references, monkeypatch):
    entry = registry.AGENTS["dbgd"]._replace(entry_point="not_installed:DBGD")
    monkeypatch.setitem(registry.AGENTS, "dbgd", entry)
    with pytest.warns(UserWarning, match="the reference dbgd is left out: .*not_installed"):
        assert [spec.name for spec in planning.references(SUITE)] == ["pdgd"]
