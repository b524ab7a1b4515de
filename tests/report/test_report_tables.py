import re
from dataclasses import replace

import numpy as np
import pytest
from made_up import GRID, failed, results_of, runs
from scipy import stats

from ol2r_env.experiments import AGENTS
from ol2r_env.multileaving import METHODS
from ol2r_env.report import latex, styles
from ol2r_env.report.scores import score_section, score_table
from ol2r_env.report.table import Table
from ol2r_env.report.view import View
from ol2r_env.users import USERS


def offline_table(results):
    return score_table(View.of(results), "offline")


def bold(results):
    return [name for name, cell in offline_table(results).rows if cell.best]


def test_the_best_is_complete_unsupervised_and_has_a_rival():
    two = runs("mgd", 0.4), runs("dbgd", 0.3)
    assert bold(results_of(*two, runs("lambdarank", 0.6))) == ["MGD"]
    assert bold(results_of(*two, runs("cps", 0.9, keys=GRID[:3]))) == ["MGD"]
    assert bold(results_of(*two, runs("cps", 0.4001))) == ["MGD", "CPS"]
    assert bold(results_of(two[1], runs("cps", 0.9, keys=GRID[:3]))) == []


def test_the_printed_table_keeps_its_ids_and_its_form():
    results = results_of(
        runs("mgd(m=9)", [0.1, 0.3, 0.5, 0.7], marks=["warm start"]),
        runs("cps", 0.9, keys=GRID[:2]) + failed("cps", GRID[2:]),
        failed("dbgd"),
        protocol={"cutoff": 5},
    )
    text = str(results)
    # The pooled variance is .02 on 2 degrees of freedom, and t is 4.303.
    assert re.search(r"mgd\(m=9\) \(warm start\) +0.400 ± 0.304 \(0.258\)\n", text)
    assert re.search(r"cps +0.900 ± 0.000 \(0.000\) †\ndbgd +failed †", text)
    assert "Of 4 runs in a full cell, cps has 2 runs (2 failed in all); dbgd has 0 runs" in text
    assert "6 runs failed" in text and "RuntimeError: <b>boom" in text
    assert "NDCG@5" in text and "@10" not in text


def test_jupyter_shows_tables_and_failures_as_text():
    page = results_of(runs("mgd", 0.4), runs("<i>$", 0.3), failed("dbgd"))._repr_html_()
    assert page.count("<table") == 3 and "<b>0.400</b>" in page and "MGD" in page
    assert "&lt;i&gt;$" in page and "&lt;b&gt;boom" in page and "<i>" not in page


def test_results_without_a_finished_run_show_why():
    results = results_of(failed("dbgd"))
    for text in (str(results), results._repr_html_()):
        assert "No run has finished" in text and "boom" in text
    assert str(results.select(agent="mgd")) == "No run has finished."


def test_an_agent_that_was_never_reached_is_named():
    results = results_of(runs("mgd", 0.4), agents={"mgd": None, "cps": None})
    assert "without any run so far: cps" in str(results)
    assert "cps" not in str(results.select(agent="mgd"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (GRID, "mean ± 95% interval of 4 runs"),
        (GRID[::2], "of 2 runs, one on each fold, so the interval is across folds"),
        (GRID[:1], "1 run, so no interval"),
    ],
)
def test_a_caption_describes_the_interval_that_is_used(keys, words):
    assert offline_table(results_of(runs("mgd", 0.4, keys=keys))).caption.endswith(words)


