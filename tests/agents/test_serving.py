"""Agents outside the simulator: replicas, forks, raw features and ids."""

import os
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import agent_for, play, python, setup, toy, toy_arrays

from ol2r_agents import DBGD, PDGD, Affine, BayesRank
from ol2r_env import Dataset, Evaluator, OL2REnv
from ol2r_env.data import scale
from ol2r_env.experiments import compare

QUERY = np.random.default_rng(0).random((20, 3))


@pytest.mark.parametrize(
    "name",
    [
        *("dbgd", "p-mgd", "cps", "nsgd", "pdgd", "coltr", "cascade-lin-ts", "random", "naive"),
        "anchored(agent=mgd,production=[0,0,0])",
    ],
)
def test_assigning_rng_gives_a_replica_all_its_own_numbers(name):
    saved = pickle.dumps(setup(name, toy())[1])

    def lists(seed, ranked_before=0):
        replica = pickle.loads(saved)
        for _ in range(ranked_before):
            replica.rank(QUERY)
        if seed is not None:
            replica.rng = np.random.default_rng(seed)
        return [replica.rank(QUERY).order.tolist() for _ in range(5)]

    assert lists(None) == lists(None)
    assert lists(1) != lists(2)
    assert lists(1) == lists(1, ranked_before=3)  # No stream is left as it was.


def test_assigning_rng_takes_no_number_from_it():
    agent = PDGD.for_features(3)
    agent.rng = np.random.default_rng(5)
    assert agent.rng.random() == np.random.default_rng(5).random()


def test_dbgd_learns_through_replicas_that_are_refreshed_often():
    env, learner, obs = setup("dbgd", user="perfect")
    for step in range(1000):
        if step % 10 == 0:
            replica = pickle.loads(pickle.dumps(learner))
            replica.rng = np.random.default_rng(step)
        impression = replica.rank(replica.documents(obs))
        obs, _, _, _, info = env.step(np.resize(impression.order, 10))
        learner.observe(impression, info["clicks"])
    env, alone, obs = setup("dbgd", user="perfect")
    play(env, alone, obs, 1000)
    evaluate = Evaluator(env.dataset, split="validation")
    assert evaluate(learner) > evaluate(alone) - 0.06


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_processes_number_their_impressions_apart():
    code = """
import os, pickle
import numpy as np
from ol2r_agents import FeatureSum
agent = FeatureSum.for_features(2, 1)
impressions = [agent.rank(np.eye(2))]
for _ in range(3):
    source, sink = os.pipe()
    if not os.fork():
        os.write(sink, pickle.dumps([agent.rank(np.eye(2)) for _ in range(5)]))
        os._exit(0)
    os.wait()
    impressions += pickle.loads(os.read(source, 2**16))
for impression in [*impressions, agent.rank(np.eye(2))]:
    agent.observe(impression, [1])
try:
    agent.observe(pickle.loads(pickle.dumps(impressions[-1])), [1])
except ValueError as error:
    print(len(impressions), error)
"""
    assert python(code) == "16 this impression has already been observed"


def test_scale_gives_what_loading_gives():
    features, labels, ids = toy_arrays(sizes=(9,) * 5, d=5)
    features = features * [1e4, -3, 0, 1, 1] + [0, 0, 7, 1.7e9, 0]
    features[::4, 1], features[::7, 4] = np.nan, 3.4028235e38
    before = features.copy()
    with pytest.warns(UserWarning, match="constant within each query"):
        data = Dataset.from_arrays(features, labels, ids)
    for query in range(5):
        np.testing.assert_array_equal(scale(features[ids == query + 1]), data.query(query)[0])
    np.testing.assert_array_equal(features, before)
    assert scale([[10, 5], [30, 5], [15, None]]).tolist() == [[0, 0], [1, 0], [0.25, 0]]
    with pytest.raises(ValueError, match="must have shape"):
        scale([1, 2, 3])


@pytest.mark.parametrize("method", ["rank", "score"])
def test_an_agent_that_learned_on_scaled_features_warns_of_raw_ones(method):
    env, agent, obs = setup("pdgd", toy())
    play(env, agent, obs, 20)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        getattr(agent, method)(scale(300 * QUERY))
    with pytest.warns(UserWarning, match="learned on features from 0 to 1.*data.scale") as caught:
        getattr(pickle.loads(pickle.dumps(agent)), method)(300 * QUERY)
    assert caught[0].filename == __file__


