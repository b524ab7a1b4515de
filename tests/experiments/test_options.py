"""The options of a study, each against the loop or the arithmetic that it stands for."""

import ast
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import cli, letor_text, python, toy, toy_arrays
from own_agents import Impatient, Plain

from ol2r_agents import DBGD, MGD, PDGD, FeatureSum, LambdaRank
from ol2r_env import CascadeUser, Evaluator, LinearRanker, OL2REnv
from ol2r_env.experiments import compare
from ol2r_env.experiments.storage import saved, store
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

TINY = ("--runs", "1", "--steps", "20", "--jobs", "1")


def scores(results):
    return [(run["online"], run["offline"]) for run in results.records]


def test_the_settings_reach_the_environment_and_the_metrics(run):
    settings = {"list_length": 5, "drop_empty": True, "stop_without_click": True}
    request = {"agents": "pdgd", "users": "navigational", "folds": [2], "steps": 30}
    (found,) = run(**request, **settings, cutoff=3, eval_every=7).records
    env = OL2REnv(toy(), "navigational", 2, episode_length=30, **settings)
    agent = PDGD(env.observation_space, env.action_space, seed=found["seed"])
    env = OfflineNDCG(OnlineNDCG(env, k=3), agent, 7, k=3)
    obs, info = env.reset(seed=found["seed"])
    curve = [info["offline_ndcg"]]
    for _ in range(30):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
        curve += [info["offline_ndcg"]] if "offline_ndcg" in info else []
    assert found["online"] == info["online_ndcg"] and found["weights"] == agent.weights.tolist()
    assert found["curves"]["offline"] == pytest.approx(curve, abs=1e-6) and len(curve) == 6


def test_options_override_a_protocol_even_with_their_defaults(tmp_path, no_report):
    options = ("--protocol", "pdgd-2018", "--discount", "0.995", "--no-skip-empty", *TINY)
    assert cli("compare", *options, "--agents", "random", "--out", tmp_path).exit_code == 0
    found = store.read(tmp_path)[0]["protocol"]
    assert (found["name"], found["stop_without_click"]) == ("pdgd-2018", True)
    assert (found["steps"], found["discount"], found["skip_empty"]) == (20, 0.995, False)


def test_a_users_own_setting_beats_the_protocols(run):
    own = run(users="navigational(stop_without_click=False)", stop_without_click=True, out=None)
    assert scores(own) == scores(run(users="navigational", out=None))


@pytest.mark.parametrize(
    ("protocol", "online", "offline"), [("pdgd-2018", 907.9, 0.690), ("coltr-2020", 1297.5, 0.693)]
)
def test_named_protocols_give_pdgds_published_scores(mq2008, protocol, online, offline):
    results = compare(mq2008, "pdgd", "informational", protocol=protocol, runs=2, jobs=1)
    (row,) = results.summary()
    assert row["online"] == pytest.approx(online, abs=25)
    assert row["offline"] == pytest.approx(offline, abs=0.01)


def test_repeated_list_options_add_up(tmp_path, no_report):
    (file := tmp_path / "a,b.txt").write_text(letor_text())
    lists = ["--agents", "dbgd,random", "--agents", "Ours (new)=mgd(m=2)", "--agents", "dbgd"]
    lists += ["--users", "perfect", "--users", "navigational", "--folds", "1", "--folds", "3"]
    lists += ["--data", file, "--data", "Synthetic", "--baseline", "mgd( m=2 )"]
    assert cli("compare", *lists, *TINY, "--out", tmp_path / "out").exit_code == 0
    study, records, _ = store.read(tmp_path / "out")
    assert study["specs"] == {"dbgd": "dbgd", "random": "random", "Ours (new)": "mgd(m=2)"}
    assert len(records) == 3 * 2 * 2 * 2 and study["baseline"] == "Ours (new)"

    studies = ("--study", "cosine", "--study", "signs", "--data", file, "--folds", "1")
    assert cli("reproduce", *studies, *TINY, "--out", tmp_path / "paper").exit_code == 0
    assert {"lambdarank", "nsgd(random_signs=True)"} < set(
        store.read(tmp_path / "paper")[0]["agents"]
    )


