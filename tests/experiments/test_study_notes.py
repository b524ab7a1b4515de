"""What a study says of itself: its warnings, marks, limits, damage, and how to repeat it."""

import json
import shlex
from functools import partial
from importlib import metadata

import own_agents
import pytest
from helpers import cli, toy, toy_arrays
from own_agents import Plain

from ol2r_agents import FeatureSum
from ol2r_env import Dataset
from ol2r_env.experiments import benchmark, compare, load_results, tune
from ol2r_env.experiments.request.protocol import Protocol


@pytest.mark.parametrize(
    ("command", "settings", "warns"),
    [
        ("compare", {}, False),
        ("compare", {"steps": 10_000, "discount": 0.9995}, False),
        ("compare", {"steps": 100_000, "discount": 1}, False),
        ("multileave", {"steps": 100_000}, False),
        ("compare", {"steps": 100_000}, True),
        ("tune", {"discount": 0}, True),
    ],
)
def test_a_discount_that_hides_half_of_a_run_has_a_warning(command, settings, warns):
    assert bool(Protocol(command=command, **settings).discount_warning()) == warns


def test_that_warning_is_given_and_stands_beside_the_scores(run):
    words = "the first 7 of the 20 queries make up 99% of the online score"  # 0.5**7 is below 1%.
    with pytest.warns(UserWarning, match=words):
        assert words in str(run(discount=0.5, folds=[1]))


def test_an_agent_is_told_only_the_bias_of_the_first_user(run):
    request = {"agents": "ips", "users": "pbm", "folds": [1], "discount": 1, "out": None}
    assert run(**request).records[0]["marks"] == ["told the bias"]
    (changed,) = run(changes={10: {"user": "trust-bias"}}, **request).records
    assert changed["marks"] == ["told only the first user's bias"]


def test_the_reason_for_a_missing_score_lapses_when_the_agent_is_mended(tmp_path, no_report):
    request = {"tasks": "late", "out": tmp_path, "jobs": 1}
    assert "Mine cannot take late clicks" in str(benchmark({"Mine": Plain}, **request))

    class Failing(FeatureSum):
        def diagnostics(self):
            raise RuntimeError

    with pytest.warns(UserWarning, match="the code of Mine has changed"):
        text = str(benchmark({"Mine": Failing}, **request))
    assert "late clicks" not in text and "No score on late: some runs failed" in text


def test_tune_checks_the_splits_of_data_that_a_change_brings():
    few = Dataset.from_arrays(*toy_arrays(sizes=[5, 5]))
    task = {"changes": {10: {"dataset": few}}, "steps": 20, "folds": [1], "jobs": 1}
    with pytest.raises(ValueError, match="from 10 has queries in both its validation and its test"):
        tune(toy(), "dbgd", "perfect", grid="alpha=0.1,1", **task)


@pytest.mark.parametrize("key", ["curves", "online", "diagnostics", "supervised", "fold", "agent"])
def test_a_damaged_key_is_named_with_its_file(run, tmp_path, key):
    run(folds=[1])
    path = tmp_path / "runs.jsonl"
    whole = path.read_text()
    for count in (1, whole.count(f'"{key}"')):  # A score stands among the curves too.
        start, _, end = whole.rpartition(f'"{key}"')
        path.write_text(f'{start}"x"{end}' if count == 1 else whole.replace(f'"{key}"', '"x"'))
        with pytest.raises(ValueError, match=rf"runs\.jsonl is damaged: .* lacks '.*{key}'"):
            load_results(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--runs 1000000000", "the limit is 1,000,000"),
        ("--list-length 1000000000", "list_length must be at most 100,000"),
        ("--cutoff 1000000000", "cutoff must be at most 100,000"),
        ("--steps 1000000000000", "steps must be at most 1,000,000,000"),
        ("--steps 1000000000 --eval-every 1", "1,000,000 points at most"),
        ("--jobs 1000000000", "jobs must be at most 10,000"),
    ],
)
def test_a_request_past_a_limit_is_refused_at_once(tmp_path, options, message):
    result = cli("compare", *options.split(), "--out", tmp_path / "out")
    assert result.exit_code == 1 and message in result.output and not (tmp_path / "out").exists()


def test_the_folder_and_the_page_have_the_command_that_repeats_the_study(tmp_path):
    request = "compare --agents '<b>=dbgd(alpha=1)' --users perfect --folds 1 --runs 1 --steps 20"
    cli(*shlex.split(request), "--out", tmp_path / "a", "--jobs=1")
    first = load_results(tmp_path / "a")
    assert first.study["commands"] == [f"ol2r {request}"]
    page = (tmp_path / "a/report.html").read_text("utf-8")
    assert "ol2r compare --agents &#39;&lt;b&gt;=dbgd(alpha=1)&#39; --users" in page


def test_a_call_in_python_is_recorded_as_one_that_runs(tmp_path, no_report):
    request = {"folds": 1, "runs": 1, "steps": 20, "jobs": 1, "out": tmp_path}
    compare("Synthetic", {"a": partial(Plain, feature=1)}, "perfect", **request)
    first = compare("Synthetic", "dbgd", ["perfect"], **request)
    commands = json.loads((tmp_path / "study.json").read_text())["commands"]
    names = {"compare": partial(compare, jobs=1), "partial": partial, "own_agents": own_agents}
    again = [run for command in commands for run in eval(command, names).records]
    assert len(commands) == 2 and again == first.records


def test_the_versions_of_the_packages_that_an_own_agent_imports_are_recorded(run):
    class Learner(Plain):
        def unused(self):
            from sklearn.linear_model import Ridge

            return Ridge

    (versions,) = run(agents=Learner, folds=[1], out=None).study["versions"]
    assert versions["scikit-learn"] == metadata.version("scikit-learn")
    assert "scikit-learn" not in run(folds=[1], out=None).study["versions"][0]


def test_the_map_that_0_3_gave_on_pooled_runs_is_not_averaged_with_todays(run, tmp_path):
    runs = {
        name: {f"q{q}": {"a": sign, "b": -sign} for q in range(5)}
        for name, sign in (("x", 1), ("y", -1))
    }
    data = Dataset.from_runs(runs, {f"q{q}": {"a": 1, "c": 1} for q in range(5)})
    run(data=data, metrics="map", folds=[1])
    study = json.loads((tmp_path / "study.json").read_text())
    del study["datasets"][data.name]["unjudged"]  # As that release wrote it.
    (tmp_path / "study.json").write_text(json.dumps(study))
    with pytest.raises(ValueError, match="over the pooled documents alone"):
        run(data=data, metrics="map", folds=[2])
