import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import toy

from ol2r_env import CascadeUser, LinearRanker, OL2REnv, OL2RVectorEnv
from ol2r_env.settings import EnvSettings
from ol2r_env.wrappers import Multileave, OfflineNDCG, OnlineNDCG, ScoreAction, VectorOnlineNDCG

ID = "OL2R-Synthetic-perfect"
NEVER, ALWAYS = CascadeUser([0] * 3, [0] * 3), CascadeUser([1] * 3, [0] * 3)
ENVS = {
    "plain": lambda **s: gymnasium.make(ID, **s),
    "wrapped": lambda **s: ScoreAction(OnlineNDCG(gymnasium.make(ID, max_episode_steps=99, **s))),
    "vector": lambda **s: gymnasium.make_vec(ID, 2, **s),
    "wrapped vector": lambda **s: VectorOnlineNDCG(gymnasium.make_vec(ID, 2, **s)),
}


class Coin:
    def clicks(self, labels, rng):
        return rng.random(len(labels)) < 0.5


def started(kind, **settings):
    env = ENVS[kind](dataset=toy(sizes=(12,) * 10), **settings)
    env.reset(seed=0), env.action_space.seed(0)
    return env


def step(env):
    return env.step(env.action_space.sample())


@pytest.mark.parametrize("kind", ENVS)
def test_a_new_user_clicks_from_the_next_step_and_meets_the_same_queries(kind):
    env, twin = started(kind), started(kind)
    for user, clicks in ((NEVER, False), (Coin(), True), ("trust-bias", True), (NEVER, False)):
        env.user = user
        results = [step(env) for _ in range(5)]
        assert any(result[4]["clicks"].any() for result in results) == clicks
        assert all(data_equivalence(result[0], step(twin)[0]) for result in results)
    for bad in ("lazy", 3, CascadeUser([1], [0])):
        with pytest.raises(ValueError, match="user"):
            env.user = bad
    assert env.user is NEVER and not step(env)[4]["clicks"].any()


def test_a_name_keeps_stop_without_click():
    env = started("plain", stop_without_click=True)
    env.user = ALWAYS
    env.user = "navigational"
    assert env.user == CascadeUser.named("navigational", stop_without_click=True)


def test_gymnasiums_own_ways_to_assign_reach_the_user():
    env = gymnasium.make(ID, max_episode_steps=5)
    env.set_wrapper_attr("user", ALWAYS)
    assert env.unwrapped.user is ALWAYS
    pair = [gymnasium.make_vec(ID, 3, mode, episode_length=4) for mode in (None, "sync")]
    for envs in pair:
        envs.reset(seed=0), envs.action_space.seed(0)
    changes = [("user", u) for u in ("ubm", Coin(), "poisoned", Coin())]
    for name, value in (*changes, ("episode_length", 1), ("episode_length", 9)):
        for envs in pair:
            envs.set_attr(name, value)
        assert pair[0].get_attr(name) == pair[1].get_attr(name)
        for _ in range(3):
            assert data_equivalence(*map(step, pair), exact=True)
    with pytest.raises(ValueError, match="share one user"):
        pair[0].set_attr("user", ["pbm", "ubm", "dbn"])


@pytest.mark.parametrize("kind", ENVS)
def test_a_new_episode_length_holds_for_the_present_episode(kind):
    env = started(kind)
    step(env)
    env.episode_length = 3
    assert [np.all(step(env)[3]) for _ in range(2)] == [False, True]
    with pytest.raises(ValueError, match="episode_length"):
        env.episode_length = 0


@pytest.mark.parametrize("kind", ENVS)
def test_other_settings_can_be_read_and_refuse_to_change(kind):
    env = started(kind, fold=2, reward="clicks")
    assert (env.fold, env.reward, env.split, env.list_length) == (2, "clicks", "train", 10)
    env.fold = 2
    changes = {"dataset": toy(), "fold": 1, "split": "test", "list_length": 5, "ids": True}
    changes |= {"reward": "first_click", "scramble": True, "drop_empty": True, "max_docs": 3}
    for name, value in changes.items():
        with pytest.raises(AttributeError, match=f"{name} cannot change"):
            setattr(env, name, value)