def test_proper_names():
    old = "nsgd (earlier 3fa2c1)"
    ids = ["p-mgd", "mgd(a=1,m=9)", "my.mod:Mine", old, "a:X", "b:X", "cps", "dbgd (earlier v1)"]
    results = results_of(runs("mgd", 0.4))
    study = results.study | {
        "agents": dict.fromkeys(ids, "3fa2c19d"),
        "users": dict.fromkeys(USERS, "v1"),
        "specs": {"cps": "mgd", old: "nsgd", "dbgd (earlier v1)": "dbgd"},
        "earlier": {"agent": {old: "nsgd"}},
    }
    names = View.of(replace(results, study=study)).names
    expected = ["P-MGD", "MGD (a=1, m=9)", "Mine", "NSGD (earlier 3fa2c1)", "a:X", "b:X", "cps"]
    # The last is a name of the user's own, which only looks like that of a former revision.
    assert list(names["agent"].values()) == [*expected, "dbgd (earlier v1)"]
    assert {*AGENTS, *METHODS} == set(styles.FIXED)
    assert list(names["user"].values())[-3:] == ["UBM", "DBN", "Poisoned"]


def test_styles_differ_in_grey_and_follow_the_agent():
    own = [f"mine:Agent(rate={rate})" for rate in range(12)]
    for found in (styles.FIXED, styles.agent_styles(["nsgd", "mgd", *own], {})):
        assert len({(style.colour, style.dashes) for style in found.values()}) == len(found)
        assert len({(style.dashes, style.marker) for style in found.values()}) == len(found)
    specs = {"nsgd (earlier 1)": "nsgd", "Ours": "nsgd"}
    renamed = styles.agent_styles(specs, specs, earlier=["nsgd (earlier 1)"])
    assert renamed["Ours"] == styles.FIXED["nsgd"] != renamed["nsgd (earlier 1)"]


def test_latex_escapes():
    assert latex.escape("a_1 & 5% --x é α") == r"a\_1 \& 5\% -{}-x \'{e} $\alpha$"
    assert latex.escape("\\input{x}\n") == r"\textbackslash{}input\{x\} "


def test_latex_splits_what_would_not_fit_a_page_and_loses_no_cell():
    rows = [[f"r{row}c{column}" for column in range(11)] for row in range(20)]
    floats = latex.table_floats(Table("Caption", list("abcdefghijk"), rows), "Data", "x")
    text = "".join(floats)
    assert re.findall(r"\\label{(.*?)}", text) == ["tab:x", "tab:x:2"]
    assert text.count(r"\begin{tabular}{lrrrrr}") == 4
    assert set(re.findall(r"r\d+c\d+", text)) == {cell for row in rows for cell in row}


def test_agents_that_differ_by_fold_but_not_on_average_are_rarely_marked_by_the_test_of_folds():
    rng, keys = np.random.default_rng(0), [(fold, run) for fold in range(1, 6) for run in range(5)]
    marked = {"run": [], "fold": []}
    for _ in range(400):
        gaps = np.repeat(rng.normal(0, 0.02, 5), 5) + rng.normal(0, 0.005, 25)
        results = results_of(runs("mgd", 0.4, keys=keys), runs("nsgd", list(0.4 + gaps), keys=keys))
        for unit, found in marked.items():
            found.append(results.tests(unit=unit)[0]["p"] < 0.05)
    assert np.mean(marked["run"]) > 0.3 and 0.02 < np.mean(marked["fold"]) < 0.08
    assert results.tests(unit="fold")[1]["p"] == pytest.approx(
        stats.ttest_1samp(gaps.reshape(5, 5).mean(axis=1), 0).pvalue
    )

    by_run = score_section(View.of(results), "", "")
    by_fold = score_section(replace(View.of(results), unit="fold"), "", "")
    assert by_run.tables[0].caption.endswith("a claim about these queries only")
    assert by_fold.tables[0].caption.endswith("each fold as one observation")
    assert [table.header[2] for table in by_run.details["Paired tests"]] == ["Pairs", "Folds"]


def test_tables_say_which_learners_are_ridge_regressions():
    groups = runs("Mine", 0.4), runs("dla", 0.4), runs("naive", 0.4)
    results = results_of(*groups, specs={"Mine": "ips(clip=0)"})
    assert (
        "Ridge regressions, where the papers train ranking SVMs or networks: Mine, naive."
        in str(results)
    )
