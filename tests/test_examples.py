"""The examples, and the Python blocks of the README and the docs, run as they are."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import toy

from ol2r_env import Evaluator, LinearRanker
from ol2r_env.experiments import compare

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: code
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (code := "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)))
}


def run(script, folder):
    code = script.read_text("utf-8")
    if re.search(r"stable_baselines3|ol2r_agents\.rl|ppo", code):
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    if "tensorboard" in code:
        pytest.importorskip("tensorboard")
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_training_loop_learns(tmp_path):
    scores = re.findall(r"0\.\d{3}", run(ROOT / "examples/training_loop.py", tmp_path))
    assert float(scores[1]) > float(scores[0])


def test_the_own_agent_beats_a_random_order(tmp_path):
    output = run(ROOT / "examples/own_agent.py", tmp_path)
    own, random = (re.search(rf"{name} +([\d.]+)", output)[1] for name in ("Perceptron", "random"))
    assert float(own) > float(random) + 5


def test_the_session_agent_improves_within_a_search_session(tmp_path):
    output = run(ROOT / "examples/session_agent.py", tmp_path)
    first, last = re.search(r"MoreLikeThis: NDCG ([\d.]+) at first, ([\d.]+)", output).groups()
    assert float(last) > float(first) + 0.1


def test_ppo_raises_its_reward(tmp_path):
    *rewards, ndcg = map(float, re.findall(r"0\.\d+", run(ROOT / "examples/ppo.py", tmp_path)))
    assert rewards[-1] > rewards[0]
    assert ndcg > Evaluator("Synthetic")(LinearRanker([0] * 46)) + 0.1


def test_an_own_rl_loop_whose_rollouts_do_not_divide_the_budget_is_compared(tmp_path):
    output = run(ROOT / "examples/own_rl_loop.py", tmp_path)
    own, random = (re.search(rf"{name}\D+([\d.]+)", output)[1] for name in ("Reinforce", "random"))
    assert float(own) > float(random) + 5
    assert "stopped learning" not in output  # Short lists let its rollouts overshoot the budget.


def test_that_loop_is_marked_only_for_stopping_short():
    pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    agent = runpy.run_path(str(ROOT / "examples/own_rl_loop.py"))["Reinforce"]
    request = {"folds": [1], "runs": 1, "steps": 30, "jobs": 1}
    (record,) = compare(toy(sizes=[12] * 10), {"own": agent}, "perfect", **request).records
    assert record["marks"] == ["stopped learning after 25 queries"]  # Two rollouts of 128 slots.


def test_nsgd_against_ppo_is_plotted(tmp_path):
    assert "of 3 runs" in run(ROOT / "examples/nsgd_vs_ppo.py", tmp_path)
    assert (tmp_path / "nsgd_vs_ppo.png").read_bytes().startswith(b"\x89PNG")


def test_the_tutorial_ends_in_a_table_and_a_figure(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="needs the docs extra")
    import nbformat

    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    table, figure = (cell.outputs[-1]["data"] for cell in notebook.cells[-2:])
    assert "Ours" in table["text/html"] and "image/png" in figure
    assert (tmp_path / "curves.pdf").exists()


@pytest.mark.parametrize("page", PAGES)
def test_the_code_in_the_docs_runs(page, tmp_path, request):
    if "MQ2008" in PAGES[page]:
        request.getfixturevalue("letor")
    # Tests download nothing, so generated data stands in for the README's benchmark.
    (tmp_path / "page.py").write_text(PAGES[page].replace("-MQ2007-", "-Synthetic-"), "utf-8")
    assert run(tmp_path / "page.py", tmp_path).strip()
