import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from filelock import FileLock
from helpers import OL2R, cli, lines_of, toy, wait_for

from ol2r_env.experiments import compare, load_results
from ol2r_env.experiments.storage import saved, store

TESTS = Path(__file__).parent.parent


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_an_interrupted_command_does_only_what_is_missing(tmp_path, how):
    log, out = tmp_path / "log", tmp_path / "out"
    agent = f"own_agents:Slow(log='{log}')"
    options = [
        "--agents",
        agent,
        "--users",
        "perfect",
        "--runs",
        "4",
        "--steps",
        "30",
        "--out",
        out,
    ]
    command = [*OL2R, "compare", "--jobs", "2", *options]
    # A shell's background job ignores Ctrl-C, and the command would inherit that.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, cwd=TESTS, stderr=subprocess.PIPE, start_new_session=True)
    signal.signal(signal.SIGINT, handler)
    wait_for(lambda: len(lines_of(out / "runs.jsonl")) >= 3)
    os.killpg(process.pid, signal.SIGINT) if how == "ctrl-c" else process.kill()
    stderr = process.communicate(timeout=60)[1].decode()
    if how == "ctrl-c":
        assert process.returncode == 130 and "resumes" in stderr and "Traceback" not in stderr
    wait_for(lambda: not any(is_running(line.split()[1]) for line in lines_of(log)))

    stored = len(load_results(out).records)
    log.unlink()
    subprocess.run(command, cwd=TESTS, check=True, capture_output=True)
    assert 3 <= stored < 20 and len(lines_of(log)) == 20 - stored
    whole = compare(agents="dbgd", users="perfect", runs=4, steps=30, jobs=1)
    assert [run | {"agent": "dbgd"} for run in load_results(out).runs()] == whole.runs()


def test_more_runs_and_agents_extend_a_folder(run, tmp_path):
    run()
    before = lines_of(tmp_path / "runs.jsonl")
    run(agents="mgd", runs=2)
    assert run(runs=2).records == run(agents="dbgd,mgd", runs=2, out=None).records
    after = lines_of(tmp_path / "runs.jsonl")
    assert after[:5] == before and len(after) == 20


def test_a_cut_last_line_is_run_again(run, tmp_path):
    expected = run().records
    path = tmp_path / "runs.jsonl"
    path.write_bytes(path.read_bytes()[:-40])
    assert len(load_results(tmp_path).records) == 4
    assert run().records == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 30}, "steps is 20 there and 30 here"),
        ({"seed": 1}, "seed is 0 there"),
        ({"scramble": True}, "scramble is False there"),
        ({"cutoff": 5}, "cutoff is 10 there"),
        ({"eval_every": 5}, "eval_every is 10 there and 5 here"),
        ({"warm_start": 0.5}, "warm_start is None there and 0.5 here"),
        ({"data": toy(seed=1)}, "the data of arrays is different"),
    ],
)
def test_conflicting_settings_are_refused(run, tmp_path, change, message):
    run()
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    with pytest.raises(ValueError, match=message):
        run(**change)
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == before


def test_other_peoples_files_busy_folders_and_newer_formats_are_refused(run, tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"runs\.csv but no study\.json"):
        run()
    with FileLock(tmp_path / ".lock"), pytest.raises(ValueError, match="in use"):
        run()
    (tmp_path / "study.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="newer ol2r"):
        run()
    with pytest.raises(ValueError, match="two different data sets are named"):
        run(data=[toy(), toy(seed=1)])
    assert (tmp_path / "runs.csv").read_text() == "mine"


def test_an_exception_is_reported_with_its_run_and_loses_nothing_else(tmp_path, monkeypatch):
    options = ("--users", "perfect", "--runs", "2", "--steps", "20", "--out", tmp_path)
    result = cli("compare", "--agents", "own_agents:Flaky,mgd", *options, "--jobs", "2")
    results = load_results(tmp_path)
    odd = [run for run in results.select(agent="mgd").runs() if run["seed"] % 2]
    assert result.exit_code == 1 and odd and len(results.records) == 20 - len(odd)
    for run in odd:
        assert f"perfect, fold {run['fold']}, run {run['run']}: RuntimeError" in result.stderr
    assert "&lt;b&gt;odd seed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    monkeypatch.setenv("MENDED", "1")
    assert cli("compare", "--agents", "own_agents:Flaky", *options, "--jobs", "1").exit_code == 0
    assert len(lines_of(tmp_path / "runs.jsonl")) == 20


def test_a_failure_stays_in_the_folder_until_its_run_succeeds(run, tmp_path, monkeypatch):
    failed = run(agents="own_agents:Flaky").failures
    assert failed and store.read(tmp_path)[2] == failed
    assert len(run(agents="own_agents:Flaky").failures) == len(failed)
    assert [x["error"] for x in run(agents="mgd").failures] == [x["error"] for x in failed]

    monkeypatch.setenv("MENDED", "1")
    left = run(agents="own_agents:Flaky", folds=[failed[0]["fold"]]).failures
    assert [x["fold"] for x in left] == [x["fold"] for x in failed[1:]]
    assert not run(agents="own_agents:Flaky").failures
    assert not (tmp_path / "failures.jsonl").exists()


def test_the_failures_of_another_request_do_not_fail_the_command(run, tmp_path):
    run(data="Synthetic", agents="own_agents:Flaky")
    options = ("--users", "perfect", "--runs", "1", "--steps", "20", "--jobs", "1")
    assert cli("compare", "--agents", "mgd", *options, "--out", tmp_path).exit_code == 0
    assert store.read(tmp_path)[2]


def test_a_dead_worker_fails_only_its_own_run(run):
    results = run(agents="own_agents:Crashing,dbgd,mgd", users="perfect", folds=[1], jobs=2)
    assert [x["agent"] for x in results.failures] == ["own_agents:Crashing"]
    assert "worker process died" in results.failures[0]["error"]
    assert results.records == run(agents="dbgd,mgd", folds=[1], out=None).records
    # The one run that is left must not be done in this process.
    assert len(run(agents="own_agents:Crashing,dbgd,mgd", folds=[1], jobs=2).failures) == 1


def test_results_of_format_2_open_and_extend(run, tmp_path):
    folder = shutil.copytree(TESTS / "stored/results-2", tmp_path / "out")
    study, records, failures = store.read(folder)
    (earlier,) = (name for name in study["agents"] if name.startswith("Ours (earlier "))
    assert study["specs"]["Ours"] == "mgd(m=9)" and study["specs"][earlier] == "mgd(m=2)"
    assert [x["agent"] for x in records] == [earlier, "Ours", "pdgd(warm_start=0.5)"]
    assert records[2]["marks"] == ["warm start"] and study["baseline"] == "Ours"
    assert [x["error"] for x in failures] == ["RuntimeError: <b>odd seed</b>"]
    assert saved.load(folder, records[1]).weights.tolist() == records[1]["weights"]
    extended = run(out=folder, users="navigational", folds=[1], seed=1, list_length=5)
    assert [x for x in extended.records if x["agent"] != "dbgd"] == [records[i] for i in (1, 0, 2)]
