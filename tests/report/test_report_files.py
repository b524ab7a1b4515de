import re
import shutil
import subprocess

import pytest
from click.testing import CliRunner
from filelock import FileLock
from helpers import python
from made_up import GRID, failed, read_csv, results_of, runs, store

from ol2r_env.cli.experiments import report as command
from ol2r_env.experiments.request import paper
from ol2r_env.report import files, report

NASTY = "=<i>$x_1$ & #[é] 中\\"


@pytest.fixture
def charts(monkeypatch):
    """The charts of a report, which are then not drawn."""
    seen = []
    monkeypatch.setattr(files, "_save", lambda chart, *_: seen.append(chart) or ["", ""])
    return seen


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("troubled")
    results = results_of(
        runs("mgd", 0.4, weights=[1, -2]),
        runs("cps", 0.3, marks=["warm start"]),
        runs(NASTY, 0.9, keys=GRID[:2]) + failed(NASTY, GRID[2:]),
        protocol={"cutoff": 5},
    )
    results.study["datasets"]["A"]["feature_names"] = ["bm25", "@rank"]
    results.write_report(folder)
    return folder


@pytest.fixture
def folder(tmp_path):
    agents = {"mgd": 0.3, "mgd(a=1,m=9)": 0.5, "cps": 0.4, "random": 0.2, "lambdarank": 0.6}
    groups = [runs(agent, score, dataset=name) for name in "AB" for agent, score in agents.items()]
    return store(results_of(*groups), tmp_path / "results")


def text(path):
    return path.read_text(encoding="utf-8")


def test_every_file_shows_the_gaps_the_marks_and_the_failures(troubled):
    for name in ("runs.csv", "curves.csv"):
        flags = {(row["agent"], row["complete"], row["marks"]) for row in read_csv(troubled / name)}
        assert flags == {
            ("mgd", "True", ""),
            ("cps", "True", "warm start"),
            (f"'{NASTY}", "False", ""),
        }
    assert [row["fold"] for row in read_csv(troubled / "failures.csv")] == ["2", "2"]
    weights = [(row["feature"], row["weight"]) for row in read_csv(troubled / "weights.csv")]
    assert weights == [("bm25", "1"), ("'@rank", "-2")] * 4
    page, tables = text(troubled / "report.html"), text(troubled / "tables.tex")
    assert re.search(r"0\.900 <span[^>]*>± 0\.000</span><sup>▲?†", page) and "<i>" not in page
    assert re.search(r"& 0\.900 [^&]*\\dagger", tables) and r"\textbf{0.400} $\pm$ 0.000 " in tables
    for content in (re.sub('"data:.*?"', "", page), tables):
        assert "boom" in content and "CPS (warm start)" in content
        assert "NDCG@5" in content and "@10" not in content


