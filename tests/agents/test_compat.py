"""Subclasses of agents that were written for earlier releases."""

import pickle
from importlib import import_module

import cloudpickle
import numpy as np
import pytest
from helpers import play, toy

from ol2r_agents import IPS, MGD, PDGD, Agent, LinearAgent, check_agent
from ol2r_agents.compat import overrides
from ol2r_agents.compat.pickles import MOVED_MODULES
from ol2r_env import OL2REnv
from ol2r_env.logs import Bias
from ol2r_env.registry import AGENTS

FEATURES = np.random.default_rng(0).random((12, 3))
CLICKS = [0, 0, 1, 0, 1, 0, 0, 0, 0, 0]


def use_both_ways(agent):
    env = OL2REnv(toy(sizes=[12] * 5), "perfect")
    play(env, agent, env.reset(seed=0)[0], 1)
    agent.observe(agent.rank(FEATURES), CLICKS)


@pytest.mark.parametrize("name", ["act", "rank", "update", "observe"])
def test_two_parents_that_share_a_mixin_both_run(name):
    calls = []

    def logging(label, *bases):
        def method(self, *arguments):
            calls.append(label)
            return getattr(super(cls, self), name)(*arguments)

        cls = type(label, bases, {name: method})
        return cls

    mixin = logging("mixin")
    first, second = type("First", (mixin, PDGD), {}), logging("second", mixin, PDGD)
    for bases, expected in [
        ((first, second), ["second", "mixin"]),
        ((second, first), ["second", "mixin"]),
        ((first,), ["mixin"]),
    ]:
        calls.clear()
        use_both_ways(type("Both", bases, {}).for_features(3, seed=0))
        assert calls == expected * 2


def test_a_mixins_act_that_ranks_runs_once_and_survives_a_pickle():
    class Mixin:
        calls = 0

        def act(self, obs):
            self.calls += 1
            documents = self.documents(obs)
            return self.show(documents, self.rank(documents).order)

    class Mine(Mixin, PDGD):
        pass

    agent = pickle.loads(cloudpickle.dumps(Mine.for_features(3, seed=0)))
    use_both_ways(agent)
    assert agent.calls == 2 and agent.weights.any()


def test_an_agent_that_overrides_nothing_public_never_meets_the_bridge(monkeypatch):
    class Mine(LinearAgent):
        def _learn(self, documents, shown, clicks, memo):
            self.weights = self.weights + clicks @ documents[shown]

    for name in ("act", "rank", "update", "observe", "show", "feedback"):
        monkeypatch.delattr(overrides, name)
    for cls in (Mine, MGD):
        agent = cls.for_features(3, seed=0)
        use_both_ways(agent)
        assert agent.weights.any()


def test_an_override_of_observe_alone_keeps_every_promise():
    class Mine(PDGD):
        def observe(self, impression, clicks):
            super().observe(impression, clicks)

    check_agent(Mine, n_features=3)


OF_RELEASE_1 = [
    *("nsgd", "dbgd", "cps", "dp-dbgd", "mgd", "p-mgd", "nsgd-mixed", "pdgd", "pairrank"),
    *("bayes-rank", "random", "feature-sum", "lambdarank", "ppo", "a2c", "sac"),
]


@pytest.mark.parametrize("name", OF_RELEASE_1)
def test_a_subclass_may_assign_any_name_that_release_1_left_free(name):
    module, _, attribute = AGENTS[name].entry_point.partition(":")
    if module.endswith(".rl"):
        pytest.importorskip("stable_baselines3")
    cls = getattr(import_module(module), attribute)
    agent = type("Mine", (cls,), {}).for_features(3, seed=0)
    taken = {"weights", "avoided", "n_features", "list_length"}
    public = {member for member in dir(cls) if not member.startswith("_")}
    for member in (public - taken) | {"relevance", "n_answered"}:
        setattr(agent, member, "mine")
        assert getattr(agent, member) == "mine"


def test_a_subclass_with_no_built_in_algorithm_may_change_its_sizes():
    class Squares(Agent):
        def __init__(self, *spaces, **settings):
            super().__init__(*spaces, **settings)
            self.n_features *= 2

        def documents(self, obs):
            rows = obs["features"][obs["mask"] == 1]
            return np.hstack([rows, rows**2])

        def score(self, features):
            return features[:, 3]

    env = OL2REnv(toy(sizes=[12] * 5), "perfect")
    obs, agent = env.reset(seed=0)[0], Squares(env.observation_space, env.action_space)
    assert agent.n_features == 6 and agent.act(obs)[0] == obs["features"][:, 0].argmax()


def test_a_built_in_algorithms_sizes_are_fixed_once_it_is_built():
    class Early(PDGD):
        def __init__(self, *spaces, **settings):
            self.n_features = self.list_length = None
            super().__init__(*spaces, **settings)

    agent = Early.for_features(3)
    assert (agent.n_features, agent.list_length) == (3, 10)
    with pytest.raises(AttributeError, match="fixed"):
        agent.n_features = 4


@pytest.mark.parametrize("former", MOVED_MODULES)
def test_a_former_module_can_be_imported(former):
    if former.startswith("rl."):
        pytest.importorskip("stable_baselines3")
    assert import_module(f"ol2r_agents.{former}").__name__ == f"ol2r_agents.{MOVED_MODULES[former]}"


def test_an_ips_of_format_2_goes_on_dividing_by_alpha_under_trust_bias():
    alpha, beta = [0.35, 0.53, 0.55], [0.65, 0.26, 0.15]
    old = IPS.for_features(3, 3, seed=0, bias=Bias(alpha, beta))
    del old.clip  # Release 0.2 had none.
    old = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(old))))
    by_alpha = IPS.for_features(3, 3, seed=0, bias=alpha, clip=0)
    for agent in (old, by_alpha):
        rng = np.random.default_rng(0)
        for _ in range(20):
            agent.observe(agent.rank(rng.random((5, 3))), rng.random(3) < 0.5)
    assert old.weights.any()
    np.testing.assert_allclose(old.weights, by_alpha.weights)
