"""Search sessions in a study, in its report, and in a click log."""

import json

import numpy as np
import pandas
import pytest
from click.testing import CliRunner

from ol2r_agents import FeatureSum
from ol2r_env import Evaluator, OL2REnv, load_dataset
from ol2r_env.cli import main
from ol2r_env.experiments import Metric, compare, log, tune
from ol2r_env.logs import load_log

DATA = "Synthetic(queries=50,documents=12,features=6,intents=3)"
QUICK = {"folds": [1], "runs": 1, "steps": 42, "jobs": 1, "sessions": 4}


@pytest.fixture
def table(tmp_path):
    """A table with two columns of labels, of which the second has more grades."""
    x = np.random.default_rng(0).random((200, 2))
    columns = {"qid": np.arange(200) // 10, "a": x[:, 0] > 0.7, "b": 3 * x[:, 1]}
    pandas.DataFrame(columns).astype(int).assign(x=x[:, 0], y=x[:, 1]).to_csv(
        tmp_path / "shop.csv", index=False
    )
    return tmp_path / "shop.csv"


def test_the_scores_are_those_of_a_plain_loop():
    def ndcg_from_labels(shown):
        best, discounts = np.sort(shown.all_labels)[::-1][:10], 1 / np.log2(np.arange(10) + 2)
        return (2.0**shown.labels - 1) @ discounts / ((2.0**best - 1) @ discounts or 1)

    metrics = [Metric("on", ndcg_from_labels), Metric("off", ndcg_from_labels, offline=True)]
    (run,) = compare(DATA, "feature-sum", "perfect", discount=1, metrics=metrics, **QUICK).runs()
    env = OL2REnv(DATA, "perfect", sessions=4, reward="ndcg")
    agent, (obs, _) = (
        FeatureSum(env.observation_space, env.action_space),
        env.reset(seed=run["seed"]),
    )
    scores = []
    for _ in range(42):
        obs, ndcg, *_ = env.step(agent.act(obs))
        scores.append(ndcg)
    offline = np.mean([Evaluator(load_dataset(DATA, label=n), 1)(agent) for n in (1, 2, 3)])
    assert (run["online"], run["on"]) == pytest.approx((sum(scores), np.mean(scores)))
    assert (run["offline"], run["off"]) == pytest.approx((offline, offline))
    by_turn = [run[f"ndcg_turn_{turn}"] for turn in range(4)]
    assert by_turn == pytest.approx([np.mean(scores[turn::4]) for turn in range(4)])
    assert "marks" not in run


def test_unseen_has_clicks_in_its_history_and_leaves_the_run_as_it_is():
    clicks = []

    class Watching(FeatureSum):
        def exploring_action(self, observation, rng):
            clicks.append(observation["history_clicks"].sum())
            return np.arange(10)

    agents = ["intent-mixture", Watching]
    plain = compare(DATA, agents, "perfect", **QUICK).runs()
    measured = compare(DATA, agents, "perfect", metrics="unseen", **QUICK).runs()
    assert [run["online"] for run in plain] == [run["online"] for run in measured]
    assert len(clicks) == 42 and any(clicks) and not any(clicks[::4])


@pytest.mark.parametrize("name", ["intent", "intents", "stage"])
def test_an_agent_that_reads_the_intent_is_marked(name):
    class Peeking(FeatureSum):
        def learn(self, env, steps):
            obs, _ = env.reset()
            for _ in range(steps):
                getattr(env.unwrapped, name)
                obs = env.step(self.act(obs))[0]

    with pytest.warns(UserWarning, match="read labels"):
        (run,) = compare(DATA, Peeking, "perfect", **QUICK).runs()
    assert run["marks"] == "read labels"


def test_a_table_is_studied_from_the_command_line_and_extended_only_with_its_labels(table):
    out = table.parent / "out"
    request = f"compare --data {table} --agents intent-mixture --users perfect --out {out} "
    request += "--sessions 3 --intents a,b --folds 1 --runs 2 --steps 30 --jobs 1"
    done = CliRunner().invoke(main, request.split())
    assert done.exit_code == 0, done.output
    assert json.loads((out / "study.json").read_text())["protocol"]["intents"] == ["a", "b"]
    assert "ndcg_turn_2" in pandas.read_csv(out / "runs.csv")
    assert "by the turn" in (out / "report.html").read_text("utf-8")
    frame = pandas.read_csv(table)
    frame.assign(b=frame["b"][::-1].to_numpy()).to_csv(table, index=False)
    assert "the data of shop.csv is different" in CliRunner().invoke(main, request.split()).output


def test_workers_find_the_data_of_each_intent(table):
    request = QUICK | {"intents": "a,b", "runs": 2}
    alone = compare(table, "feature-sum", "perfect", **request).runs()
    assert compare(table, "feature-sum", "perfect", **request | {"jobs": 2}).runs() == alone


def test_tune_takes_sessions():
    (run,) = tune(DATA, "intent-mixture", "perfect", grid="models=1,2", **QUICK).runs()
    assert run["chosen"] in ("models=1", "models=2") and "ndcg_turn_3" in run


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"delay": 5}, "sessions.*with delay"), ({"data": "Synthetic"}, "at least two intents")],
)
def test_a_bad_request_is_refused_before_any_run(settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        compare(**{"data": DATA, "out": tmp_path / "out", **QUICK, **settings})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("chooser", [{"ranker": [1, 0]}, {"agent": "feature-sum"}])
def test_a_log_has_its_search_sessions_in_order_and_finds_its_data(table, chooser):
    user = "ol2r_env:CascadeUser(click=[0,1,1],stop=[0,0,0])"
    task = {"sessions": 3, "intents": ["a", "b"], "steps": 60}
    path = log(table, user, out=table.parent / "clicks.parquet", **task, **chooser)
    assert load_log(path).feature_names == ("x", "y")
    clicks = pandas.read_parquet(path).groupby("session")["click"].sum().to_numpy().reshape(20, 3)
    # Intent a clicks 3 in 10 documents and b 7, so the search sessions fall into two groups.
    assert np.corrcoef(clicks[:, 0], clicks[:, 2])[0, 1] > 0.3
