"""First-hour mistakes get a warning, and sound programs that resemble them get none."""

import numpy as np
import pytest
from helpers import agent_for, setup, toy

from ol2r_agents import PDGD, LinearAgent
from ol2r_env import OL2REnv

pytestmark = pytest.mark.filterwarnings("error")


def padded_observation():
    env, agent, obs = setup("pdgd", toy(sizes=[3, 20] * 10))
    while obs["mask"].all():
        obs = env.step(agent.act(obs))[0]
    return agent, obs


def test_ranking_or_showing_the_padded_features_warns():
    agent, obs = padded_observation()
    without_spaces = PDGD.for_features(3)
    without_spaces.rank(np.ones((20, 3)))
    for one in (agent, without_spaces):
        with pytest.warns(UserWarning, match=r"rank\(\).*agent\.documents\(obs\)") as caught:
            assert len(one.rank(obs["features"]).order) == 10
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=r"show\(\).*padding"):
        agent.show(obs["features"], [0, 1, 2])
    assert len(agent.rank(agent.documents(obs)).order) == 3


def test_two_rows_of_padding_are_enough_at_the_environments_size():
    agent, _ = padded_observation()
    with pytest.warns(UserWarning, match="padding"):
        agent.rank(np.vstack([np.ones((18, 3)), np.zeros((2, 3))]))


@pytest.mark.parametrize(("real", "zeros"), [(19, 1), (5, 30), (0, 20), (0, 1)])
def test_real_documents_of_zeros_are_ranked_without_a_word(real, zeros):
    agent, _ = padded_observation()
    features = np.vstack([np.ones((real, 3)), np.zeros((zeros, 3))])
    assert len(agent.rank(features).order) == min(real + zeros, 10)


def test_real_queries_that_end_in_many_documents_of_zeros_get_no_warning(letor):
    if not (letor / "OHSUMED").is_dir():
        pytest.skip("needs real data: OHSUMED under OL2R_DATA")
    env, agent, _ = setup("pdgd", "OHSUMED", data_dir=letor)
    queries = np.split(env.dataset.features, env.dataset.offsets[1:-1])
    assert sum(not features[-8:].any() for features in queries) > 50
    for features in queries:
        assert len(agent.rank(features).order) == 10


def test_sorting_the_scores_of_the_padded_features_warns_in_the_environment():
    env, agent, obs = setup("feature-sum", toy(sizes=[12, 20] * 10))
    with pytest.warns(UserWarning, match="padding"):
        for _ in range(200):
            obs = env.step(np.argsort(agent.score(obs["features"]))[:10])[0]


@pytest.mark.parametrize("base", [LinearAgent, PDGD])
@pytest.mark.parametrize(
    ("name", "method", "advice"),
    [
        ("_update", lambda self, documents, shown, clicks, memo: None, "_learn"),
        ("_update", lambda self, reward, info: None, "_learn"),
        ("learn", lambda self, documents, shown, clicks, memo: None, "_learn"),
        ("learn", lambda self, impression, clicks: None, "_learn"),
        ("_leanr", lambda self, x, order, flags: None, "_learn"),
        ("__learn__", lambda self, x, order, flags, note: None, "_learn"),
        ("_observe", lambda self, impression, clicks: None, "_learn"),
        ("_train", lambda self, documents, shown, clicks, memo: None, "_learn"),
        ("_chose", lambda self, documents: None, "_choose"),
        ("choose", lambda self, documents: None, "_choose"),
        ("_act", lambda self, obs: None, "_choose"),
        ("_rank", lambda self, documents: None, "_choose"),
        ("scores", lambda self, features: None, "score"),
    ],
)
def test_a_misnamed_hook_warns_when_the_agent_is_built(base, name, method, advice):
    mixin = type("Mixin", (), {name: method})
    for cls in (type("Mine", (base,), {name: method}), type("Mine", (mixin, base), {})):
        with pytest.warns(UserWarning, match=rf"Mine\.{name} .* define {advice}\(self"):
            cls.for_features(3)


def test_helpers_with_such_names_get_no_warning():
    class Base(LinearAgent):
        def _update(self, step, rate):
            self.weights = self.weights + rate * step

        def choose(self, documents):
            return np.argsort(-documents[:, 0])

        def clear(self):
            self.weights = 0 * self.weights

    class Calls(Base):
        def _learn(self, documents, shown, clicks, memo):
            self._update(clicks @ documents[shown], 1.0)

        def best_of_each(self, queries):
            return [self.choose(documents)[0] for documents in queries]

    class Trains(LinearAgent):
        def learn(self, env, steps):
            return self

        def fit(self, dataset, fold):
            return self

    agent = Calls.for_features(2)
    agent.observe(agent.rank([[1, 2]]), [1])
    assert agent.weights.tolist() == [1, 2] and not Trains.for_features(2).weights.any()


@pytest.mark.parametrize(
    "spec",
    [
        "coltr:m",
        "mgd:m",
        "p-mgd:m",
        "nsgd:m",
        "nsgd:n",
        "nsgd:t_g",
        "nsgd:t_h",
        "cps:candidates",
        "cps:history",
        "neural-pdgd:hidden",
        "ppo:n_envs",
        "ppo:n_steps",
        "sac:buffer_size",
        "dqn:buffer_size",
    ],
)
def test_a_size_past_its_limit_is_refused(spec):
    name, setting = spec.split(":")
    if name in ("ppo", "sac", "dqn"):
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    with pytest.raises(ValueError, match=f"{setting} must be at most"):
        agent_for(OL2REnv(toy(), "perfect"), f"{name}({setting}={10**9})")
