import pickle
from collections import Counter

import numpy as np
import pytest
from helpers import one_query, toy

from ol2r_env import Evaluator, OL2REnv, OL2RVectorEnv
from ol2r_env.wrappers import OnlineNDCG, SlotAction

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")

import torch  # noqa: E402
from stable_baselines3.common.logger import Logger  # noqa: E402

from ol2r_agents.rl import DQN, SlotPolicy, SlotPPO, SlotQPolicy  # noqa: E402
from ol2r_agents.rl.slot_buffers import PlayedList, SlotReplay, SlotRollout  # noqa: E402

DATA = toy()
SETTINGS = [
    (SlotPPO, {"n_steps": 30}),
    (SlotPPO, {"n_steps": 30, "batch_size": 10, "gamma": 0.5, "policy_kwargs": {"net_arch": [4]}}),
    (DQN, {"buffer_size": 70}),
    (DQN, {"gamma": 0.5, "target_update_interval": 25, "train_freq": 7, "buffer_size": 70}),
    (DQN, {"exploration_initial_eps": 1, "exploration_fraction": 0.9, "learning_starts": 20}),
]


def make(data=DATA, **options):
    return OL2REnv(data, "informational", **{"episode_length": 15} | options)


def parameters(model):
    return getattr(model, "model", model).policy.parameters_to_vector()


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(("cls", "settings"), SETTINGS)
def test_chunks_and_pickles_learn_like_one_call(cls, settings):
    settings = settings | {"learning_rate": lambda left: 0.01 + 0.01 * left, "total_steps": 40}
    expected, agent = (cls.for_features(3, seed=5, **settings) for _ in range(2))
    whole, env = OnlineNDCG(make()), OnlineNDCG(make())
    expected.learn(whole, 40)
    for steps in (1, 7, 7, 25):
        agent, env = copied(agent.learn(env, steps)), copied(env)
    assert parameters(agent).tolist() == parameters(expected).tolist()
    assert agent.score(DATA.query(4)[0]).any() and not agent.marks
    assert env.step(np.arange(10))[4]["online_ndcg"] == whole.step(np.arange(10))[4]["online_ndcg"]


@pytest.mark.parametrize("cls", [SlotPPO, DQN])
def test_they_train_on_several_copies_and_other_paddings(cls):
    whole, env = (OL2RVectorEnv(DATA, "perfect", num_envs=4, episode_length=5) for _ in range(2))
    expected, agent = cls.for_features(3, seed=1).learn(whole, 50), cls.for_features(3, seed=1)
    for steps in (1, 2, 47):
        agent.learn(env, steps)
    assert parameters(agent).tolist() == parameters(expected).tolist()
    agent = cls.for_features(3, seed=1).learn(make(), 5).learn(make(toy(sizes=(40, 3) * 5)), 30)
    obs = SlotAction(make(toy(sizes=(40, 3) * 5))).reset(seed=0)[0]
    best = agent.score(obs["features"][obs["mask"] == 1]).argmax()
    assert copied(agent).model.predict(obs, deterministic=True)[0] == best


def as_lists(buffer, count):
    """The lists in one of stable-baselines3's own buffers, which holds `count` slots."""
    features, masks, ranks = (
        buffer.observations[key].reshape(-1, *buffer.obs_shape[key])[:count]
        for key in ("features", "mask", "rank")
    )
    actions, rewards = buffer.actions.ravel().astype(int), buffer.rewards.ravel()
    lists = []
    for slots in np.split(np.arange(count), np.flatnonzero(ranks == 0)[1:]):
        documents = features[slots[0]][masks[slots[0]] == 1]
        lists.append(PlayedList(documents - documents.mean(0), actions[slots], rewards[slots]))
    return lists