def test_reading_options_reach_the_data(tmp_path, no_report):
    lines = [f"{q},{y},{a},{b},{c}" for (a, b, c), y, q in zip(*toy_arrays(), strict=True)]
    (file := tmp_path / "mine.csv").write_text("\n".join(["topic,stars,a,b,c", *lines]))
    options = ("--data", file, "--label", "stars", "--query", "topic", "--ignore", "b")
    result = cli("compare", *options, *TINY, "--agents", "pdgd", "--out", tmp_path / "out")
    assert result.exit_code == 0 and "Columns of mine.csv" in result.stderr
    study, records, _ = store.read(tmp_path / "out")
    assert study["datasets"]["mine.csv"]["feature_names"] == ["a", "c"]
    reading = {"label": "stars", "query": "topic", "ignore": "b"}
    pooled = compare(file, "pdgd", runs=1, steps=20, jobs=2, **reading).records
    assert sorted(pooled, key=store.key_of) == sorted(records, key=store.key_of)


def test_classes_factories_partials_and_instances_equal_their_text(run):
    agents = {
        "text": "mgd(m=2)",
        "partial": partial(MGD, m=2),
        "factory": lambda observations, actions, seed: MGD(observations, actions, seed=seed, m=2),
    }
    users = [Impatient(2), partial(Impatient, 2), "own_agents:Impatient(depth=2)"]
    results = run(agents=agents, users=users, folds=[1])
    assert results.names("agent") == list(agents) and len(set(scores(results))) == 1
    assert len(results.records) == 9

    table = CascadeUser.named("navigational")
    assert scores(run(users=table, out=None)) == scores(run(users="navigational", out=None))
    env = OL2REnv(toy(), "perfect")
    with pytest.raises(ValueError, match="pass the class MGD"):
        run(agents=MGD(env.observation_space, env.action_space))


def test_each_run_gets_its_own_copy_of_a_user(run):
    class Tiring(Impatient):
        def clicks(self, labels, rng):
            self.depth -= 1
            return super().clicks(labels, rng)

    user = Tiring(15)
    assert scores(run(users=user, out=None))[2:3] == scores(run(users=user, folds=[3], out=None))
    assert user.depth == 15


def test_a_scripts_classes_run_in_workers():
    code = """
import warnings
from ol2r_agents import DBGD
from ol2r_env.experiments import compare
class Mine(DBGD): pass
def make(rate):
    class Made(DBGD):
        def __init__(self, *spaces, seed): super().__init__(*spaces, seed=seed, alpha=rate)
    return Made
warnings.simplefilter("error", UserWarning)
agents = ["__main__:Mine(alpha=0.5)", make(0.5), make(0.01), "dbgd(alpha=0.5)", "dbgd(alpha=0.01)"]
runs = compare(agents=agents, users="perfect", folds=[1], runs=1, steps=50, jobs=2).runs()
print([(run["agent"], run["online"]) for run in runs])
"""
    names, online = zip(*ast.literal_eval(python(code)), strict=True)
    assert names[1:3] == ("__main__:make.<locals>.Made", "__main__:make.<locals>.Made #2")
    assert online[0] == online[1] == online[3] != online[2] == online[4]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_callback_sees_each_point_of_each_curve(run, jobs):
    points = []
    results = run(agents="dbgd,mgd", folds=[1, 2], steps=25, jobs=jobs, callback=points.append)
    assert len(points) == 4 * 4
    for record in results.records:
        own = [point for point in points if store.key_of(point) == store.key_of(record)]
        assert [point["step"] for point in own] == [0, 10, 20, 25]
        assert {name: [point[name] for point in own] for name in record["curves"]} == record[
            "curves"
        ]


@pytest.mark.parametrize("scramble", [False, True])
def test_weights_go_in_and_come_out_in_the_datas_own_features(run, tmp_path, scramble):
    data, weights = toy(d=6), [3.0, -1.0, 0.5, 0.25, 2.0, -0.75]
    np.savetxt(tmp_path / "weights.txt", weights)
    request = {"data": data, "scramble": scramble, "out": None}
    still = run(agents="dbgd(alpha=0)", warm_start=tmp_path / "weights.txt", **request)
    for record in still.records:
        assert record["weights"] == weights and record["marks"] == ["warm start"]
        expected = Evaluator(data, record["fold"])(LinearRanker(weights))
        assert record["offline"] == pytest.approx(expected)
    for record in run(agents="lambdarank", **request).records:
        expected = Evaluator(data, record["fold"])(LinearRanker(record["weights"]))
        assert record["offline"] == pytest.approx(expected)


