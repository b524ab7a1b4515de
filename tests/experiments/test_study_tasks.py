"""Traffic, changes, late clicks, rewards and wrappers in a study; agents with their own loop."""

import threading
from functools import partial

import gymnasium
import numpy as np
import pytest
from helpers import cli, toy, toy_arrays
from own_agents import Halved, Plain

from ol2r_agents import PDGD, FeatureSum, LinearAgent
from ol2r_env import OL2REnv
from ol2r_env.experiments import compare, load_results, tune
from ol2r_env.experiments.storage import store
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

pytestmark = pytest.mark.filterwarnings("ignore:With the discount")


@pytest.fixture
def intents(tmp_path):
    """A table with two columns of labels, one the reverse of the other."""
    rows = [f"{q},{y},{2 - y},{a},{b},{c}" for (a, b, c), y, q in zip(*toy_arrays(), strict=True)]
    (tmp_path / "t.csv").write_text("\n".join(["query,shop,news,a,b,c", *rows]))
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    "task",
    [
        {"traffic": "zipf"},
        {"changes": {10: {"user": "poisoned", "traffic": "zipf"}, 25: {"scramble_seed": 3}}},
        {"changes": {10: {"label": "news"}}},
        {"changes": {20: {"dataset": toy(seed=5)}}},
    ],
)
def test_a_run_is_the_loop_over_that_environment(run, intents, task):
    task = task | {"label": "shop"} | ({} if "label" in str(task) else {"ignore": "news"})
    (found,) = run(data=intents, agents="pdgd", folds=[2], steps=40, out=None, **task).records
    seed = found["seed"]
    env = OL2REnv(intents, "perfect", 2, episode_length=40, traffic_seed=seed, **task)
    agent = PDGD(env.observation_space, env.action_space, seed=seed)
    env = OfflineNDCG(OnlineNDCG(env), agent)
    obs, info = env.reset(seed=seed)
    curve = [info["offline_ndcg"]]
    for _ in range(40):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
        curve += [info["offline_ndcg"]] if "offline_ndcg" in info else []
    assert found["online"] == info["online_ndcg"]
    assert found["curves"]["offline"] == pytest.approx(curve, abs=1e-6)


def test_workers_do_the_same_with_changes_rewards_wrappers_and_metrics(run, intents):
    request = {"data": intents, "label": "shop", "agents": "pdgd", "folds": [1], "out": None}
    request |= {"changes": {10: {"label": "news", "user": "pbm(eta=2)"}}, "metrics": "unseen,err"}
    request |= {"reward": lambda clicks, labels: clicks.sum(), "wrappers": [Halved]}
    results = run(**request)
    assert len(results.records) == 1 and results.records == run(jobs=2, **request).records


def test_the_command_takes_them_and_the_page_marks_each_change(tmp_path, intents):
    options = ("--data", intents, "--label", "shop", "--folds", "1", "--runs", "1", "--jobs", "1")
    task = ("--traffic", "zipf", "--change", "500:label=news", "--change", "700:user=pbm(eta=2)")
    own = ("--wrappers", "own_agents:Halved", "--reward", "own_agents:any_click", "--delay", "5")
    names = ("--agents", "pdgd", "--users", "perfect")
    with pytest.warns(UserWarning, match="after the change at 500 make up only 7.5%"):
        compare(toy(), "random", "perfect", runs=1, jobs=1, changes={500: {"user": "pbm"}})
    result = cli("compare", *options, *task, *own, *names, "--out", tmp_path / "out")
    assert result.exit_code == 0, result.output
    page = (tmp_path / "out/report.html").read_text("utf-8")
    for text in ("traffic is zipf", "after 700 queries, user = pbm(eta=2)", "batches of 5", "7.5%"):
        assert text in page and text in result.stdout
    lines = load_results(tmp_path / "out").plot().get_lines()
    assert [line.get_xdata()[0] for line in lines] == [500, 700, 0]


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({"changes": {20: {"user": "pbm"}}}, "change at query 20"),
        ({"changes": {5: {"user": "lazy"}}}, "unknown user 'lazy'"),
        ({"changes": {5: {"user": "pbm(speed=2)"}}}, "unknown setting 'speed'"),
        ({"changes": {5: {"dataset": toy(d=4)}}}, "same width"),
        ({"changes": {5: {"label": "other"}}}, "change at query|label"),
        ({"traffic": [0] * 20}, "must not all be zero"),
        ({"traffic": [-1] * 20}, "not negative"),
        ({"traffic": "once"}, "once"),
        ({"delay": -1}, "delay must be an integer"),
        ({"wrappers": ["Halved"]}, "unknown wrapper"),
        ({"wrappers": [lambda env: None]}, "must return an environment"),
        ({"reward": "nowhere:reward"}, "cannot load the reward"),
        ({"reward": lambda clicks, labels: float("nan")}, "reward"),
    ],
)
def test_a_bad_task_is_refused_before_any_run(run, tmp_path, task, message):
    with pytest.raises(ValueError, match=message):
        run(out=tmp_path / "out", **task)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"reward": lambda clicks, labels: 1}, {"reward": lambda clicks, labels: 2}),
        ({"wrappers": [partial(Halved, share=0.5)]}, {"wrappers": [partial(Halved, share=0.4)]}),
        ({"wrappers": [lambda env: Halved(env, 1)]}, {"wrappers": [lambda env: Halved(env, 0)]}),
        ({"changes": {5: {"dataset": toy(seed=1)}}}, {"changes": {5: {"dataset": toy(seed=2)}}}),
        ({"changes": {5: {"user": "pbm"}}}, {"changes": {5: {"user": "pbm(eta=2)"}}}),
        ({"traffic": [1, 2] * 10}, {"traffic": [2, 1] * 10}),
        ({"delay": 2}, {"delay": 3}),
    ],
)
def test_a_changed_task_is_never_averaged_with_its_former_self(run, tmp_path, first, second):
    assert run(folds=[1], **first).records == run(folds=[1], **first).records
    with pytest.raises(ValueError, match="conflicting settings"):
        run(folds=[2], **second)
    assert len(store.read(tmp_path).records) == 1


