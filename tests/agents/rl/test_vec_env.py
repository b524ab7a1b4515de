import gymnasium
import numpy as np
import pytest
from helpers import toy

from ol2r_env import Evaluator, OL2REnv, OL2RVectorEnv
from ol2r_env.experiments import compare
from ol2r_env.wrappers import (
    CompactObservation,
    OnlineNDCG,
    ScoreAction,
    VectorOnlineNDCG,
    WeightAction,
)

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")

import torch  # noqa: E402
from stable_baselines3.common.buffers import DictRolloutBuffer  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv  # noqa: E402

from ol2r_agents.rl import A2C, PPO, SAC, OL2RVecEnv, RankingPolicy  # noqa: E402
from ol2r_agents.rl.buffer import RankingBuffer  # noqa: E402

DATA = toy()
FORMS = [
    ({}, lambda env: env),
    ({"action": "scores"}, ScoreAction),
    ({"action": "weights", "compact": True}, lambda env: CompactObservation(WeightAction(env))),
]


def vector(n=3, **options):
    return OL2RVectorEnv(DATA, "informational", num_envs=n, episode_length=4, **options)


@pytest.mark.parametrize("mode", list(gymnasium.vector.AutoresetMode))
@pytest.mark.parametrize(("form", "wrap"), FORMS)
@pytest.mark.parametrize("copy", [True, False])
def test_it_equals_a_dummy_vec_env_of_wrapped_copies(mode, form, wrap, copy):
    def single():
        return Monitor(wrap(OnlineNDCG(OL2REnv(DATA, "informational", episode_length=4, ids=True))))

    ours = OL2RVecEnv(VectorOnlineNDCG(vector(autoreset_mode=mode, copy=copy, ids=True)), **form)
    theirs, steps = DummyVecEnv([single] * 3), [[], []]
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space
    for env, seen in zip((ours, theirs), steps, strict=True):
        env.seed(7), env.action_space.seed(0)
        seen.append(env.reset())
        for _ in range(9):
            seen.append(env.step(np.array([env.action_space.sample() for _ in range(3)])))
            for info in seen[-1][3]:
                info.get("episode", {}).pop("t", None)
                info.update({k: round(info[k], 9) for k in ("ndcg", "online_ndcg")})
        seen.append(env.reset_infos)
    np.testing.assert_equal(*steps)


def test_settings_are_shared_and_bad_calls_are_refused():
    env = OL2RVecEnv(VectorOnlineNDCG(vector()), "scores")
    env.set_attr("episode_length", 2)
    assert env.get_attr("episode_length", [0, 2]) == [2, 2] and not env.has_attr("nothing")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros((3, 20)))
    env.reset()
    for call, message in (
        (lambda: env.set_attr("user", "perfect", 0), "share one user"),
        (lambda: env.set_attr("usr", "perfect"), "usr"),
        (lambda: env.step(np.zeros((3, 19))), "shape"),
        (lambda: env.step(np.full((3, 20), np.nan)), "finite"),
        (env.action_masks, "list"),
        (lambda: OL2RVecEnv(vector(), "score"), "scores"),
    ):
        with pytest.raises((AttributeError, TypeError, ValueError), match=message):
            call()


@pytest.mark.filterwarnings("error")
def test_stable_baselines_trains_and_evaluates_on_it():
    env = OL2RVecEnv(vector(ids=True), "scores")
    model = sb3.PPO(RankingPolicy, env, n_steps=8, batch_size=24, n_epochs=1).learn(24)
    assert [episode["l"] for episode in model.ep_info_buffer] == [4] * 6
    assert evaluate_policy(model, env, 6, return_episode_rewards=True)[1] == [4] * 6


def test_maskable_ppo_never_picks_padding_on_it():
    contrib, fine = pytest.importorskip("sb3_contrib"), []

    def check(names, _):
        fine.append((names["actions"] < names["self"]._last_obs["mask"].sum(1)[:, None]).all())
        return True

    options = {"n_steps": 6, "batch_size": 18, "n_epochs": 1}
    contrib.MaskablePPO("MultiInputPolicy", OL2RVecEnv(vector()), **options).learn(18, check)
    assert fine == [True] * 6


@pytest.mark.parametrize("list_length", [2, 10, 25])
def test_packed_batches_give_what_padded_ones_do(list_length):
    env = OL2RVecEnv(vector(), "scores")
    spaces = env.observation_space, env.action_space
    torch.manual_seed(0)
    policy = RankingPolicy(*spaces, lambda _: 0.1, net_arch=[4], list_length=list_length)
    for parameter in policy.parameters():
        torch.nn.init.normal_(parameter)
    buffers = [cls(5, *spaces, n_envs=3) for cls in (DictRolloutBuffer, RankingBuffer)]
    env.seed(0)
    obs, results = env.reset(), []
    for _ in range(5):
        with torch.no_grad():
            actions, *rest = policy(policy.obs_to_tensor(obs)[0])
        for buffer in buffers:
            buffer.add(obs, actions.numpy(), np.zeros(3), np.zeros(3), *rest)
        obs = env.step(actions.numpy())[0]
    for buffer in buffers:
        np.random.seed(0)  # noqa: NPY002
        batch = next(buffer.get())
        values, log_probs, _ = policy.evaluate_actions(batch.observations, batch.actions)
        slopes = torch.autograd.grad(log_probs.sum() + values.sum(), list(policy.parameters()))
        results.append((values, log_probs, batch.old_log_prob, slopes))
    assert "documents" in batch.observations
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(("cls", "steps"), [(PPO, 4096), (A2C, 2048), (SAC, 640)])
def test_the_agents_learn_on_a_vector_environment(cls, steps):
    data = toy(sizes=[8, 20] * 20, d=5)
    env, evaluate = OL2RVectorEnv(data, "navigational", num_envs=32), Evaluator(data)
    agent = cls.for_features(5, seed=3).learn(env, steps)
    assert evaluate(agent) > evaluate(PPO.for_features(5)) + 0.15  # At first, all scores tie.


def test_compare_counts_the_copies_queries_as_one_stream():
    options = {"folds": [1], "runs": 1, "steps": 45, "jobs": 1, "scramble": True, "discount": 0.9}
    (record,) = compare(DATA, "a2c(n_envs=4)", "perfect", **options).records
    seed, ndcgs, offline = record["seed"], [], {}
    env = OL2RVectorEnv(DATA, "perfect", num_envs=4, scramble=True, scramble_seed=seed)
    agent, evaluate = A2C.for_features(3, seed=seed), Evaluator(env.dataset)

    class Spy(gymnasium.vector.VectorWrapper):
        def step(self, actions):
            result = self.env.step(actions)
            offline[len(ndcgs) // 4] = evaluate(agent)
            ndcgs.extend(result[4]["ndcg"])
            return result

    agent.learn(Spy(VectorOnlineNDCG(env)), 45)
    online, points = np.cumsum(ndcgs * 0.9 ** np.arange(48)), np.array([10, 20, 30, 40, 45])
    assert record["curves"]["online"] == pytest.approx([0, *online[points - 1]], abs=1e-6)
    expected = [offline[step] for step in (0, *(points - 1) // 4)]
    assert record["curves"]["offline"] == pytest.approx(expected, abs=1e-6)
    assert len(set(expected)) > 1