def test_settings_of_wrappers_and_of_the_vector_take_effect_or_refuse():
    offline = OfflineNDCG(started("plain"), LinearRanker([1, 0, 0]))
    for env, name in (
        (OnlineNDCG(offline), "k"),
        (started("wrapped vector"), "k"),
        (started("vector"), "num_envs"),
        *((offline, name) for name in ("k", "split", "skip_empty")),
        *((Multileave(offline, 2), name) for name in ("n_rankers", "method")),
    ):
        with pytest.raises(AttributeError, match=f"{name} cannot change"):
            setattr(env, name, 3)
    with pytest.raises(ValueError, match="every must be"):
        offline.every = 0
    assert offline.split == "test"
    offline.every, offline.ranker = 1, LinearRanker([-1, 0, 0])
    assert step(offline)[4]["offline_ndcg"] < 0.5


def test_copy_can_change_between_steps():
    envs, twins = (OL2RVectorEnv(toy(), "perfect", num_envs=4) for _ in range(2))
    for one in (envs, twins):
        one.reset(seed=0), one.action_space.seed(0)
    for envs.copy in [False, False, True] * 5:
        assert data_equivalence(step(envs), step(twins), exact=True)


def test_a_subclass_may_keep_its_own_attribute_under_a_common_name():
    class Mine(OL2REnv):
        def __init__(self):
            super().__init__(toy(), "perfect")
            self.reward, self.fold = 0.5, 1

    with pytest.warns(UserWarning, match="reward an ordinary attribute of Mine"):
        env = Mine()
    assert env.reward == 0.5
    with pytest.raises(AttributeError, match="fold cannot change"):
        env.fold = 2


def test_a_wrappers_setting_is_reached_through_another():
    inner = OnlineNDCG(OL2REnv(toy(), "perfect"))
    outer = ScoreAction(OfflineNDCG(inner, LinearRanker([1, 0, 0])))
    outer.discount, outer.every = 1, 3
    assert (inner.discount, outer.env.every, outer.discount) == (1, 3, 1)
    with pytest.raises(AttributeError, match="k cannot change"):
        outer.k = 5
    assert not hasattr(inner, "every")


@pytest.mark.parametrize("base", [OL2REnv, OL2RVectorEnv])
def test_each_assignment_to_a_subclass_warns_that_it_changes_no_setting(base):
    class Mine(base):
        def never_called(self):
            self.reward = 0

    class Wrapper(OnlineNDCG if base is OL2REnv else VectorOnlineNDCG):
        pass

    for env in (Mine(toy(), ALWAYS), Wrapper(Mine(toy(), ALWAYS))):
        for name, value in (("split", 0.8), ("reward", "ndcg"), ("reward", "clicks")):
            with pytest.warns(UserWarning, match=f"does not change the {name}"):
                setattr(env, name, value)
            assert getattr(env, name) == value
        env.reset(seed=0)
        assert np.all(env.step(np.resize(np.arange(10), env.action_space.shape))[1] == 1)


@pytest.mark.parametrize("base", [OL2REnv, OL2RVectorEnv])
def test_a_subclasss_own_n_answered_does_not_mislead_the_wrappers(base):
    class Mine(base):
        def __init__(self):
            self.n_answered = 0
            super().__init__(toy(), "perfect")

    wrapper = OnlineNDCG if base is OL2REnv else VectorOnlineNDCG
    with pytest.warns(UserWarning, match="n_answered an ordinary attribute"):
        env, plain = wrapper(Mine()), wrapper(base(toy(), "perfect"))
    for one in (env, plain):
        one.reset(seed=0), one.action_space.seed(0)
    for _ in range(20):
        result = step(env)
        assert data_equivalence(result, step(plain), exact=True)
    assert result[4]["online_ndcg"] > 0 and env.unwrapped.n_answered == 0


def test_a_subclass_may_lower_n_docs():
    class FirstTwo(OL2REnv):
        def step(self, action):
            self.n_docs = 2
            return super().step(action)

    env = FirstTwo(toy(sizes=(12,) * 10), ALWAYS)
    env.reset(seed=0)
    assert env.step(np.arange(10))[4]["clicks"].sum() == 2
    with pytest.raises(AttributeError, match="n_docs of OL2REnv is read-only"):
        OL2REnv(toy(), ALWAYS).n_docs = 1


def test_every_declared_setting_is_an_attribute_of_environments_and_wrappers():
    for kind in ENVS:
        env = ENVS[kind]()
        for name, declared in EnvSettings.declared().items():
            assert getattr(env, name) == declared.default
