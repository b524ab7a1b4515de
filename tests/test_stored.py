"""What a release stored must open in every later one. Never regenerate the files in `stored/`."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import pytest
from helpers import assert_same_data, play, setup, toy

from ol2r_agents import base
from ol2r_env import DataError, OL2REnv, load_dataset
from ol2r_env.experiments import compare, load_results
from ol2r_env.logs.weights import weights_of

STORED = Path(__file__).parent / "stored"


def test_agents_of_format_1_continue_as_they_did():
    agents = pickle.loads(gzip.decompress((STORED / "agents-1.pickle.gz").read_bytes()))
    env = OL2REnv(toy(), "informational")
    assert len(agents) == 19
    for name, (agent, actions) in agents.items():
        assert play(env, agent, env.reset(seed=1)[0], 20)[1].tolist() == actions, name


def test_agents_of_format_1_that_were_waiting_for_clicks_learn_from_them():
    saved = gzip.decompress((STORED / "agents-1-awaiting-clicks.pickle.gz").read_bytes())
    agents, env = pickle.loads(saved), OL2REnv(toy(sizes=(12, 20, 3) * 5), "informational")
    assert len(agents) == 10
    for name, (agent, weights, actions) in agents.items():
        agent.update(0.5, {"clicks": [0, 1, 0, 0, 1, 0, 0, 0, 0, 0]})
        assert agent.weights == pytest.approx(weights), name
        assert play(env, agent, env.reset(seed=1)[0], 20)[1].tolist() == actions, name


def test_agents_of_format_2_continue_with_their_impressions():
    agents = pickle.loads(gzip.decompress((STORED / "agents-2.pickle.gz").read_bytes()))
    env = OL2REnv(toy(), "informational")
    assert len(agents) == 30
    for name, (agent, impression, actions) in agents.items():
        agent.observe(impression, [0, 1, 0, 0, 1, 0, 0, 0, 0, 0])
        assert play(env, agent, env.reset(seed=1)[0], 20)[1].tolist() == actions, name


def test_agents_of_format_3_continue_and_know_what_they_have_observed():
    agents = pickle.loads(gzip.decompress((STORED / "agents-3.pickle.gz").read_bytes()))
    env, clicks = OL2REnv(toy(), "informational"), [0, 1, 0, 0, 1, 0, 0, 0, 0, 0]
    assert len(agents) == 25
    for name, (agent, observed, waiting, actions) in agents.items():
        with pytest.raises(ValueError, match="already been observed"):
            agent.observe(observed, clicks)
        agent.update(0.5, {"clicks": clicks})
        agent.observe(waiting, clicks)
        assert play(env, agent, env.reset(seed=1)[0], 20)[1].tolist() == actions, name


def test_agents_of_format_4_continue():
    agents = pickle.loads(gzip.decompress((STORED / "agents-4.pickle.gz").read_bytes()))
    env = OL2REnv(toy(), "informational")
    assert len(agents) == 5
    for name, (agent, waiting, actions) in agents.items():
        agent.observe(waiting, [0, 1, 0, 0, 1, 0, 0, 0, 0, 0])
        assert play(env, agent, env.reset(seed=1)[0], 20)[1].tolist() == actions, name


def test_an_agent_of_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "PICKLE_VERSION", 99)
        saved = pickle.dumps(setup("dbgd")[1])
    with pytest.raises(ValueError, match="newer ol2r"):
        pickle.loads(saved)


def test_results_of_format_1_open_and_extend(tmp_path):
    old = load_results(shutil.copytree(STORED / "results-1", tmp_path / "out"))
    assert len(old.runs()) == 4 and "uniform_win_rate" in old.summary()[1]
    request = {"folds": [1], "runs": 3, "steps": 20, "jobs": 1}
    new = compare(toy(), "dbgd,nsgd-mixed", "perfect", out=old.folder, **request)
    assert len(new.records) == 6 and new.select(run=[0, 1]).records == old.records


def test_imported_data_of_format_1_opens(tmp_path):
    assert_same_data(load_dataset("mine", data_dir=STORED / "data-1"), toy(sizes=(2,) * 5))
    folder = shutil.copytree(STORED / "data-1", tmp_path / "home")
    (folder / "mine/ol2r.json").write_text(json.dumps({"version": 99}))
    with pytest.raises(DataError, match="newer ol2r"):
        load_dataset("mine", data_dir=folder)


def test_a_fitted_agent_and_its_weights_keep_their_features():
    agent = pickle.loads((STORED / "fitted-2/ips.pickle").read_bytes())
    weights = weights_of(STORED / "fitted-2/weights.csv")
    assert agent.fitted_on == weights.fitted_on == (("price", "stars"), False)
    assert agent.weights.tolist() == list(weights.values())
    assert weights["price"] < 0 < weights["stars"]