def test_figures_come_at_both_widths(troubled):
    for place, points in (("figures", b"504"), ("figures/one-column", b"237.6")):
        pdf = (troubled / place / "A-offline.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 " + points in pdf and b"/Type3" not in pdf


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(troubled):
    (troubled / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{amssymb,booktabs,graphicx}"
        r"\begin{document}\input{tables}\input{figures}\listoftables\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=troubled, capture_output=True
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout
    labels = re.findall(r"newlabel{(.*?)}", text(troubled / "paper.aux"))
    assert {"tab:A-offline", "tab:A-tests", "tab:failures", "fig:A-online"} <= set(labels)


def test_a_whole_result_has_the_released_columns(charts, tmp_path):
    results_of(runs("mgd", 0.4)).write_report(tmp_path)
    header = text(tmp_path / "runs.csv").splitlines()[0]
    assert header == "dataset,user,agent,fold,run,online,offline,seed,supervised"


def test_a_report_of_failures_alone_and_its_successor(charts, tmp_path):
    page = text(results_of(failed("mgd")).write_report(tmp_path))
    assert (
        "No run has finished" in page and "boom" in page and "boom" in text(tmp_path / "tables.tex")
    )
    assert len(read_csv(tmp_path / "failures.csv")) == 4
    (tmp_path / "mine.csv").touch()
    results_of(runs("mgd", 0.4)).write_report(tmp_path)
    assert not (tmp_path / "failures.csv").exists() and (tmp_path / "mine.csv").exists()


@pytest.mark.parametrize(("keys", "pooled"), [(GRID, True), (GRID[::2], False)])
def test_the_page_describes_the_intervals_that_it_has(charts, tmp_path, keys, pooled):
    page = text(results_of(runs("mgd", 0.4, keys=keys)).write_report(tmp_path))
    assert ("pooled within folds" in page) == pooled != ("one run on each fold" in page)


def test_data_sets_with_like_names_get_their_own_labels(charts, tmp_path):
    results_of(*(runs("mgd", 0.4, dataset=n) for n in ("a b", "A_b"))).write_report(tmp_path)
    labels = re.findall(r"\\label{(.*?)}", text(tmp_path / "figures.tex").lower())
    assert len(set(labels)) == 4


def test_a_reproduction_loses_no_run_and_no_failure(charts, tmp_path):
    sweep = [runs(f"nsgd(k_h={k})", 0.4, dataset="MQ2008") for k in (0, 5, 20, 30)]
    groups = [runs(agent, 0.4, dataset="MQ2008") for agent in paper.AGENTS[:4]]
    lost = [failed(agent, dataset="MQ2008") for agent in ("mgd", "nsgd(k_h=40)")]
    alone = runs("nsgd(m=1)", 0.123, dataset="MQ2008")
    results = results_of(*groups, *sweep, *lost, alone, protocol={"command": "reproduce"})
    page = text(results.write_report(tmp_path))
    assert "four baselines" in page and "the baseline, MGD, has no runs" in page
    assert "Sweep over k_h" in page and "Other runs" in page and "0.123" in page


def test_redrawing_with_other_names_agents_and_baseline(charts, folder):
    stored = text(folder / "runs.jsonl")
    options = ["--agents", "Ours=MGD(m=9, a=1)", "--agents", "cps", "--baseline", "Ours", "--log-x"]
    result = CliRunner().invoke(command, [str(folder), *options, "--names", "Web=B,Ideal=perfect"])
    assert result.exit_code == 0 and "report.html" in result.output
    tables = text(folder / "tables.tex")
    assert "against Ours" in tables and "Web." in tables and "Agent & Ideal" in tables
    assert "MGD" not in tables and r"Ours & \textbf{0.75} {[}0.75, 0.75{]} & 0.0\%" in tables
    assert all(chart.log_x and list(chart.legend) == ["Ours", "CPS"] for chart in charts)
    assert len(read_csv(folder / "runs.csv")) == 40 and text(folder / "runs.jsonl") == stored

    report(folder, agents={"X": "cps"}, data="A", folds=[2], runs=1)
    assert "1 run, so no interval" in text(folder / "tables.tex") and list(charts[-1].legend) == [
        "X"
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agents": "pdgd"}, "agent must be one of mgd, "),
        ({"names": "mgd=Ours"}, "NEW=OLD"),
        ({"names": "X=mgd,X=cps"}, "both be named X"),
        ({"agents": "cps", "baseline": "mgd"}, "baseline must be one of cps"),
        ({"folds": [7]}, "fold must be one of 1, 2"),
        ({"runs": 0}, "runs must be"),
    ],
)
def test_a_bad_choice_writes_nothing(folder, options, message):
    with pytest.raises(ValueError, match=message):
        report(folder, **options)
    assert not (folder / "runs.csv").exists()


def test_busy_folders_and_other_peoples_files_are_respected(charts, folder, tmp_path):
    with FileLock(folder / ".lock"):
        with pytest.raises(ValueError, match="in use"):
            report(folder)
        for _ in range(2):
            assert report(folder, out=tmp_path / "peek").exists()
    (tmp_path / "tables.tex").write_text("mine")
    with pytest.raises(ValueError, match=r"tables\.tex that is not a report's"):
        report(folder, out=tmp_path)
    with pytest.raises(ValueError, match="holds other results"):
        report(folder, out=shutil.copytree(folder, tmp_path / "copy"))
    with pytest.raises(FileNotFoundError, match="not a results folder"):
        report(tmp_path / "nothing")
    assert text(tmp_path / "tables.tex") == "mine" and not (tmp_path / "nothing").exists()


def test_the_import_is_light():
    heavy = {"matplotlib", "pandas", "jinja2"}
    assert python(f"import sys, ol2r_env.report; print({heavy} & set(sys.modules))") == "set()"