def test_a_fitted_start_sees_the_labels_of_its_share_alone(run, monkeypatch):
    data, seen, fit = toy(sizes=(8,) * 50), [], LambdaRank.fit
    monkeypatch.setattr(LambdaRank, "fit", lambda *a: seen.append(a[1].folds[0]) or fit(*a))
    request = {
        "agents": "pdgd(alpha=0),dbgd(alpha=0)",
        "folds": [2],
        "warm_start": 0.2,
        "out": None,
    }
    first, second = (record["weights"] for record in run(data=data, **request).records)
    share = seen[0].train
    assert len(share) == 6 and set(share) < set(data.folds[1].train)
    assert first == second and np.argmax(first) == 0

    others = ~np.repeat(np.isin(np.arange(50), share), 8)
    changed = replace(data, labels=np.where(others, 2 - data.labels, data.labels))
    assert run(data=changed, **request).records[0]["weights"] == first


def test_only_warm_runs_are_marked(run):
    with pytest.warns(UserWarning, match="random has no weights"):
        results = run(agents="pdgd,random,lambdarank", warm_start=[1, 0, 0], folds=[1], out=None)
    assert [record.get("marks") for record in results.records] == [["warm start"], None, None]
    cold, warm = run(agents="pdgd,Warm=pdgd(warm_start=[1,0,0])", folds=[1]).records
    assert "marks" not in cold and warm["curves"] == results.records[0]["curves"] != cold["curves"]


def test_saved_agents_are_those_that_ran(run, tmp_path):
    class Local(DBGD):
        def note(self):
            return "kept"

    note, agents = Local.note, ["pdgd", Local, Plain]
    before = run(agents=agents, folds=[1]).records
    assert "weights" not in before[2]
    with pytest.raises(ValueError, match="--save-agents"):
        saved.load(tmp_path, before[0])
    after = run(agents=agents, folds=[1], save_agents=True).records
    assert [x["curves"] for x in after] == [x["curves"] for x in before]
    for record in after[:2]:
        assert saved.load(tmp_path, record).weights.tolist() == record["weights"]
    assert Local.note is note
    with pytest.raises(ValueError, match="needs a folder"):
        run(save_agents=True, out=None)


def test_an_agent_that_cannot_be_pickled_keeps_its_scores(run, tmp_path):
    class Locked(DBGD):
        def __init__(self, *spaces, seed, lock):
            super().__init__(*spaces, seed=seed)
            self.lock = lock

    with pytest.warns(UserWarning) as caught:
        results = run(agents=partial(Locked, lock=threading.Lock()), save_agents=True, jobs=2)
    assert "cannot be sent" in str(caught[0].message) and "cannot be saved" in str(
        caught[1].message
    )
    assert scores(results) == scores(run(out=None))
    with pytest.raises(ValueError, match="could not be saved"):
        saved.load(tmp_path, results.records[0])


def test_an_agent_may_ask_for_ids_prepare_and_mark_its_runs(run):
    class Told(FeatureSum):
        needs_ids = True

        def prepare(self, dataset, fold, user):
            self.told = f"{dataset.name} {fold} {type(user).__name__}"

        def act(self, obs):
            self.marks = [self.told, ",".join(sorted(obs))]
            return super().act(obs)

    for record in run(agents=[Told, lambda *a, seed: Told(*a, seed=seed)], folds=[2]).records:
        assert record["marks"] == ["arrays 2 CascadeUser", "features,ids,mask,query"]
        assert not record["supervised"]
    assert len(run(folds=[2]).records) == 3


def test_a_warm_start_may_name_its_features(tmp_path):
    (tmp_path / "weights.csv").write_text("feature,weight\n3,0.5\n1,2\n2,-1\n")
    request = {"folds": [1], "steps": 5, "jobs": 1, "out": tmp_path / "out"}
    for runs in (1, 2):
        start = tmp_path / "weights.csv"
        results = compare(toy(), "pdgd(alpha=0)", "perfect", warm_start=start, runs=runs, **request)
    assert [run["weights"] for run in results.records] == [[2, -1, 0.5]] * 2
