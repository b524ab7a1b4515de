"""A short run of each built-in is pinned to its version.

If one of these tests fails, a result has changed. Raise the version in `ol2r_env/registry.py`, add
the new numbers under the new version, and say in the changelog what differs. Never edit a number:
users' stored runs of that version would then be averaged with runs that differ from them.
For the built-ins that it had, release 0.2 gave the numbers of version 1.
"""

import numpy as np
import pytest
from helpers import needs_extra, toy

from ol2r_agents import FeatureSum
from ol2r_env import registry
from ol2r_env.experiments import compare, multileave
from ol2r_env.experiments.request.metrics import OPTIONAL

REQUEST = {"folds": [1], "runs": 1, "steps": 100, "jobs": 1}

# The online and the offline score, under the informational user.
AGENTS = {
    ("nsgd", 1): (63.5667, 0.5985),
    ("dbgd", 1): (63.7032, 0.6749),
    ("cps", 1): (62.3598, 0.5796),
    ("dp-dbgd", 1): (61.2375, 0.5773),
    ("mgd", 1): (59.3577, 0.4523),
    ("p-mgd", 1): (62.5297, 0.5733),
    ("mgd-dsp", 1): (60.5421, 0.4691),
    ("nsgd-dsp", 1): (63.5719, 0.6014),
    ("nsgd-mixed", 1): (65.1541, 0.6709),
    ("pdgd", 1): (63.5696, 0.8717),
    ("pdgd-table", 1): (69.9261, 0.8393),
    ("neural-pdgd", 1): (62.5205, 0.8931),
    ("roltr", 1): (63.1223, 0.6788),
    ("coltr", 1): (66.0892, 0.824),
    ("cascade-lin-ucb", 1): (71.6212, 0.9137),
    ("cascade-lin-ts", 1): (71.8433, 0.8713),
    ("pairrank", 1): (70.5981, 0.8761),
    ("bayes-rank", 1): (69.1968, 0.9052),
    ("bayes-rank", 2): (69.1968, 0.9052),  # It differs from version 1 only once it finds a change.
    ("bayes-trees", 1): (69.1968, 0.9052),  # On linear data the trees do not count.
    ("ridge", 1): (72.5491, 0.9508),
    ("anchored", 1): (67.5256, 0.631),
    ("intent-mixture", 1): (72.1982, 0.8908),
    ("ppo", 1): (62.993, 0.7279),
    ("a2c", 1): (63.0561, 0.48),
    ("sac", 1): (63.5619, 0.2099),
    ("slot-ppo", 1): (65.3419, 0.7678),
    ("dqn", 1): (70.8328, 0.8504),
    ("sb3", 1): (63.0684, 0.6806),
    ("random", 1): (62.434, 0.5484),
    ("feature-sum", 1): (64.6867, 0.6534),
    ("lambdarank", 1): (73.7007, 0.9334),
}
# The same under trust bias, for the agents that correct it.
COUNTERFACTUAL = {
    ("naive", 1): (63.5926, 0.9659),
    ("ips", 1): (63.5926, 0.9444),
    ("ips", 2): (63.5926, 0.9435),
    ("affine", 1): (63.5926, 0.9365),
    ("affine", 2): (63.5926, 0.9321),
    ("intervention-aware", 1): (63.5926, 0.9305),
    ("doubly-robust", 1): (63.5926, 0.9265),
    ("dla", 1): (63.5926, 0.9705),
    ("dla", 2): (63.5926, 0.9705),
}
# The scores of version 1 of PDGD under each user.
USERS = {
    ("perfect", 1): (67.5048, 0.9495),
    ("navigational", 1): (63.9336, 0.9231),
    ("informational", 1): (63.5696, 0.8717),
    ("almost-random", 1): (63.2291, 0.5504),
    ("position-biased", 1): (62.9192, 0.7923),
    ("pbm", 1): (64.0061, 0.8891),
    ("trust-bias", 1): (64.2793, 0.9337),
    ("ubm", 1): (66.5156, 0.9791),
    ("dbn", 1): (64.0032, 0.9101),
    ("poisoned", 1): (64.3099, 0.9831),
}
# The error after 10, 20, 50 and 100 queries.
METHODS = {
    ("team-draft", 1): (0.4821, 0.3929, 0.3571, 0.2857),
    ("probabilistic", 1): (0.3214, 0.25, 0.25, 0.2143),
    ("sosm", 1): (0.25, 0.3036, 0.1964, 0.25),
    ("ppm", 1): (0.2857, 0.2143, 0.25, 0.2143),
    ("balanced", 1): (1.0, 1.0, 1.0, 1.0),
    ("ab-test", 1): (0.4821, 0.5, 0.5893, 0.4821),
}
# A fixed ranker's every metric and its total reward, in four tasks.
SIMULATOR = {
    1: [
        [53.8317, 17.0355, 1.1, 0.5692, 0.7917, 0.6548, 56.5219, 0.7044, 72.7],
        [43.9478, 26.8673, 1.09, 0.6153, 0.8763, 0.4341, 46.6564, 0.6951, 109.0],
        [65.3853, 18.2871, 1.14, 0.5856, 0.8194, 0.6575, 64.3893, 0.7141, 81.7129],
        [59.718, 18.0504, 0.83, 0.5692, 0.7917, 0.6548, 59.6568, 0.7044, 68.4167],
    ]
}