def test_an_agent_that_learned_on_raw_features_warns_of_scaled_ones():
    agent = PDGD.for_features(3)
    for _ in range(10):
        agent.rank(5 * QUERY)
    with pytest.warns(UserWarning, match="learned on raw features"):
        agent.rank(scale(QUERY))


@pytest.mark.parametrize("name", ["pdgd", "bayes-rank"])
def test_one_large_feature_is_named(name):
    features, labels, ids = toy_arrays()
    data = Dataset.from_arrays(features * [1, 1000, 1], labels, ids, normalize=False)
    env, agent, obs = setup(name, data)
    with pytest.warns(UserWarning, match="column 1 has a range") as caught:
        play(env, agent, obs, 20)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Affine.for_features(3).rank(1000 * QUERY)  # It scales them itself.


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_with_its_columns_in_another_order_is_refused(library):
    frame = library.DataFrame(dict(zip("abc", QUERY.T, strict=True)))
    agent = DBGD.for_features(3)
    agent.rank(scale(frame))
    for method in (agent.rank, agent.score):
        with pytest.raises(ValueError, match="agent's order"):
            method(scale(frame[["c", "b", "a"]]))
    with pytest.warns(UserWarning, match="by their positions"):
        agent.rank(library.DataFrame(dict(zip("abz", QUERY.T, strict=True))))


def test_a_studys_agent_knows_the_columns_of_its_table(tmp_path):
    features, labels, ids = toy_arrays()
    frame = pd.DataFrame(features, columns=["bm25", "price", "age"])
    data = Dataset.from_table(frame.assign(label=labels, qid=ids))
    request = {"folds": [1], "runs": 1, "steps": 20, "jobs": 1, "save_agents": True}
    results = compare(data, "pdgd", "perfect", **request, out=tmp_path)
    agent = pickle.loads(next((results.folder / "agents").iterdir()).read_bytes())
    with pytest.raises(ValueError, match="agent's order"):
        agent.rank(frame.iloc[:5, ::-1])
    assert len(agent.rank(frame.iloc[:5]).order) == 5


@pytest.mark.parametrize(
    "name", ["bayes-rank", "pdgd-table", "ridge", "anchored(production=[0,0,0],max_shift=20)"]
)
def test_ids_let_an_agent_know_documents_whose_features_move(name):
    def top_after_clicks(with_ids):
        agent, rng = agent_for(OL2REnv(toy(), "perfect"), name), np.random.default_rng(0)
        queries, hits = rng.random((6, 10, 3)), []
        for step in range(240):
            rows = rng.permutation(10)  # The user wants row 0, whatever its features are.
            features = queries[step % 6, rows] * rng.normal(1, 1e-4, (10, 3))
            ids = [f"{step % 6}/{row}" for row in rows] if with_ids else None
            impression = pickle.loads(pickle.dumps(agent.rank(features, ids=ids)))
            agent.observe(impression, rows[impression.order] == 0)
            hits.append(rows[impression.order[0]] == 0)
        return np.mean(hits[-60:])

    assert top_after_clicks(True) > 0.95 > 0.6 > top_after_clicks(False)


def test_ids_keep_all_their_digits_and_bad_ones_are_refused():
    agent = BayesRank.for_features(3)
    assert len(agent.rank(QUERY[:3], ids=[2**63, 2**63 + 1, -1]).order) == 3
    for ids, message in ([1, 2], "each of 3"), ([1, 2, 1], "1 repeats"), ([1.0, 2, 3], "integers"):
        with pytest.raises(ValueError, match=message):
            agent.rank(QUERY[:3], ids=ids)


def test_a_subclass_whose_rank_takes_no_ids_gets_their_benefit_too():
    class Own(BayesRank):
        def rank(self, features):
            return super().rank(features)

    keys = [Own.for_features(3).rank(x, ids=range(20))._memo.query for x in (QUERY, QUERY / 2)]
    assert keys[0] == keys[1] != Own.for_features(3).rank(QUERY)._memo.query
