import pickle
from itertools import permutations, product

import gymnasium
import numpy as np
import pytest
from helpers import agent_for, one_query, toy

from ol2r_env import Evaluator, OL2REnv
from ol2r_env.experiments import compare
from ol2r_env.wrappers import CompactObservation, Multileave, ScoreAction, SlotAction, WeightAction

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")

import torch  # noqa: E402
from stable_baselines3.common.callbacks import EvalCallback  # noqa: E402
from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv  # noqa: E402

from ol2r_agents.rl import RankingPolicy  # noqa: E402

ID = "ol2r_env:OL2R-Synthetic-informational"
FORMS = {
    "bare": (lambda env: env, "MultiInputPolicy"),
    "weights": (WeightAction, "MultiInputPolicy"),
    "scores": (ScoreAction, RankingPolicy),
    "compact": (lambda env: CompactObservation(WeightAction(env)), "MlpPolicy"),
    "slots": (SlotAction, "MultiInputPolicy"),
    "multileaved": (lambda env: WeightAction(Multileave(env, 2, credit_of=0)), "MultiInputPolicy"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error", "ignore:.*unconventional shape")
def test_each_form_passes_the_checker(form):
    check_env(FORMS[form][0](gymnasium.make(ID)))


@pytest.mark.parametrize(
    ("form", "vec_env_cls"),
    [
        *product(["bare", "weights", "scores", "compact"], [DummyVecEnv, SubprocVecEnv]),
        ("multileaved", DummyVecEnv),
    ],
)
@pytest.mark.filterwarnings("ignore:Training and eval env")
def test_each_form_trains_with_monitor_and_evaluation(form, vec_env_cls, tmp_path):
    wrapper, policy = FORMS[form]
    options = {"wrapper_class": wrapper, "seed": 0}
    settings = {"dataset": toy(), "episode_length": 8}
    envs = make_vec_env(ID, 2, vec_env_cls=vec_env_cls, env_kwargs=settings, **options)
    held_out = make_vec_env(ID, env_kwargs={**settings, "split": "validation"}, **options)
    callback = EvalCallback(held_out, eval_freq=16, best_model_save_path=tmp_path, verbose=0)
    model = sb3.PPO(policy, envs, n_steps=16, batch_size=32, n_epochs=1).learn(64, callback)
    envs.close()
    assert [episode["l"] for episode in model.ep_info_buffer] == [8] * 8
    assert callback.best_mean_reward > 0 and (tmp_path / "best_model.zip").exists()


def random_policy(env, **options):
    torch.manual_seed(0)
    policy = RankingPolicy(env.observation_space, env.action_space, lambda _: 0.1, **options)
    for parameter in policy.parameters():
        torch.nn.init.normal_(parameter, std=0.5)
    return policy


@pytest.mark.parametrize("net_arch", [None, [8]])
def test_the_policy_is_blind_to_padding_and_order(net_arch):
    policy = random_policy(ScoreAction(OL2REnv(toy(), "perfect")), net_arch=net_arch)
    obs = {"features": torch.rand(1, 20, 3), "mask": (torch.arange(20) < 12)[None]}
    order = torch.cat([torch.randperm(12), torch.arange(12, 20)])
    other = {"features": obs["features"][:, order].clone(), "mask": obs["mask"]}
    other["features"][:, 12:] = 99
    actions, value, log_prob = policy(obs, deterministic=True)
    torch.testing.assert_close(
        policy(other, deterministic=True), (actions[:, order], value, log_prob)
    )


def test_the_policys_log_probabilities_are_those_of_its_lists():
    policy = random_policy(ScoreAction(OL2REnv(one_query([0] * 5), "perfect")), list_length=2)
    features, mask = torch.arange(5.0)[None, :, None], torch.arange(5)[None] < 4
    obs = {"features": features.expand(20_000, 5, 1), "mask": mask.expand(20_000, 5)}
    actions, _, log_probs = policy(obs)
    torch.testing.assert_close(policy.evaluate_actions(obs, actions)[1], log_probs)
    lists = actions.argsort(descending=True)[:, :2]
    for shown in permutations(range(4), 2):
        hits = (lists == torch.tensor(shown)).all(1)
        assert hits.float().mean().item() == pytest.approx(
            log_probs[hits][0].exp().item(), abs=0.015
        )


class Spy(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.queries = []

    def step(self, action):
        result = self.env.step(action)
        self.queries.append(self.unwrapped.shown_query)
        return result


@pytest.mark.parametrize("name", ["ppo", "a2c", "sac", "slot-ppo", "dqn"])
def test_it_learns_on_the_same_queries_and_reloads(name, tmp_path):
    data = toy(sizes=[8, 20] * 20, d=5)
    env, plain = Spy(OL2REnv(data, "navigational")), Spy(OL2REnv(data, "perfect"))
    agent, evaluate = agent_for(env, name, seed=3), Evaluator(data, skip_empty=True)
    agent.learn(env, 777)
    obs, _ = plain.reset(seed=3)
    for _ in range(777):
        plain.step(agent.act(obs))
    assert env.queries == plain.queries
    score = evaluate(agent)
    assert score > evaluate(agent_for(env, "random")) + 0.15

    copy = pickle.loads(pickle.dumps(agent))
    assert evaluate(copy) == score
    copy.learn(env, 10)
    agent.model.save(tmp_path / "model")
    copy.model = agent.algorithm.load(tmp_path / "model")
    np.testing.assert_array_equal(copy.score(obs["features"]), agent.score(obs["features"]))


def test_they_share_a_table_with_the_others_for_any_number_of_jobs():
    request = {"data": toy(), "agents": "ppo,a2c,sac,nsgd", "users": "perfect", "folds": [1]}
    one, two = (compare(**request, runs=2, steps=130, jobs=jobs) for jobs in (1, 2))
    assert not one.failures and len(one.records) == 8 and one.records == two.records


@pytest.mark.parametrize(
    ("agent", "first_update"),
    [
        ("ppo(n_envs=128)", 512),
        ("a2c", 20),
        ("sac(learning_starts=0)", 10),
        ("slot-ppo", 10),
        ("dqn", 1),
        ("sb3(n_steps=8,batch_size=8)", 8),
    ],
)
def test_an_update_after_the_last_list_does_not_count(agent, first_update):
    data, quick = toy(sizes=(12,) * 10), {"folds": 1, "runs": 1, "jobs": 1}
    for steps, marks in ((min(first_update, 500), "never updated"), (first_update + 1, "")):
        (run,) = compare(data, [agent], "perfect", steps=steps, **quick).runs()
        assert run.get("marks", "") == marks