def scores(agent, user, **settings):
    results = compare(toy(d=8), agent, user, **REQUEST, **settings)
    assert not results.failures, results.failures[0]["traceback"]
    return tuple(results.records[0][name] for name in results.metrics)


@pytest.mark.parametrize("name", registry.AGENTS)
def test_an_agent_gives_the_numbers_of_its_version(name):
    entry = registry.AGENTS[name]
    if ".rl:" in entry.entry_point:
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    needs_extra(name)
    key = name, entry.version
    spec = "anchored(max_shift=2,production=[0,1,1,0,0,0,0,0])" if name == "anchored" else name
    found = scores(spec, "trust-bias" if key in COUNTERFACTUAL else "informational")
    assert found == pytest.approx((AGENTS | COUNTERFACTUAL).get(key), abs=1e-4)


@pytest.mark.parametrize("name", registry.USERS)
def test_a_user_gives_the_numbers_of_its_version(name):
    expected = USERS.get((name, registry.USERS[name].version))
    assert scores("pdgd", name) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", registry.METHODS)
def test_a_method_gives_the_numbers_of_its_version(name):
    rankers = 2 if name == "balanced" else None
    (run,) = multileave(toy(d=8), name, "informational", rankers=rankers, **REQUEST).records
    found = [run["curves"]["error"][point] for point in (1, 2, 5, 10)]
    assert found == pytest.approx(METHODS.get((name, registry.METHODS[name].version)), abs=1e-4)


def test_bayes_rank_gives_the_numbers_of_its_version_after_a_change():
    task = {"changes": {200: {"label": 2}}, "discount": 1, **REQUEST, "steps": 400}
    (run,) = compare("Synthetic(intents=2,features=8)", "bayes-rank", "navigational", **task).runs()
    expected = {2: (313.7901, 0.8751)}.get(registry.AGENTS["bayes-rank"].version)
    assert (run["online"], run["offline"]) == pytest.approx(expected, abs=1e-4)


def test_bayes_trees_gives_the_numbers_of_its_version_where_its_trees_count():
    needs_extra("bayes-trees")
    data, task = "Synthetic(nonlinearity=0.8,features=8)", {**REQUEST, "steps": 200}
    (run,) = compare(data, "bayes-trees", "navigational", **task).runs()
    expected = {1: (66.9, 0.83)}.get(registry.AGENTS["bayes-trees"].version)
    # Another release of LightGBM may draw other splits. BayesRank alone is far outside this.
    assert (run["online"], run["offline"]) == pytest.approx(expected, rel=0.05)


def test_search_sessions_give_the_numbers_of_their_versions():
    task = {"sessions": 4, "discount": 1, "metrics": "unseen", **REQUEST, "steps": 200}
    data = "Synthetic(intents=2,features=8)"
    (run,) = compare(data, "intent-mixture", "navigational", **task).runs()
    versions = registry.SIMULATOR_VERSION, registry.AGENTS["intent-mixture"].version
    expected = {(1, 1): (137.3723, 0.6825, 144.3823)}.get(versions)
    assert (run["online"], run["offline"], run["unseen"]) == pytest.approx(expected, abs=1e-4)


def test_the_simulator_and_the_scorer_give_the_numbers_of_their_version():
    class Paid(FeatureSum):
        total = 0.0

        def update(self, reward, info):
            self.total += reward

        def diagnostics(self):
            return {"reward": self.total}

    tasks = [
        {"reward": "first_click"},
        {"reward": "clicks", "traffic": "zipf", "scramble": True, "skip_empty": True, "cutoff": 3},
        {"reward": "ndcg", "drop_empty": True, "changes": {40: {"scramble_seed": 1}}},
        {"traffic": "once", "list_length": 5, "stop_without_click": True, "discount": 1},
    ]
    optional = [name for name in OPTIONAL if name != "worst-window"]  # That has a test of its own.
    names, data, found = (*optional, "online", "offline"), toy(sizes=(3, 7, 20) * 60, d=8), []
    for task in tasks:
        (run,) = compare(data, Paid, "navigational", metrics=optional, **REQUEST, **task).runs()
        found.append([run[name] for name in (*names, "reward")])
    expected = SIMULATOR.get(registry.SIMULATOR_VERSION)
    assert np.allclose(found, expected, rtol=0, atol=1e-4), str(np.round(found, 4).tolist())
