"""Code of the user's own that a study must score rightly, or else refuse."""

import copy
import random
from functools import partial

import gymnasium
import numpy as np
import pytest
from helpers import toy, toy_arrays

from ol2r_agents import LinearAgent, check_agent
from ol2r_env import Dataset
from ol2r_env.experiments import Metric, ShownList

ONE = {"folds": [1], "out": None}


class Refitting(LinearAgent):
    """Keeps its last list in an attribute, and learns only from every so many lists."""

    def __init__(self, *spaces, every=20, **settings):
        super().__init__(*spaces, **settings)
        self.every, self.clicked = every, []

    def _choose(self, documents):
        order = np.argsort(-self.score(documents))[: self.list_length]
        self.last = documents[order]
        return order, None

    def _learn(self, documents, shown, clicks, memo):
        self.keep(np.resize(self.last, (len(shown), self.n_features)), clicks)

    def keep(self, listed, clicks):
        self.clicked.append(clicks @ listed)
        if len(self.clicked) % self.every == 0:
            self.weights = np.mean(self.clicked, axis=0)


class Sound(Refitting):
    def _learn(self, documents, shown, clicks, memo):
        self.keep(documents[shown], clicks)


@pytest.mark.parametrize("every", [1, 20, 150])
def test_both_checks_find_a_last_list_in_an_agent_that_learns_rarely(run, every):
    with pytest.raises(ValueError, match="cannot take late clicks: it passes state"):
        run(agents=partial(Refitting, every=every), delay=10, steps=200, **ONE)
    with pytest.raises(AssertionError, match="It does, so it passes state"):
        check_agent(Refitting, n_features=3, every=every)
    assert run(agents=partial(Sound, every=every), delay=10, steps=200, **ONE).records


def test_an_agent_that_learns_at_random_is_not_blamed_for_its_last_list(run):
    class Unseeded(Sound):
        def keep(self, listed, clicks):
            super().keep(listed * random.random(), clicks)

    with pytest.warns(UserWarning, match="not checked for late clicks, as two copies"):
        assert run(agents=Unseeded, delay=10, steps=40, **ONE).records


class Looping:
    """Plays its own loop on the environments that `make` makes of the one that it gets."""

    def __init__(self, observation_space, action_space, seed, make):
        self.make = make

    def score(self, features):
        return features[:, 0]

    def learn(self, env, steps):
        for one, count in self.make(env, steps):
            observation, _ = one.reset()
            for _ in range(count):
                scores = observation["features"][:, 0] + 2 * observation["mask"]
                observation, *_ = one.step(np.argsort(-scores)[:10])


@pytest.mark.parametrize(
    "make",
    [
        lambda env, steps: [(copy.deepcopy(env), steps)],
        lambda env, steps: [(copy.deepcopy(env), 15)],
        lambda env, steps: [(env, 15), (copy.deepcopy(env), 0), (env, steps)],
        lambda env, steps: [(env, steps), (copy.deepcopy(env), 5)],
    ],
)
def test_one_stream_of_queries_meets_the_changes_even_on_a_copy(run, make):
    features, labels, ids = toy_arrays()
    task = {"changes": {10: {"dataset": Dataset.from_arrays(features, 2 - labels, ids)}}}
    agents = {
        "plain": partial(Looping, make=lambda env, steps: [(env, steps)]),
        "copying": partial(Looping, make=make),
    }
    plain, copying = run(agents=agents, steps=30, discount=1, **task, **ONE).records
    assert copying["curves"]["offline"] == plain["curves"]["offline"]
    assert copying["curves"]["offline"][-1] < copying["curves"]["offline"][0] - 0.1
    assert copying["online"] == pytest.approx(plain["online"], abs=0.3)  # Ties break otherwise.


@pytest.mark.parametrize(
    "make",
    [
        lambda env, steps: [(env, 5), (copy.deepcopy(env), 5), (env, steps)],
        lambda env, steps: [(copy.deepcopy(env), 5), (copy.deepcopy(env), steps)],
        lambda env, steps: [(copy.deepcopy(env), steps), (env, steps)],
    ],
)
def test_a_second_stream_of_queries_is_refused(run, make):
    (failure,) = run(agents=partial(Looping, make=make), **ONE).failures
    assert "plays on a copy of its environment" in failure["error"]