@pytest.mark.parametrize("gamma", [0.0, 0.7])
def test_ppos_update_is_that_of_stable_baselines_on_slot_action(gamma):
    settings = SlotPPO.defaults | {"n_steps": 24, "batch_size": 24, "gamma": gamma, "seed": 0}
    env = SlotAction(make(toy(sizes=(4, 9) * 5), list_length=4))
    stock, ours = (sb3.PPO(SlotPolicy, env, **settings) for _ in range(2))
    for model in (stock, ours):
        model.set_logger(Logger(None, []))
        model.policy.load_from_vector(np.linspace(-1, 1, 7))
    stock.learn(24)
    ours.rollout_buffer = SlotRollout(as_lists(stock.rollout_buffer, 24), ours, None)
    ours.train()
    np.testing.assert_allclose(parameters(ours), parameters(stock), atol=1e-4)
    assert np.abs(parameters(ours) - np.linspace(-1, 1, 7)).max() > 0.01


def test_the_replay_gives_the_values_and_targets_that_slot_action_does():
    env = SlotAction(make(toy(sizes=(4, 9) * 5), list_length=4))
    never = {"exploration_initial_eps": 0, "exploration_final_eps": 0, "train_freq": 24}
    model = sb3.DQN(SlotQPolicy, env, buffer_size=30, learning_starts=0, gradient_steps=0, **never)
    model.set_logger(Logger(None, []))
    torch.nn.utils.vector_to_parameters(torch.linspace(-1, 1, 7), model.q_net.parameters())
    model.learn(24)
    replay = SlotReplay(30, 3, True, np.random.default_rng(0))
    for played in as_lists(model.replay_buffer, 24):
        replay.add(played)

    def table(buffer):
        batch = buffer.sample(600)
        values = model.q_net(batch.observations).gather(1, batch.actions.long())
        best = model.q_net(batch.next_observations).amax(1, keepdim=True)
        return torch.cat([values, batch.rewards + (1 - batch.dones) * best], 1)

    distances = (table(replay)[:, None] - table(model.replay_buffer)).abs().amax(2)
    assert distances.amin(0).max() < 1e-5 and distances.amin(1).max() < 1e-5


@pytest.mark.parametrize("cls", [SlotPPO, DQN])
def test_their_lists_have_the_chances_of_their_slots(cls):
    env = OL2REnv(one_query([0, 1, 0]), "perfect", list_length=2)
    settings = {"exploration_initial_eps": 0.3} if cls is DQN else {}
    agent, rng = cls.for_features(1, 2, **settings), np.random.default_rng(0)
    torch.nn.init.constant_(agent.model.policy.scorer[0].weight, np.log(2))
    obs = env.reset(seed=0)[0]
    documents = obs["features"][:, 0].astype(int)
    lists = Counter(tuple(documents[agent.exploring_action(obs, rng)]) for _ in range(10_000))
    # The softmax has masses 1, 2 and 4. DQN takes the best, or with the chance 0.3 any free row.
    expected = {SlotPPO: [4 / 7 * 2 / 3, 1 / 7 * 2 / 6], DQN: [0.8 * 0.85, 0.1 * 0.15]}[cls]
    assert [lists[2, 1] / 10_000, lists[0, 1] / 10_000] == pytest.approx(expected, abs=0.02)


def test_stock_dqn_and_maskable_ppo_train_on_slots_without_glue():
    contrib = pytest.importorskip("sb3_contrib")
    env = SlotAction(make())
    dqn = sb3.DQN("MultiInputPolicy", env, buffer_size=200, learning_starts=20).learn(60)
    ppo = contrib.MaskablePPO("MultiInputPolicy", env, n_steps=64, n_epochs=1).learn(64)
    assert dqn._n_updates and ppo._n_updates
    masks, actions = ppo.rollout_buffer.observations["mask"], ppo.rollout_buffer.actions.astype(int)
    assert np.take_along_axis(masks, actions, 1).all()


def test_stock_dqn_learns_with_the_shared_scorer():
    env = SlotAction(OL2REnv(DATA, "perfect"))
    model = sb3.DQN(SlotQPolicy, env, 0.01, buffer_size=500, gamma=0, seed=0).learn(400)
    assert Evaluator(DATA, skip_empty=True)(model.policy) > 0.9
    with pytest.raises(TypeError, match="wrapped in SlotAction"):
        sb3.PPO(SlotPolicy, make())
