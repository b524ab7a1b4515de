import csv
import io
import re
from pathlib import Path

import gymnasium
import pytest
from helpers import cli, letor_text, python, toy
from own_agents import Plain

from ol2r_agents import MGD
from ol2r_env.experiments import compare, load_results
from ol2r_env.experiments.request.specs import parse_spec, split_list
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

SMALL = ("--users", "perfect", "--runs", "2", "--folds", "1,3", "--steps", "25", "--jobs", "1")


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_run_is_the_documented_loop():
    (run,) = compare(
        agents="mgd(m=2)", users="navigational", folds=[2], runs=1, steps=95, scramble=True
    ).runs()
    seed = run["seed"]
    env = gymnasium.make(
        "OL2R-Synthetic-navigational", fold=2, episode_length=95, scramble=True, scramble_seed=seed
    )
    agent = MGD(env.observation_space, env.action_space, seed=seed, m=2)
    env = OfflineNDCG(OnlineNDCG(env), agent)
    obs, _ = env.reset(seed=seed)
    for _ in range(95):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
    assert (run["online"], run["offline"]) == (info["online_ndcg"], info["offline_ndcg"])


def test_results_do_not_depend_on_jobs():
    agents = ["nsgd", "pairrank", "bayes-rank", Plain]
    one, two = (compare(toy(), agents, runs=1, steps=50, jobs=jobs) for jobs in (1, 2))
    assert len(one.records) == 60 and one.records == two.records


def test_the_command_prints_a_table_and_writes_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("compare", "--agents", "nsgd,mgd,lambdarank", *SMALL)
    (out,) = Path("ol2r-results").iterdir()
    assert (
        result.exit_code == 0
        and "data is generated" in result.stdout
        and "12/12" not in result.stderr
    )
    assert re.search(r"lambdarank \(supervised\) +[\d.]+ ± [\d.]+ \([\d.]+\)", result.stdout)
    rows = read_csv(out / "runs.csv")
    assert list(rows[0])[:7] == ["dataset", "user", "agent", "fold", "run", "online", "offline"]
    assert [float(row["online"]) for row in rows] == [r["online"] for r in load_results(out).runs()]
    assert [row["step"] for row in read_csv(out / "curves.csv")][:4] == ["0", "10", "20", "25"]
    assert (out / "figures/Synthetic-offline.pdf").read_bytes().startswith(b"%PDF")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert load_results(out).study["datasets"]["Synthetic"]["fingerprint"] in page
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert page.count("<img") == 2 and "Holm-corrected for 4 comparisons" in page


def test_own_data_agents_and_users_stay_text(tmp_path):
    source = tmp_path / "=1+<i>$x_$&.txt"
    source.write_text(letor_text())
    agent = "own_agents:Plain(feature=1,note='<script>$\\\\bad$')"
    options = ("--agents", agent, "--users", "own_agents:Impatient(depth=2),position-biased(eta=2)")
    result = cli("compare", "--data", source, *SMALL[2:], *options, "--out", tmp_path / "out")
    assert result.exit_code == 0, result.output
    rows = read_csv(tmp_path / "out/runs.csv")
    assert len(rows) == 8 and rows[0]["dataset"] == "'" + source.name and rows[0]["agent"] == agent
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<i>" not in page and "<script>" not in page and "&lt;script&gt;" in page
    assert r"\$x\_\$\&" in (tmp_path / "out/tables.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--agents", "nsdg"), "unknown agent 'nsdg': use one of nsgd, dbgd"),
        (("--agents", "nsgd(m=0)"), "nsgd(m=0): m must be an integer"),
        (("--agents", "nsgd(mm=2)"), "unknown setting 'mm'"),
        (("--agents", "nsgd(2)"), "name(key=value"),
        (("--agents", "nsgd(m=exit())"), "name(key=value"),
        (("--agents", "nowhere:Agent"), "cannot load the agent nowhere:Agent"),
        (("--agents", ""), "at least one agent"),
        (("--users", "lazy"), "unknown user 'lazy': use one of perfect"),
        (("--folds", "6"), "fold must be an integer from 1 to 5"),
        (("--folds", "one"), "list of fold numbers"),
        (("--runs", "0"), "runs must be an integer of at least 1"),
        (("--steps", "0"), "steps must be"),
        (("--jobs", "0"), "jobs must be"),
        (("--list-length", "0"), "list_length must be"),
        (("--cutoff", "0"), "cutoff must be"),
        (("--eval-every", "0"), "eval_every must be"),
        (("--protocol", "pdgd"), "protocol must be one of nsgd-2018, pdgd-2018"),
        (("--baseline", "sac"), "baseline must be one of nsgd, dbgd"),
        (("--warm-start", "2"), "warm_start must be a share"),
        (("--warm-start", "nothing.txt"), "nothing.txt"),
        (("--agents", "pdgd(warm_start=[1,2])"), "warm_start has 2 weights, but Synthetic has"),
        (("--agents", "random(warm_start=0.1)"), "only a linear agent"),
        (("--agents", "A=dbgd,A=mgd"), "two different agents are named A"),
        (("--data", "nothing"), "'nothing' is not a file or folder"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, options, message):
    result = cli("compare", *options, "--out", tmp_path / "out")
    assert result.exit_code != 0 and message in result.output
    assert not (tmp_path / "out").exists()


def test_settings_have_one_spelling():
    assert split_list("a, b(x=1,y=[2,3]),c") == ["a", "b(x=1,y=[2,3])", "c"]
    label = parse_spec("agent", " NSGD( tie_break=false, init='zero', alpha=.10 )").label
    assert label == parse_spec("agent", label).label == "nsgd(alpha=0.1,init=zero,tie_break=False)"


def test_import_and_help_load_neither_torch_nor_matplotlib():
    code = """
import sys, ol2r_env, ol2r_agents
from ol2r_env.cli import main
main(["--help"], standalone_mode=False)
print({"torch", "matplotlib", "distributed"} & set(sys.modules))
"""
    assert python(code).endswith("set()")


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [
        ("stable_baselines3", ["--agents", "ppo"], "rl"),
        ("distributed", ["--agents", "dbgd", "--scheduler", "tcp://127.0.0.1:1"], "cluster"),
    ],
)
def test_a_missing_extra_names_its_install_command(tmp_path, module, options, extra):
    code = f"""
import sys
sys.modules[{module!r}] = None
from click.testing import CliRunner
from ol2r_env.cli import main
print(CliRunner().invoke(main, ["compare", *{options}]).output)
"""
    assert f'pip install ".[{extra}]"' in python(code, cwd=tmp_path)


def test_a_word_needs_no_quotes():
    text = "mgd(a=team-draft, b = in,c=dir/start.csv,d='x=a-b,',e=-1e-3,f=none,g=[1,-2],h=my:Class)"
    values = ["team-draft", "in", "dir/start.csv", "x=a-b,", -0.001, None, [1, -2], "my:Class"]
    spec = parse_spec("agent", text)
    assert list(spec.settings.values()) == values
    assert parse_spec("agent", spec.label).settings == spec.settings


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    compare(toy(), "dbgd", "perfect", runs=1, steps=10, jobs=1, progress=True)
    assert "5/5" in terminal.getvalue()