def test_wrappers_and_rewards_stand_between_the_metrics_and_the_agent(run):
    class Earning(FeatureSum):
        total = 0

        def update(self, reward, info):
            self.total += reward

        def diagnostics(self):
            return {"total": self.total}

    request = {"agents": Earning, "folds": [1], "out": None, "reward": lambda clicks, labels: 3}
    (plain,) = run(**request).records
    limit = partial(gymnasium.wrappers.TimeLimit, max_episode_steps=7)
    (halved,) = run(wrappers=[Halved, limit], **request).records
    assert (plain["diagnostics"]["total"], halved["diagnostics"]["total"]) == (60, 30)
    assert plain["curves"] == halved["curves"]


def test_the_tables_name_a_reward_of_ones_own(run):
    text = str(run(reward="own_agents:any_click", folds=[1], out=None))
    assert "The reward is own_agents:any_click." in text


def test_an_agent_that_cannot_be_copied_gets_late_clicks_with_a_warning(run):
    class Locked(PDGD):
        def __init__(self, *spaces, seed):
            super().__init__(*spaces, seed=seed)
            self.lock = threading.Lock()

    with pytest.warns(UserWarning, match="Locked is not checked for late .* cannot be copied"):
        locked, plain = run(agents={"Locked": Locked, "a": "pdgd"}, delay=5, folds=[1]).records
    assert locked["curves"] == plain["curves"]


def test_late_clicks_come_in_batches(run):
    class Counting(PDGD):
        n_ranked, n_observed, waits = 0, 0, ()

        def _choose(self, documents):
            self.waits += (self.n_ranked - self.n_observed,)
            self.n_ranked += 1
            return super()._choose(documents)

        def _learn(self, *arguments):
            self.n_observed += 1
            super()._learn(*arguments)

    agent = run(agents=Counting, folds=[1], steps=10, delay=4, save_agents=True).agent()
    assert agent.waits == (0, 1, 2, 3, 0, 1, 2, 3, 0, 1) and agent.n_observed == 10
    request = {"agents": "nsgd,pdgd,bayes-rank", "folds": [1], "out": None}
    assert run(delay=1, **request).runs() == run(**request).runs()


class Forgetful(LinearAgent):
    def act(self, obs):
        self.last = self.documents(obs)
        return super().act(obs)

    def update(self, reward, info):
        self.weights = self.weights + (1 + reward) * self.last.mean(axis=0)


class Driver(FeatureSum):
    """Plays whole rollouts of 8 queries, and resets before each."""

    def __init__(self, *spaces, seed, rollouts, n_copies=None):
        super().__init__(*spaces, seed=seed)
        self.rollouts, self.needs_copies = rollouts, n_copies

    def learn(self, env, steps):
        for _ in range(self.rollouts):
            obs, _ = env.reset(seed=0)
            for _ in range(8):
                if self.needs_copies:
                    obs = env.step([self.act({k: x[i] for k, x in obs.items()}) for i in (0, 1)])[0]
                else:
                    obs = env.step(self.act(obs))[0]


@pytest.mark.parametrize(
    ("agent", "task", "message"),
    [
        (Plain, {"delay": 5}, r"Plain cannot take late clicks: it needs rank\("),
        (Forgetful, {"delay": 5}, "Forgetful cannot take late clicks: it passes state"),
        (partial(Driver, rollouts=3), {"delay": 5}, "cannot take late clicks: it plays its own"),
        (partial(Driver, rollouts=3), {"metrics": "unseen"}, "needs exploring_action"),
        (partial(Driver, rollouts=3, n_copies=2), {"wrappers": [Halved]}, "several copies"),
    ],
)
def test_an_agent_that_cannot_do_the_task_is_named(run, agent, task, message):
    with pytest.raises(ValueError, match=message):
        run(agents=["pdgd", agent], **task)


def test_an_own_loop_need_not_divide_the_budget(run):
    agents = ["feature-sum", *(partial(Driver, rollouts=count) for count in (2, 3, 0))]
    results = run(agents=agents, folds=[1], out=None)
    plain, short, long = results.records
    assert plain["curves"] == short["curves"] == long["curves"]
    assert (short["marks"], long.get("marks")) == (["stopped learning after 16 queries"], None)
    assert "played none of its 20 queries" in results.failures[0]["error"]
    copies = [partial(Driver, rollouts=count, n_copies=2) for count in (1, 2)]
    short, long = run(agents=copies, folds=[1], out=None).records
    assert short["curves"] == long["curves"]


def test_tune_takes_a_task_and_values_with_hyphens():
    request = {"folds": [1], "runs": 1, "steps": 20, "jobs": 1, "traffic": "zipf", "delay": 2}
    grid = ["mgd.multileaving=team-draft,ppm", "ips.bias=trust-bias,position-biased"]
    results = tune(toy(), "mgd,ips", "trust-bias", grid=grid, **request)
    assert len(results.grid()) == 4 and np.isfinite([x["validation"] for x in results.grid()]).all()
