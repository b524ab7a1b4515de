import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import one_query, rows_of, toy

from ol2r_env import CascadeUser, LinearRanker, OL2REnv
from ol2r_env.wrappers import (
    CompactObservation,
    Multileave,
    OfflineNDCG,
    OnlineNDCG,
    ScoreAction,
    WeightAction,
)

WRAPPERS = {
    "online": OnlineNDCG,
    "offline": lambda env: OfflineNDCG(env, LinearRanker(np.ones(46))),
    "team-draft": lambda env: Multileave(env, 3),
    "probabilistic": lambda env: Multileave(env, 3, method="probabilistic"),
    "balanced": lambda env: Multileave(env, 2, method="balanced"),
    "sosm": lambda env: Multileave(env, 3, method="sosm"),
    "ppm": lambda env: Multileave(env, 3, method="ppm"),
    "scores": ScoreAction,
    "weights": WeightAction,
    "multileaved scores": lambda env: ScoreAction(Multileave(env, 3, method="ppm")),
    "duel": lambda env: WeightAction(
        Multileave(env, 2, credit_of=0), rivals=[LinearRanker(np.ones(46))]
    ),
    "compact": lambda env: CompactObservation(WeightAction(OnlineNDCG(env))),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_wrappers_pass_the_checker_and_rebuild_from_their_spec(name):
    env = WRAPPERS[name](gymnasium.make("OL2R-Synthetic-informational"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(env)
    assert str(env.spec.make()) == str(env)


def test_multileave_credits_the_ranker_whose_documents_are_clicked():
    core = OL2REnv(one_query([0, 0, 1, 1]), CascadeUser([0, 1], [0, 0]))
    env = Multileave(core, 2)
    obs, _ = env.reset(seed=0)
    for _ in range(10):
        good, bad = rows_of(obs, [3, 2, 1, 0]), rows_of(obs, [0, 0, 1])
        obs, _, _, _, info = env.step([bad, good])
        assert info["credits"].tolist() == [0, 2]
        assert set(info["shown"][info["clicks"] == 1]) == set(good[:2])


def test_multileave_leaves_the_queries_alone():
    bare, wrapped = OL2REnv(toy(), "perfect"), Multileave(OL2REnv(toy(), "perfect"), 2)
    for seed in (1, None):
        assert data_equivalence(bare.reset(seed=seed)[0], wrapped.reset(seed=seed)[0])
        steps = [env.step(env.action_space.sample())[0] for env in (bare, wrapped)]
        assert data_equivalence(*steps)


@pytest.mark.parametrize("wrapper", [WeightAction, ScoreAction])
def test_box_actions_show_the_best_real_documents(wrapper):
    env = wrapper(OnlineNDCG(OL2REnv(toy(sizes=(3, 25, 8) * 2), "perfect")))
    obs, _ = env.reset(seed=0)
    for _ in range(30):
        scores = np.where(obs["mask"], obs["features"][:, 0] - 1, 1)  # Padding scores highest.
        obs, _, _, _, info = env.step(scores if wrapper is ScoreAction else [1, 0, 0])
        assert info["ndcg"] == pytest.approx(1)


@pytest.mark.parametrize("wrapper", [WeightAction, ScoreAction])
@pytest.mark.parametrize("method", ["team-draft", "sosm"])
@pytest.mark.parametrize("rival", [False, True])
def test_box_actions_multileave_their_rankers_and_earn_the_credit(wrapper, method, rival):
    data, user = one_query([0, 0, 1, 1]), CascadeUser([0, 1], [0, 0])
    plain = Multileave(OL2REnv(data, user), 2, method=method)
    env = Multileave(OL2REnv(data, user), 2, method=method, credit_of=0)
    env = wrapper(env, rivals=[LinearRanker([-1])] * rival)
    obs, _ = env.reset(seed=0)
    plain.reset(seed=0)
    for _ in range(10):
        own = obs["features"][:, 0] if wrapper is ScoreAction else np.ones(1)
        expected = plain.step([rows_of(obs, [3, 2, 1, 0]), rows_of(obs, [0, 1, 2, 3])])[4]
        obs, reward, _, _, info = env.step(own if rival else np.concatenate([own, -own]))
        assert data_equivalence(info, expected)
        assert reward == info["credits"][0] > info["credits"][1]


def test_rivals_and_credit_need_their_places():
    core, rival = OL2REnv(toy(), "perfect"), LinearRanker([1, 1, 1])
    with pytest.raises(ValueError, match=r"need Multileave\(env, 2\)"):
        WeightAction(core, rivals=[rival])
    with pytest.raises(TypeError, match="list of rankers"):
        WeightAction(Multileave(core, 2), rivals=rival)
    with pytest.raises(ValueError, match="credit_of"):
        Multileave(core, 2, credit_of=2)
    with pytest.raises(TypeError, match="on top of Multileave"):
        Multileave(WeightAction(core), 2)


def test_the_compact_observation_is_means_deviations_and_size():
    full, _ = OL2REnv(toy(), "perfect").reset(seed=3)
    compact, _ = CompactObservation(OL2REnv(toy(), "perfect")).reset(seed=3)
    real = full["features"][full["mask"] == 1]
    np.testing.assert_allclose(compact, [*real.mean(0), *real.std(0), len(real) / 20], atol=1e-6)


@pytest.mark.parametrize(
    ("wrapper", "action", "message"),
    [
        (WeightAction, [1, 2], r"shape \(3,\)"),
        (WeightAction, [1, np.nan, 0], "finite"),
        (ScoreAction, np.zeros(3), r"shape \(20,\)"),
        (lambda env: Multileave(env, 2), [[0, 1]], "2 rankings"),
        (lambda env: Multileave(env, 2), [[0, 1], [20]], "from 0 to 19"),
    ],
)
def test_bad_actions_are_named(wrapper, action, message):
    env = wrapper(OL2REnv(toy(), "perfect"))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(action)


def test_the_wrong_environment_is_named():
    with pytest.raises(TypeError, match="wraps an OL2REnv"):
        OnlineNDCG(gymnasium.make("CartPole-v1"))
    with pytest.raises(TypeError, match="before CompactObservation"):
        WeightAction(CompactObservation(OL2REnv(toy(), "perfect")))