def counter():
    count = 0

    def counted(*ignored):
        nonlocal count
        count += 1
        return count

    return counted


def test_each_run_has_its_own_copy_of_a_closure(run):
    class Earning(LinearAgent):
        def update(self, reward, info):
            self.earned = reward

        def diagnostics(self):
            return {"earned": self.earned}

    request = {"agents": Earning, "metrics": Metric("n", counter()), "runs": 3} | ONE
    assert {x["n"] for x in run(**request).records} == {10.5}
    assert {x["diagnostics"]["earned"] for x in run(reward=counter(), **request).records} == {20}
    count = counter()
    wrapper = partial(gymnasium.wrappers.TransformReward, func=count)
    records = run(wrappers=[lambda env: wrapper(env)], **request).records
    assert {x["diagnostics"]["earned"] for x in records} == {20}


SEEN = []


def remembering(shown):
    SEEN.append(shown.query)
    return len(SEEN)


def test_a_state_in_a_module_gets_a_warning(run):
    with pytest.warns(UserWarning, match="remembering changes a variable of its module"):
        run(metrics=Metric("n", remembering), **ONE)


class Mirrored(gymnasium.ObservationWrapper):
    """Mirrors the features if it has been reset once and has seen five queries, and only then."""

    resets = seen = 0

    def reset(self, **options):
        self.resets += 1
        return super().reset(**options)

    def observation(self, observation):
        self.seen += 1
        if self.resets != 1 or self.seen <= 5:
            return observation
        return observation | {
            "features": (1 - observation["features"]) * observation["mask"][:, None]
        }


def test_unseen_sees_through_the_wrappers_as_they_stand(run):
    class First(LinearAgent):
        def score(self, features):
            return features[:, 0]

    def noisy(env):
        return gymnasium.wrappers.TransformReward(env, lambda r: r + env.np_random.random())

    data = toy(sizes=[30] * 5)
    request = {"data": data, "agents": First, "steps": 100, "discount": 1} | ONE
    (plain,) = run(wrappers=[noisy, Mirrored], **request).records
    (measured,) = run(wrappers=[noisy, Mirrored], metrics="unseen", **request).records
    assert measured["curves"]["online"] == plain["curves"]["online"]
    # The first lists are ideal, and the mirrored ones hold next to nothing that is relevant.
    assert 5 <= measured["online"] < 20 and 3 <= measured["unseen"] < 20


def test_unseen_follows_a_wrapper_that_set_its_state_when_it_was_made(run):
    class Signed(gymnasium.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.sign = 1 if env.get_wrapper_attr("split") == "test" else -1

        def observation(self, observation):
            return observation | {"features": self.sign * observation["features"]}

    request = {"data": toy(sizes=[30] * 20), "steps": 200, "discount": 1} | ONE
    (record,) = run(agents="pdgd", wrappers=Signed, metrics="unseen", **request).records
    assert record["unseen"] == pytest.approx(record["online"], rel=0.2)


@pytest.mark.parametrize("offline", [False, True])
def test_attributes_follow_the_documents_under_a_scramble(run, offline):
    features, labels, ids = toy_arrays()
    data = Dataset.from_arrays(features, labels, ids, attributes={"grade": labels})

    def agrees(shown: ShownList):
        same = np.array_equal(shown.attributes["grade"], shown.labels)
        return same and np.array_equal(shown.all_attributes["grade"], shown.all_labels)

    metric = Metric("agrees", agrees, offline=offline)
    (record,) = run(data=data, metrics=metric, scramble=True, **ONE).records
    assert record["agrees"] == 1


def test_attributes_follow_the_documents_of_a_vector_environment(run):
    class Copies(Looping):
        needs_copies = 3

        def learn(self, env, steps):
            env.reset()
            for _ in range(steps):
                env.step(np.tile(np.arange(10), (3, 1)))

    features, labels, ids = toy_arrays()
    data = Dataset.from_arrays(features, labels, ids, attributes={"grade": labels})
    metric = Metric("agrees", lambda shown: all(shown.attributes["grade"] == shown.labels))
    results = run(data=data, agents=partial(Copies, make=None), metrics=metric, **ONE)
    assert not results.failures, results.failures[0]["traceback"]
    assert results.records[0]["agrees"] == 1
