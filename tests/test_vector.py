import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import toy

from ol2r_env import OL2RVectorEnv
from ol2r_env.wrappers import OnlineNDCG, VectorOnlineNDCG

ID = "OL2R-Synthetic-informational"


class Coin:
    def clicks(self, labels, rng):
        return rng.random(len(labels)) < 0.2 + 0.3 * labels


CHANGES = {
    1: {"user": Coin(), "traffic": "zipf"},
    3: {"dataset": toy(sizes=(25, 2, 6) * 5, seed=1), "user": "ubm", "traffic": "once"},
    5: {"scramble_seed": 4},
}


def assert_close(found, expected):
    assert data_equivalence(found, expected), (found, expected)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"copy": False},
        {"user": Coin(), "reward": "clicks", "list_length": 12},
        {"ids": True, "drop_empty": True, "copy": False},
        {"ids": True, "episode_length": None},
        {"episode_length": None, "max_episode_steps": 3, "traffic": "zipf", "reward": "ndcg"},
        {"traffic": "once", "reward": lambda clicks, labels: clicks @ labels - 1},
        {"changes": CHANGES, "episode_length": 7, "ids": True, "copy": False, "reward": "ndcg"},
        {"changes": CHANGES, "episode_length": 6, "scramble": True, "max_episode_steps": 9},
    ],
)
def test_it_equals_sync_vector_env_step_for_step(mode, settings):
    shared = {"num_envs": 4, "dataset": toy(), "episode_length": 4, **settings}
    native = gymnasium.make_vec(ID, autoreset_mode=mode, **shared)
    assert isinstance(native, OL2RVectorEnv) and native.metadata["autoreset_mode"] is mode
    native = VectorOnlineNDCG(native)
    shared.pop("copy", None)
    sync = gymnasium.make_vec(
        ID,
        vectorization_mode="sync",
        vector_kwargs={"autoreset_mode": mode},
        wrappers=[OnlineNDCG],
        **shared,
    )
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )

    def reset(mask=None, seed=None):
        results = [
            env.reset(seed=seed, options=None if mask is None else {"reset_mask": mask.copy()})
            for env in (native, sync)
        ]
        assert data_equivalence(*results, exact=True)

    reset(seed=7)
    sync.action_space.seed(0)
    for step in range(40):
        actions = sync.action_space.sample()
        found, expected = native.step(actions), sync.step(actions)
        assert data_equivalence(found[:4], expected[:4], exact=True)
        assert_close(found[4], expected[4])
        assert native.unwrapped.get_attr("traffic") == sync.get_attr("traffic")
        if mode is AutoresetMode.DISABLED and expected[3].any():
            reset(expected[3])
        if step == 13:  # From here on the copies end at different times.
            reset(np.array([True, False, False, True]))
        if step == 30:
            reset(seed=[1, None, 3, None])


def test_copy_decides_whether_observations_last():
    for copy in (True, False):
        envs = gymnasium.make_vec(ID, num_envs=3, copy=copy)
        first = envs.reset(seed=0)[0]["features"]
        second = envs.step(envs.action_space.sample())[0]["features"]
        assert np.shares_memory(first, second) != copy


def test_a_bad_action_changes_no_copy():
    envs, twins = (gymnasium.make_vec(ID, num_envs=2) for _ in range(2))
    envs.reset(seed=0), twins.reset(seed=0)
    good = np.tile(np.arange(10), (2, 1))
    for bad, message in ((good[0], r"shape \(2, 10\)"), (good * [[1], [-1]], "index -1")):
        with pytest.raises(ValueError, match=message):
            envs.step(bad)
    assert data_equivalence(envs.step(good), twins.step(good), exact=True)


def test_each_copy_is_rendered():
    native, sync = (
        gymnasium.make_vec(ID, num_envs=2, render_mode="ansi", vectorization_mode=mode)
        for mode in (None, "sync")
    )
    for envs in (native, sync):
        envs.reset(seed=0)
        envs.step(np.tile(np.arange(10), (2, 1)))
    assert native.render() == sync.render()


def test_what_is_written_into_a_reused_observation_does_not_stay():
    envs = OL2RVectorEnv(toy(), "perfect", num_envs=3, copy=False)
    obs = envs.reset(seed=0)[0]
    for _ in range(10):
        obs["features"][:, 15] = 7
        obs = envs.step(envs.action_space.sample())[0]
        assert not obs["features"][obs["mask"] == 0].any()


def test_np_random_follows_the_seed_of_the_first_copy():
    envs = OL2RVectorEnv(toy(), "perfect", num_envs=2)
    envs.reset(seed=5)
    assert envs.np_random_seed == 5
    assert envs.np_random.random() == np.random.default_rng(5).random()
    envs.reset(seed=[7, 1])
    envs.reset()
    envs.reset(seed=9, options={"reset_mask": np.array([False, True])})
    assert envs.np_random_seed == 7
