import numpy as np
import pytest
from helpers import LEARNERS, needs_extra

from ol2r_agents import PDGD, LinearAgent, check_agent
from ol2r_env.experiments import AGENTS
from ol2r_env.experiments.request.specs import parse_spec


@pytest.mark.parametrize("name", dict.fromkeys([*AGENTS, *LEARNERS]))
def test_every_built_in_agent_passes(name):
    spec = parse_spec("agent", name)
    preset = parse_spec("agent", AGENTS[spec.target])
    if ".rl:" in preset.target:
        pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    needs_extra(name)
    if name == "anchored":
        spec.settings.update(production=np.ones(46), max_shift=2)
    assert check_agent(preset.resolve("agent"), **preset.settings | spec.settings) is None


class Perceptron(LinearAgent):
    def update(self, reward, info):
        documents, shown, clicks = self.feedback(info)
        self.weights += (clicks - clicks.mean()) @ documents[shown]


class Exploring(PDGD):
    def act(self, obs):
        if self.rng.random() < 0.5:
            return super().act(obs)
        documents = self.documents(obs)
        return self.show(documents, self.rng.permutation(len(documents)))


def test_sound_agents_of_users_pass():
    class Local(LinearAgent):
        def _choose(self, documents):
            noise = self.rng.normal(size=self.n_features)
            return np.argsort(-documents @ (self.weights + noise)), noise

        def _learn(self, documents, shown, clicks, memo):
            if memo is not None:
                self.weights += 0.1 * (clicks[0] - 0.5) * memo

    assert [check_agent(cls) for cls in (Perceptron, Exploring, Local)] == [None] * 3


class Unseeded(Perceptron):
    def act(self, obs):
        documents = self.documents(obs)
        return self.show(documents, np.random.default_rng().permutation(len(documents)))


class Stateful(LinearAgent):
    def act(self, obs):
        self.last = self.documents(obs).mean(axis=0)
        return super().act(obs)

    def update(self, reward, info):
        self.weights += reward * self.last


class NeedsTen(Perceptron):
    def act(self, obs):
        documents = self.documents(obs)
        return self.show(documents, np.argpartition(self.score(documents), 9)[:10])


class Forgetful(Perceptron):
    def update(self, reward, info):
        self.weights = getattr(self, "own", 0 * self.weights)
        super().update(reward, info)
        self.own = self.weights


class Unpicklable(Perceptron):
    def __init__(self, *spaces, seed):
        super().__init__(*spaces, seed=seed)
        self.rate = lambda step: 1 / step


class Dividing(Perceptron):
    def score(self, features):
        return features[:, 0] * np.inf


class Scaling(Perceptron):
    def score(self, features):
        features *= 2
        return features[:, 0]


class Lenient(Perceptron):
    def rank(self, features):
        return super().rank(np.nan_to_num(features))


@pytest.mark.parametrize(
    ("cls", "message"),
    [
        (Unseeded, "draw only from self.rng"),
        (Stateful, "passes state from one list to its update"),
        (NeedsTen, "any number of documents.*out of bounds"),
        (Forgetful, "start each update from self.weights"),
        (Unpicklable, "keep lambdas"),
        (Dividing, "NaN or infinite"),
        (Scaling, "work on a copy"),
        (Lenient, "accepted a feature of nan"),
        (dict, "no subclass of ol2r_agents.Agent"),
    ],
)
def test_each_fault_is_found_and_its_cure_named(cls, message):
    with pytest.raises(AssertionError, match=message):
        check_agent(cls)
