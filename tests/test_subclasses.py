"""Subclasses that were written for release 0.1, and use names that have a meaning since."""

import pytest
from helpers import play, toy

from ol2r_agents import MGD, PDGD
from ol2r_env import USERS, CascadeUser, Evaluator, LinearRanker, OL2REnv, named_user
from ol2r_env.experiments import compare
from ol2r_env.wrappers import OnlineNDCG


def test_a_helper_named_prepare_is_not_the_runners_hook():
    class Mine(PDGD):
        def prepare(self, documents):
            return documents

    with pytest.warns(UserWarning, match="the runner does not call it"):
        results = compare(toy(), [Mine, "pdgd"], "perfect", folds=1, runs=1, steps=20, jobs=1)
    mine, plain = results.runs()
    assert mine["online"] == plain["online"]


def test_helpers_named_like_the_evaluators_hooks_are_passed_over():
    class Mine:
        def score(self, features):
            return features[:, 0]

        def score_batch(self, queries):
            raise AssertionError

        score_state = "ready"

    assert Evaluator(toy())(Mine()) == pytest.approx(Evaluator(toy())(LinearRanker([1, 0, 0])))


def test_a_wrapper_keeps_the_attributes_that_it_assigns():
    class Counting(OnlineNDCG):
        def reset(self, **options):
            count, core = 0, self.unwrapped
            self.episode_length = count
            core.user = "informational"
            return super().reset(**options)

        def step(self, action):
            self.episode_length += 1
            return super().step(action)

    env = Counting(OL2REnv(toy(), "perfect", episode_length=3))
    with pytest.warns(UserWarning, match="episode_length an ordinary attribute of Counting"):
        env.reset(seed=0)
        assert [env.step(env.action_space.sample())[3] for _ in range(3)] == [False, False, True]
    env.set_wrapper_attr("user", "navigational")
    assert env.episode_length == 3 and env.unwrapped.user == named_user("navigational")


def test_an_environment_may_assign_its_settings_before_it_is_made():
    class Mine(OL2REnv):
        def __init__(self, fold):
            self.fold, self.user, self.episode_length = fold, "perfect", 5
            super().__init__(toy(), "perfect", fold, episode_length=5)

    assert (Mine(2).fold, Mine(2).episode_length) == (2, 5)


def test_each_of_the_users_can_be_named():
    assert [CascadeUser.named(name) for name in USERS] == list(map(named_user, USERS))
    with pytest.raises(ValueError, match="user must be one of"):
        CascadeUser.named("nobody")


def test_a_dueling_agent_that_never_shows_its_duels_warns():
    class Reversing(MGD):
        def show(self, documents, shown):
            return super().show(documents, shown[::-1])

    env = OL2REnv(toy(sizes=[12] * 5), "perfect")
    with pytest.warns(UserWarning, match="learned nothing from its last 100 lists"):
        play(env, Reversing.for_features(3, seed=0), env.reset(seed=0)[0], 100)
