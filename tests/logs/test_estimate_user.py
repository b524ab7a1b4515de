"""`ol2r estimate user`, its page and its folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli

from ol2r_env import DataError, load_dataset, named_user
from ol2r_env.experiments import compare
from ol2r_env.logs import fit_clicks
from ol2r_env.logs.click_models import folder

INPUTS = Path(__file__).parent / "inputs"
CLEAN = pd.read_csv(INPUTS / "clean.csv")


def contents(top):
    return {path: path.is_file() and path.read_bytes() for path in top.rglob("*")}


def test_the_command_holds_the_simulator_against_the_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, user, labels = np.random.default_rng(0), named_user("dbn"), np.array([0, 0, 1, 2, 2])
    shown = [rng.permutation(5) for _ in range(3000)]
    rows = {
        "session": np.repeat(np.arange(3000), 5),
        "query": "=1+1 <b>zelt für</b>",
        "doc": np.ravel(shown),
        "rank": np.tile(np.arange(5) + 1, 3000),
        "click": np.ravel([user.clicks(labels[one], rng) for one in shown]),
    }
    pd.DataFrame(rows).assign(label=labels[rows["doc"]]).to_csv("a&b.csv", index=False)
    request = "estimate", "user", "a&b.csv", "--labels", "label", "--out", "sim"
    said = cli(*request).stdout
    assert "The best is dbn" in said and "Nearest built-in: dbn" in said
    assert "ol2r compare --data sim --users" in said and said.endswith("--list-length 5\n")
    real, fitted = (
        [float(word) for word in line.split()[2:7]]
        for line in said.splitlines()
        if line.startswith(("Held-out log", "Fitted dbn"))
    )
    assert fitted == pytest.approx(real, abs=0.08)
    page = Path("sim/report.html").read_text("utf-8")
    assert "a&amp;b.csv" in page and "a&b" not in page and "data:image/png" in page
    sheet = pd.read_csv("sim/labels.csv")
    assert set(sheet["query"]) == {"'=1+1 <b>zelt für</b>"}
    assert sheet.grade.tolist() == labels[sheet.document].tolist()
    assert "--overwrite" in cli(*request).stderr


def test_without_a_folder_it_writes_a_page_but_replaces_no_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    request = "estimate", "user", INPUTS / "clean.csv", "--ignore", "bm25,price,age"
    for _ in range(2):
        said = cli(*request, "--min-lists", 1000).stdout
        assert "has 0 of the 2 queries" in said and "unchecked" in said
    refused = cli(*request, "--min-lists", 1000, "--out", "sim")
    assert refused.exit_code == 1 and "--min-lists" in refused.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["fitted-user.html"]
    Path("fitted-user.html").write_text("mine")
    assert "not a page of this command" in cli(*request).stderr
    counts = cli("estimate", "user", INPUTS / "aggregated-one-ranker.csv", "--model=pbm", "--out=c")
    assert counts.exit_code == 0 and "allows only these models" in counts.stdout


def test_the_folder_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    first, second = fit_clicks(CLEAN, "pbm"), fit_clicks(CLEAN, "ubm")
    out = first.save(tmp_path / "sim")
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(folder, "_write_labels", full)
        for place in (out, tmp_path / "new"):
            with pytest.raises(OSError, match="No space"):
                second.save(place, overwrite=True)
    with pytest.raises(FileExistsError, match="something else"):
        second.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    name, settings = folder.read_user(second.save(out, overwrite=True) / "user.json")
    assert named_user(name, **settings) == second.user


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"version": 2}, "newer ol2r"),
        ({"version": 1, "user": "pbm"}, "lacks 'settings'"),
        ({"version": 1, "user": "pbm", "settings": {"click": [2]}}, "click must be"),
        ([], "is no user"),
    ],
)
def test_a_damaged_user_is_refused(tmp_path, content, cause):
    (tmp_path / "user.json").write_text(json.dumps(content))
    with pytest.raises(DataError, match=cause):
        folder.read_user(tmp_path / "user.json")


def test_a_study_takes_the_folder_and_tells_a_refitted_user_apart(tmp_path):
    fitted = fit_clicks(CLEAN.assign(query=CLEAN.search_id % 5), "pbm")
    out = fitted.save(tmp_path / "sim")
    data = load_dataset(out)
    assert (data.fingerprint, data.caveats) == (fitted.dataset.fingerprint, fitted.caveats)
    assert data.document_ids.tolist() == fitted.dataset.document_ids.tolist()
    request = {"agents": "random", "steps": 20, "runs": 1, "jobs": 1, "out": tmp_path / "results"}
    assert "scores on them are optimistic" in str(compare(out, users=out / "user.json", **request))
    assert "scores on them are optimistic" in (tmp_path / "results/report.html").read_text("utf-8")
    stored = json.loads((out / "user.json").read_text())
    stored["settings"]["eta"] = 2
    (out / "user.json").write_text(json.dumps(stored))
    with pytest.warns(UserWarning, match="sim/user.json"):
        runs = compare(out, users=str(out / "user.json"), **request).runs()
    assert len({run["user"] for run in runs}) == 2


def test_the_simulator_of_format_1_opens():
    stored = Path(__file__).parents[1] / "stored/simulator-1"
    data, (name, settings) = load_dataset(stored), folder.read_user(stored / "user.json")
    assert (len(data.labels), data.n_grades, data.feature_names) == (
        10,
        5,
        ("bm25", "price", "age"),
    )
    assert "optimistic" in data.caveats[1] and len(named_user(name, **settings).examined) == 5
    assert sorted(pd.read_csv(stored / "labels.csv").grade) == sorted(data.labels)
