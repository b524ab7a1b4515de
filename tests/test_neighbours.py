"""What Gymnasium's wrappers and other libraries expect of an environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from helpers import toy

from ol2r_env import LinearRanker
from ol2r_env.multileaving import METHODS
from ol2r_env.wrappers import (
    CompactObservation,
    Multileave,
    OfflineNDCG,
    OnlineNDCG,
    ScoreAction,
    VectorOnlineNDCG,
    WeightAction,
)

ID = "OL2R-Synthetic-informational"


def make(**settings):
    return gymnasium.make(ID, dataset=toy(), **settings)


def everything(env, method="ppm"):
    ranker = LinearRanker([1, 0, 0])
    return Multileave(OfflineNDCG(OnlineNDCG(env), ranker, 3, hold=True), 2, method=method)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_partial_reset_keeps_the_other_scores_over_a_wrapper_that_takes_the_mask(mode):
    totals = []
    for between in (RecordEpisodeStatistics, lambda envs: envs):
        envs = VectorOnlineNDCG(between(gymnasium.make_vec(ID, 2, autoreset_mode=mode)), 1.0)
        envs.reset(seed=0), envs.action_space.seed(0)
        before = [envs.step(envs.action_space.sample())[4] for _ in range(20)][-1]["online_ndcg"]
        envs.reset(options={"reset_mask": np.array([True, False])})
        info = envs.step(envs.action_space.sample())[4]
        totals.append(info["online_ndcg"])
        assert before.all() and totals[-1] == pytest.approx(before * [0, 1] + info["ndcg"])
    np.testing.assert_array_equal(*totals)


@pytest.mark.parametrize("method", METHODS)
def test_multileave_works_in_a_vector_of_short_queries(method):
    wrappers = [lambda env: everything(env, method)]
    envs = gymnasium.make_vec(ID, 4, "sync", wrappers=wrappers, dataset=toy(), episode_length=4)
    obs, _ = envs.reset(seed=0)
    for step in range(12):
        expected = np.minimum(obs["mask"].sum(axis=1), 10) * (step % 5 != 4)
        obs, _, _, _, info = envs.step(envs.action_space.sample())
        np.testing.assert_array_equal(info["shown"] >= 0, np.arange(10) < expected[:, None])


def test_metrics_restart_over_gymnasiums_autoreset():
    inner = OfflineNDCG(
        OnlineNDCG(gymnasium.wrappers.Autoreset(make(episode_length=4))), LinearRanker([1] * 3), 3
    )
    outer = gymnasium.wrappers.Autoreset(
        OfflineNDCG(OnlineNDCG(make(episode_length=4)), LinearRanker([1] * 3), 3)
    )
    inner.reset(seed=0), outer.reset(seed=0)
    for _ in range(15):
        assert data_equivalence(inner.step(np.arange(10)), outer.step(np.arange(10)))


@pytest.mark.parametrize("wrap", [lambda env: env, everything])
def test_every_info_has_the_same_keys_shapes_and_types(wrap):
    env = wrap(make(episode_length=8))
    infos = [env.reset(seed=0)[1], *(env.step(env.action_space.sample())[4] for _ in range(8))]
    forms = [{k: (np.shape(v), np.asarray(v).dtype) for k, v in info.items()} for info in infos]
    assert all(form == forms[0] for form in forms)


def test_an_unknown_keyword_is_refused_in_pythons_own_words():
    for build in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
            build(ID, frameskip=1)


def test_a_second_wrapper_of_the_action_is_refused():
    with pytest.raises(TypeError, match="one wrapper of the action"):
        Multileave(ScoreAction(make(list_length=20)), 2)


def test_action_masks_repeat_the_mask_for_each_slot():
    for env, slots in (
        (make(), 10),
        (OnlineNDCG(make(list_length=3)), 3),
        (everything(make()), 40),
    ):
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.action_masks()
        obs, _ = env.reset(seed=0)
        for _ in range(5):
            assert data_equivalence(env.action_masks(), np.tile(obs["mask"] == 1, slots))
            obs = env.step(env.action_space.sample())[0]
    with pytest.raises(TypeError, match="no action masks"):
        CompactObservation(WeightAction(make())).action_masks()
    native, sync = (gymnasium.make_vec(ID, 3, mode) for mode in (None, "sync"))
    native.reset(seed=0), sync.reset(seed=0)
    assert data_equivalence(native.call("action_masks"), sync.call("action_masks"))
    np.testing.assert_array_equal(
        VectorOnlineNDCG(native).action_masks(), sync.call("action_masks")
    )


@pytest.mark.parametrize("kind", ["make", "wrapped", "make_vec_env"])
def test_maskable_ppo_never_picks_padding(kind):
    contrib = pytest.importorskip("sb3_contrib")
    from stable_baselines3.common.env_util import make_vec_env

    env = make(max_episode_steps=10)
    if kind == "wrapped":
        env = OnlineNDCG(env)
    elif kind == "make_vec_env":
        env = make_vec_env(ID, 2, env_kwargs={"dataset": toy()}, wrapper_class=OnlineNDCG)
    fine = []

    def check(names, _):
        sizes = names["self"]._last_obs["mask"].sum(axis=1, keepdims=True)
        fine.append((names["actions"] < sizes).all())
        return True

    model = contrib.MaskablePPO("MultiInputPolicy", env, n_steps=16, batch_size=16, n_epochs=1)
    model.learn(32, callback=check)
    assert len(fine) >= 16 and all(fine)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ids", [False, True])
def test_torchrl_rolls_it_out(ids):
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymEnv(
        ID, dataset=toy(), episode_length=6, ids=ids, categorical_action_encoding=True
    )
    envs.check_env_specs(env)
    assert env.rollout(10)["next", "truncated"].flatten().tolist() == [False] * 5 + [True]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("wrapped", [False, True])
def test_minari_records_the_infos(wrapped, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gymnasium.make(ID, episode_length=5, ids=True)
    if wrapped:
        env = Multileave(OnlineNDCG(env), 2)
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    clicks = [env.step(env.action_space.sample())[4]["clicks"] for _ in range(5)]
    episode = env.create_dataset("ol2r/test-v0")[0]
    np.testing.assert_array_equal(episode.infos["clicks"][1:], clicks)
