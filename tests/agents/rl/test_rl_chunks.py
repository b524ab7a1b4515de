import gzip
import pickle
import random
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import RecordEpisodeStatistics, TimeLimit
from helpers import toy

from ol2r_env import OL2REnv, OL2RVectorEnv
from ol2r_env.wrappers import CompactObservation, OnlineNDCG, ScoreAction, WeightAction

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")

import torch  # noqa: E402
from stable_baselines3.common.logger import Logger  # noqa: E402
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise  # noqa: E402

from ol2r_agents.rl import A2C, PPO, SAC, RankingPolicy  # noqa: E402

DATA = toy()
QUICK = {
    PPO: {"n_steps": 8, "batch_size": 8, "n_epochs": 2},
    A2C: {"n_steps": 8},
    SAC: {"learning_starts": 12, "train_freq": 8, "batch_size": 8, "buffer_size": 30},
}
each_agent = pytest.mark.parametrize("cls", QUICK)


def make(data=DATA, **options):
    return OL2REnv(data, "informational", **{"episode_length": 15} | options)


def build(cls, **settings):
    env = make()
    return cls(env.observation_space, env.action_space, seed=5, **QUICK[cls] | settings)


def parameters(model):
    model = getattr(model, "model", model)
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).tolist()


def copied(value):
    return pickle.loads(pickle.dumps(value))


