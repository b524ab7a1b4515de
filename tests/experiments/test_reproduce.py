import re

import pytest
from helpers import cli, lines_of

from ol2r_env.experiments import load_results, reproduce
from ol2r_env.experiments.request import paper
from ol2r_env.experiments.request.paper import STUDIES
from ol2r_env.experiments.request.specs import parse_spec


def test_studies_spell_their_agents_as_results_do():
    for agent in {agent for study in STUDIES.values() for agent in study.agents}:
        assert parse_spec("agent", agent).label == agent


def test_one_study_runs_alone_and_the_rest_extend_it(tmp_path):
    options = ("--data", "Synthetic", "--runs", "2", "--folds", "1", "--steps", "30", "--jobs", "1")
    assert cli("reproduce", *options, "--study", "ablation", "--out", tmp_path).exit_code == 0
    assert len(lines_of(tmp_path / "runs.jsonl")) == 8
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count('<h2 id="s') == 1

    assert cli("reproduce", *options, "--out", tmp_path).exit_code == 0
    pairs = {pair for study in STUDIES.values() for pair in study.pairs}
    assert len(lines_of(tmp_path / "runs.jsonl")) == 2 * len(pairs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(study.title.replace("'", "&#39;") in page for study in STUDIES.values())
    assert page.count("<img") == len(list(tmp_path.glob("figures/*.pdf"))) == 13
    assert "not run: MQ2007, MQ2008" in page and '<th scope="col">paper' not in page
    assert (tmp_path / "tables.tex").read_text().count(r"\begin{table}") == page.count("<table>")
    skyline = load_results(tmp_path).select(agent="lambdarank").curves()
    assert all(0.9 < row["cosine"] <= 1 for row in skyline)


def test_the_papers_values_stand_beside_ours(letor, tmp_path):
    results = reproduce(None, "main", folds=[1], runs=2, jobs=1, out=tmp_path, data_dir=letor)
    assert "MQ2008" in results.names("dataset")
    latex = (tmp_path / "tables.tex").read_text()
    assert re.search(r"NSGD & [^&]+ & 88\.8 & [^&]+ & 84\.1 & [^&]+ & 84\.1 \\\\", latex)
    assert paper.published("offline", "TD2003", "informational", "mgd") == 0.271


def test_bad_requests(tmp_path):
    with pytest.raises(FileNotFoundError, match="ol2r data fetch MQ2008"):
        reproduce(data_dir=tmp_path)
    with pytest.raises(ValueError, match="study must be one of main, cosine"):
        reproduce("Synthetic", "everything")
    with pytest.raises(ValueError, match="at least one study"):
        reproduce("Synthetic", [])
