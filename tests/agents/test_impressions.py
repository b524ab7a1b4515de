"""`rank` and `observe`, and the released methods that work over them."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from helpers import LEARNERS, agent_for, play, setup, toy

from ol2r_agents import DBGD, MGD, NSGD, PDGD, Agent, FeatureSum, LinearAgent
from ol2r_agents.impression import SAVED_SERIES, Ledger
from ol2r_env import Evaluator, OL2REnv
from ol2r_env.users import named_user

FEATURES = np.random.default_rng(0).random((12, 3))
CLICKS = [0, 0, 1, 0, 1, 0, 0, 0, 0, 0]


def serve(agent, data, queries, batch=1, user="informational"):
    """Rank `batch` training queries, then observe them last to first."""
    rng, user, pool = (
        np.random.default_rng(0),
        named_user(user, data.n_grades),
        data.split(1, "train"),
    )
    for _ in range(queries // batch):
        waiting = []
        for query in rng.choice(pool, batch):
            features, labels = data.query(query)
            order = rng.permutation(len(labels))
            impression = agent.rank(features[order])
            waiting.append((impression, user.clicks(labels[order][impression.order], rng)))
        for impression, clicks in reversed(waiting):
            agent.observe(impression, clicks)
    return agent


@pytest.mark.parametrize("name", LEARNERS)
def test_it_learns_from_batches_in_reverse_order(mq2008, name):
    env = OL2REnv(mq2008, "perfect")
    evaluate = Evaluator(mq2008, split="validation")
    agent = serve(agent_for(env, name), mq2008, 1000, batch=8, user="perfect")
    assert evaluate(agent) > evaluate(agent_for(env, "random")) + 0.08


@pytest.mark.parametrize("name", ["bayes-rank", "pairrank", "cascade-lin-ucb", "cascade-lin-ts"])
@pytest.mark.parametrize("scale", [1, 100])
def test_a_warm_start_survives_the_first_clicks(mq2008, name, scale):
    env, evaluate = OL2REnv(mq2008, "informational"), Evaluator(mq2008, split="validation")
    start, losses = agent_for(env, "lambdarank").fit(mq2008), []
    for seed in range(5):
        agent, obs = agent_for(env, name), env.reset(seed=seed)[0]
        agent.weights = scale * start.weights
        for steps in (1, 4, 15):
            obs, _ = play(env, agent, obs, steps)
            losses.append(evaluate(start) - evaluate(agent))
    assert np.mean(losses) < 0.015


@pytest.mark.parametrize("name", ["bayes-rank", "pairrank", "cascade-lin-ucb"])
def test_a_bad_warm_start_is_overcome_and_a_later_one_holds(name):
    env, agent, obs = setup(name, toy(sizes=[12] * 50), "perfect")
    agent.weights = [-1, 0, 0]
    obs, _ = play(env, agent, obs, 600)
    assert agent.weights[0] > 0
    agent.weights[:] = [0, 1, 0]
    play(env, agent, obs, 1)
    assert agent.weights[1] > 0.9 * np.linalg.norm(agent.weights)


def test_a_late_duel_steps_along_its_own_direction():
    agent = DBGD.for_features(3, seed=1, init="zero")
    first = agent.rank(FEATURES)
    direction, teams = agent.directions[0], agent.multileaver.teams
    agent.rank(FEATURES)
    agent.weights = [1, 2, 3]
    agent.observe(pickle.loads(pickle.dumps(first)), teams == 1)
    np.testing.assert_allclose(agent.weights, [1, 2, 3] + 0.1 * direction)


def test_an_impression_owns_its_arrays():
    agent, features = PDGD.for_features(3, seed=0), FEATURES.astype(np.float32)
    impression = agent.rank(features)
    features[:] = np.nan
    for array in (impression.order, impression.features):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 99
    agent.observe(impression, CLICKS)
    assert np.isfinite(agent.weights).all() and agent.weights.any()


def test_copies_of_an_agent_rank_for_one_learner():
    learner = PDGD.for_features(3, seed=0)
    impressions = [one.rank(FEATURES) for one in (copy.deepcopy(learner), learner)]
    for impression in impressions:
        learner.observe(impression, CLICKS)
    restored = pickle.loads(pickle.dumps(learner))
    for impression in impressions:
        with pytest.raises(ValueError, match="already been observed"):
            restored.observe(copy.deepcopy(impression), CLICKS)
    with pytest.raises(ValueError, match="another agent"):
        PDGD.for_features(3, seed=0).observe(learner.rank(FEATURES), CLICKS)


def test_the_ledger_agrees_with_a_set_and_stays_small():
    rng, ledger, seen = np.random.default_rng(0), Ledger(), set()
    impressions = [ledger.issue(None, None, None) for _ in range(4000)]
    for number in [*range(100), *rng.integers(0, 4000, 6000), *range(4000)]:
        assert ledger.has_seen(impressions[number]) == (number in seen)
        ledger.close(impressions[number])
        seen.add(number)
    assert len(pickle.dumps(ledger)) < 200


def reloaded(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("cycle", ["prompt", "saved between", "replica", "one lost", "act"])
def test_cycles_of_loading_and_saving_do_not_grow_a_pickle(cycle):
    agent, sizes = PDGD.for_features(3, seed=0), []
    obs = {"features": FEATURES, "mask": np.ones(12)}
    for _ in range(600):
        agent = reloaded(agent)
        if cycle == "act":
            agent.act(obs)
            agent.update(0.0, {"clicks": CLICKS})
        else:
            if cycle == "one lost":
                agent.rank(FEATURES)
            impression = (reloaded(agent) if cycle == "replica" else agent).rank(FEATURES)
            if cycle == "saved between":
                agent = reloaded(agent)
            agent.observe(impression, CLICKS)
        sizes.append(len(pickle.dumps(agent)))
    assert sizes[-1] < sizes[300] + 20 and sizes[-1] < sizes[0] + 900


def test_after_many_loads_late_clicks_count_and_repeats_do_not():
    agent, observed, copies = PDGD.for_features(3, seed=0), [], []
    late = [agent.rank(FEATURES), reloaded(agent).rank(FEATURES)]
    for _ in range(3 * SAVED_SERIES):
        observed.append(agent.rank(FEATURES))
        copies.append(reloaded(observed[-1]))
        agent.observe(observed[-1], CLICKS)
        agent = reloaded(agent)
    twin = reloaded(agent)
    for impression in late:
        agent.observe(impression, CLICKS)
        twin.observe(impression, CLICKS)
    for impression in (*late, *observed, *map(reloaded, observed), *copies[-SAVED_SERIES:]):
        with pytest.raises(ValueError, match="already been observed"):
            agent.observe(impression, CLICKS)


def exploring(base):
    class Exploring(base):
        def act(self, obs):
            if self.rng.random() < self.share:
                documents = self.documents(obs)
                return self.show(documents, self.rng.permutation(len(documents)))
            return super().act(obs)

    return Exploring


@pytest.mark.parametrize(("base", "learns"), [(PDGD, True), (MGD, False), (NSGD, False)])
def test_a_list_that_a_subclass_chose_is_learned_from_or_passed_over(base, learns):
    env = OL2REnv(toy(), "perfect")
    agent = exploring(base)(env.observation_space, env.action_space, seed=0)
    agent.share = 0.5
    obs, _ = play(env, agent, env.reset(seed=0)[0], 50)
    agent.share, before = 1, agent.weights.copy()
    play(env, agent, obs, 50)
    assert agent.weights[0] > before[0] if learns else (agent.weights == before).all()


def test_overrides_of_either_pair_run_once_from_either_side():
    calls = []

    def logging(*names):
        def method(name):
            def logged(self, *arguments):
                calls.append(name)
                return getattr(MGD, name)(self, *arguments)

            return logged

        return type("Logging", (MGD,), {name: method(name) for name in names})

    env = OL2REnv(toy(sizes=[12] * 5), "perfect")
    expected = play(env, agent_for(env, "mgd"), env.reset(seed=0)[0], 30)[1]
    weights = serve(agent_for(env, "mgd"), env.dataset, 30, batch=3).weights
    for names in (
        ("act", "update"),
        ("rank", "observe"),
        ("show", "feedback"),
        ("act", "observe", "rank", "update"),
    ):
        first, second = (logging(*names).for_features(3, seed=0) for _ in range(2))
        calls.clear()
        np.testing.assert_array_equal(play(env, first, env.reset(seed=0)[0], 30)[1], expected)
        np.testing.assert_array_equal(serve(second, env.dataset, 30, batch=3).weights, weights)
        assert sorted(calls) == sorted(names * 60)


def test_an_agent_written_against_update_takes_late_clicks():
    class Counting(LinearAgent):
        def update(self, reward, info):
            super().update(reward, info)
            documents, shown, clicks = self.feedback(info)
            self.weights += reward * clicks @ documents[shown]

    agent = Counting.for_features(3)
    first, _ = agent.rank(FEATURES), agent.rank(FEATURES[::-1])
    agent.observe(first, CLICKS)
    np.testing.assert_allclose(agent.weights, (FEATURES[2] + FEATURES[4]) / 3, rtol=1e-6)


def test_a_subclass_gets_its_own_form_of_documents_back():
    class Squares(Agent):
        def documents(self, obs):
            return np.tile(super().documents(obs), 2).astype(float)

        def score(self, features):
            return features[:, 3]

    env = OL2REnv(toy(), "perfect")
    agent = Squares(env.observation_space, env.action_space)
    info = env.step(agent.act(env.reset(seed=0)[0]))[4]
    assert agent.feedback(info)[0].shape[1] == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, i: a.rank([[1, 2, 1e39]]), "finite in float32, but row 0, column 2"),
        (lambda a, i: a.rank([["a", "b", "c"]]), "real numbers"),
        (lambda a, i: a.observe(i, [2, 4]), "flags of 0 or 1"),
        (lambda a, i: a.observe(i, [0, 1]), "10 flags"),
        (lambda a, i: a.observe(a.rank(FEATURES[:2]), CLICKS), "2 flags"),
        (lambda a, i: a.observe(i.order, CLICKS), r"what rank\(\) returned"),
        (lambda a, i: a.show(FEATURES, [0, 12]), "distinct indices from 0 to 11"),
        (lambda a, i: a.show(FEATURES, [1, 1]), "distinct indices"),
        (lambda a, i: a.show(FEATURES, [0.5]), "integer indices"),
        (lambda a, i: a.act({"features": FEATURES[:2], "mask": [0, 1]}), "first rows"),
        (lambda a, i: a.act(FEATURES), r"rank\(\) takes a plain array"),
        (lambda a, i: setattr(a, "n_features", 9), "fixed"),
        (lambda a, i: setattr(a, "weights", [1e300] * 3), "at most"),
    ],
)
def test_bad_input_is_named(call, message):
    agent = FeatureSum.for_features(3)
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        call(agent, agent.rank(FEATURES))


def ranks_features(self, features):
    return np.argsort(-self.score(features))


@pytest.mark.parametrize(
    ("members", "warns"),
    [
        ({"rank": ranks_features}, True),
        ({"rank": lambda self, features, k: ranks_features(self, features)[:k]}, True),
        ({"observe": lambda self, reward: None}, True),
        ({"rank": 5, "observe": property(lambda self: True)}, False),
        ({"rank": staticmethod(np.argsort)}, False),
    ],
)
def test_a_subclass_may_use_the_names_rank_and_observe_for_something_else(members, warns):
    env = OL2REnv(toy(sizes=[12] * 5), "perfect")
    expected = play(env, agent_for(env, "mgd"), env.reset(seed=0)[0], 30)[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        agent = type("Mine", (MGD,), members).for_features(3, seed=0)
        np.testing.assert_array_equal(play(env, agent, env.reset(seed=0)[0], 30)[1], expected)
    assert ["passes over it" in str(warning.message) for warning in caught] == [True] * warns