class Spy(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.seen, self.seeds = [], []

    def reset(self, *, seed=None, options=None):
        self.seeds.append(seed)
        return self.env.reset(seed=seed)

    def step(self, action):
        result = self.env.step(action)
        self.seen.append((self.unwrapped.shown_query, result[4].get("online_ndcg")))
        return result


@each_agent
@pytest.mark.parametrize("gamma", [0.0, 0.5])
def test_one_call_is_stable_baselines_own_training(cls, gamma):
    settings = {"gamma": gamma, "learning_rate": lambda left: 0.001 + 0.01 * left}
    agent = build(cls, **settings).learn(make(), 40)
    env = CompactObservation(WeightAction(make())) if cls is SAC else ScoreAction(make())
    policy = "MlpPolicy" if cls is SAC else RankingPolicy
    model = cls.algorithm(policy, env, seed=5, **cls.defaults | QUICK[cls] | settings)
    model.set_random_seed(5)
    model.set_logger(Logger(None, []))
    assert parameters(model) != parameters(agent)
    assert parameters(model.learn(40)) == parameters(agent)
    episodes = [[(e["r"], e["l"]) for e in one.ep_info_buffer] for one in (model, agent.model)]
    assert episodes[0] == episodes[1] and len(episodes[0]) == 2


@each_agent
@pytest.mark.parametrize("pickled", ["nothing", "the agent", "both"])
def test_chunks_learn_like_one_call(cls, pickled):
    settings = {"learning_rate": lambda left: 0.001 + 0.01 * left, "total_steps": 50}
    whole, env = (Spy(RecordEpisodeStatistics(OnlineNDCG(make()))) for _ in range(2))
    expected, agent = build(cls, **settings).learn(whole, 50), build(cls, **settings)
    for steps in (1, 7, 3, 4, 1, 21, 13):
        agent.learn(env, steps)
        torch.rand(1), np.random.rand(), random.random()  # noqa: NPY002
        agent = agent if pickled == "nothing" else copied(agent)
        env = copied(env) if pickled == "both" else env
    assert parameters(agent) == parameters(expected) != parameters(build(cls))
    assert env.seen == whole.seen and env.seeds == whole.seeds == [5, None, None, None]


@pytest.mark.parametrize(
    "settings",
    [
        {"use_sde": True, "sde_sample_freq": 3},
        {"train_freq": (1, "episode"), "gradient_steps": 2, "ent_coef": "auto"},
        {"action_noise": OrnsteinUhlenbeckActionNoise(np.zeros(3), np.ones(3))},
    ],
)
def test_so_do_sacs_other_ways_to_explore(settings):
    expected, env = build(SAC, **copied(settings)).learn(make(), 40), make()
    agent = copied(build(SAC, **copied(settings)).learn(env, 20)).learn(env, 20)
    assert parameters(agent) == parameters(expected) != parameters(build(SAC, **settings))


@each_agent
def test_chunks_of_a_vector_environment_learn_like_one_call(cls):
    whole, env = (OL2RVectorEnv(DATA, "perfect", num_envs=4, episode_length=5) for _ in range(2))
    expected, agent = build(cls).learn(whole, 70), build(cls, n_envs=4)
    for steps in (1, 2, 17, 31, 19):
        agent = copied(agent.learn(env, steps))
    assert parameters(agent) == parameters(expected) != parameters(build(cls))
    assert agent.model.num_timesteps == 72
    with pytest.raises(ValueError, match="n_envs=4 copies, but env has 1"):
        agent.learn(make(), 1)


@each_agent
def test_the_callers_generators_are_left_alone(cls):
    def draws(between):
        torch.manual_seed(0), np.random.seed(0), random.seed(0)  # noqa: NPY002
        between()
        return torch.rand(1).item(), np.random.rand(), random.random()  # noqa: NPY002

    assert draws(lambda: copied(build(cls).learn(make(), 20))) == draws(lambda: None)


@each_agent
def test_another_environment_is_reset_and_nothing_is_lost(cls):
    agent, seeds = build(cls), []
    for size in (20, 40, 5, 30):  # Each is padded differently, and is too short for an update.
        env = Spy(make(toy(sizes=(size, 3) * 5)))
        agent = copied(agent.learn(env, 4))
        seeds += env.seeds
    assert seeds[0] == 5 and len(set(seeds)) == 4
    assert agent.model.num_timesteps == 16 and parameters(agent) != parameters(build(cls))


@pytest.mark.parametrize("steps", [4, 15])
def test_an_environment_that_was_used_or_wrapped_since_is_reset(steps):
    env = Spy(make())
    agent = build(PPO).learn(env, steps)
    for use in (env.unwrapped.reset, lambda: env.step(np.arange(10))):
        use()
        env.seeds.clear()
        agent.learn(env, steps)
        assert env.seeds[0] is not None
    env.seeds.clear()
    agent.learn(TimeLimit(env, 100), 1)
    assert len(env.seeds) == 1


@each_agent
def test_for_features_ids_and_endless_episodes_change_nothing(cls):
    expected = build(cls).learn(make(episode_length=100), 24)
    env = make(ids=True, episode_length=None)
    for agent in (
        cls.for_features(3, seed=5, **QUICK[cls]),
        cls(env.observation_space, env.action_space, seed=5, **QUICK[cls]),
    ):
        assert parameters(agent.learn(env, 24)) == parameters(expected)
        features = DATA.query(4)[0]
        assert agent.score(features).tolist() == expected.score(features).tolist()
        assert len(agent.rank(np.tile(features, (9, 1))).order) == 10


def test_a_schedule_without_a_length_warns_at_the_second_call():
    agent = build(PPO, learning_rate=lambda left: left).learn(make(), 1)
    with pytest.warns(UserWarning, match="total_steps"):
        agent.learn(make(), 1)


def test_an_environment_that_does_not_fit_is_refused():
    agent = build(PPO)
    for env, message in (
        (make(toy(d=4)), "4 features"),
        (make(list_length=5), "list_length=5"),
        (ScoreAction(make()), "bare environment"),
        (gymnasium.make("CartPole-v1"), "an ol2r environment"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            agent.learn(env, 1)


def test_agents_of_format_1_score_and_continue_as_they_did():
    path = Path(__file__).parents[2] / "stored/agents-1-rl.pickle.gz"
    agents, features = pickle.loads(gzip.decompress(path.read_bytes())), DATA.query(4)[0]
    assert list(agents) == ["PPO", "A2C", "SAC"]
    for saved, scores, later in agents.values():
        agent = pickle.loads(saved)
        assert agent.score(features) == pytest.approx(scores, abs=1e-6)
        order = copied(agent).learn(make(episode_length=70), 125).score(features)
        # The bias gets no gradient but rounding errors, and shifts all scores alike.
        assert order - order[0] == pytest.approx(np.subtract(later, later[0]), abs=1e-4)


def test_agents_of_format_2_keep_their_unfinished_rollouts():
    path = Path(__file__).parents[2] / "stored/agents-2-rl.pickle.gz"
    agents, features = pickle.loads(gzip.decompress(path.read_bytes())), DATA.query(4)[0]
    assert [type(agent) for agent, _ in agents] == [PPO, A2C, SAC]
    for agent, later in agents:
        scores = agent.learn(make(), 2).score(features)  # These two complete a rollout.
        assert scores - scores[0] == pytest.approx(later, abs=1e-4)
