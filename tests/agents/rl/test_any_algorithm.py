import gzip
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from helpers import agent_for, cli, toy

from ol2r_env import Evaluator, OL2REnv
from ol2r_env.experiments import compare
from ol2r_env.wrappers import SlotAction

sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")

import torch  # noqa: E402

from ol2r_agents.rl import SAC, RLAgent, SB3Agent  # noqa: E402

DATA = toy()
SMALL = {"policy_kwargs": {"net_arch": [4]}}
ROLLOUTS = SMALL | {"n_steps": 8, "batch_size": 8}
REPLAY = SMALL | {"learning_starts": 6, "batch_size": 4, "train_freq": 4}
CONTINUOUS, ALL = ["weights", "scores"], ["weights", "scores", "slots"]
ALGORITHMS = {
    "PPO": (ALL, ROLLOUTS | {"n_epochs": 1}),
    "A2C": (ALL, SMALL),
    "DQN": (["slots"], REPLAY),
    "SAC": (CONTINUOUS, REPLAY),
    "TD3": (CONTINUOUS, REPLAY),
    "DDPG": (["weights"], REPLAY),
    "ARS": (ALL, SMALL | {"n_delta": 2}),
    "CrossQ": (CONTINUOUS, REPLAY),
    "MaskablePPO": (["slots"], ROLLOUTS | {"n_epochs": 1}),
    "QRDQN": (["slots"], REPLAY),
    "RecurrentPPO": (["weights", "slots"], ROLLOUTS | {"n_epochs": 1}),
    "TQC": (["weights"], REPLAY),
    "TRPO": (ALL, ROLLOUTS | {"n_critic_updates": 1, "cg_max_steps": 2}),
}


def make(data=DATA):
    return OL2REnv(data, "informational", episode_length=None, list_length=3)


def parameters(agent):
    return agent.model.policy.parameters_to_vector().tolist()


@pytest.mark.parametrize(
    ("name", "action"), [(name, action) for name, (own, _) in ALGORITHMS.items() for action in own]
)
def test_each_algorithm_plays_its_budget_scores_and_goes_on_from_a_pickle(name, action):
    if not hasattr(sb3, name):
        pytest.importorskip("sb3_contrib")
    env, plain = make(), make()
    agent = SB3Agent.for_features(
        3, 3, seed=1, algorithm=name, action=action, **ALGORITHMS[name][1]
    )
    agent.learn(env, 19)
    twin, twin_env = pickle.loads(pickle.dumps((agent, env)))
    obs = plain.reset(seed=1)[0]
    shown = agent.exploring_action(obs, np.random.default_rng(0))
    assert shown in env.action_space and obs["mask"][shown].all()
    assert parameters(agent.learn(env, 11)) == parameters(twin.learn(twin_env, 11))
    for _ in range(30):
        plain.step(np.arange(3))
    assert (env.n_answered, env.shown_query) == (30, plain.shown_query) and not agent.marks

    features, order = DATA.query(4)[0], np.random.default_rng(0).permutation(20)
    scores = agent.score(features)
    np.testing.assert_allclose(agent.score(features[order]), scores[order], atol=1e-5)
    batch = agent.score_batch(np.vstack([features[:2], features]), np.array([0, 2, 22]))
    np.testing.assert_allclose(batch[2:], scores, atol=1e-5)


def test_on_slots_ppo_learns():
    env = OL2REnv(DATA, "perfect")
    agent = agent_for(env, "sb3(algorithm=ppo,action=slots,learning_rate=0.02,n_epochs=2)")
    evaluate = Evaluator(DATA, skip_empty=True)
    assert evaluate(agent.learn(env, 100)) > evaluate(agent_for(env, "random")) + 0.1


STUDIED = [
    *("ppo(n_steps=10,batch_size=10)", "a2c", "sac(learning_starts=10)", "slot-ppo", "dqn"),
    "sb3(algorithm=TD3,learning_starts=25,batch_size=4,policy_kwargs={'net_arch':[4]})",
    "sb3(algorithm=DQN,learning_starts=50,total_steps=40)",
]


@pytest.mark.parametrize("name", STUDIED)
def test_in_a_study_none_is_marked_and_measuring_unseen_changes_nothing(name):
    request = {"folds": [1], "runs": 1, "steps": 37, "jobs": 1, "traffic": "zipf"}
    request["changes"] = {20: {"user": "ubm", "scramble_seed": 3}}
    studies = [compare(DATA, [name], "perfect", **request, metrics=m) for m in ([], ["unseen"])]
    assert not studies[1].failures, studies[1].failures[0]["traceback"]
    (plain,), (measured,) = (study.records for study in studies)
    assert "marks" not in measured and measured["unseen"] > 0
    assert all(plain["curves"][key] == measured["curves"][key] for key in ("online", "offline"))


@pytest.mark.parametrize("name", STUDIED)
def test_an_exploring_action_follows_its_generator_alone(name):
    env = OL2REnv(toy(sizes=[20] * 10), "perfect")
    agent = agent_for(env, name)
    obs = env.reset(seed=0)[0]

    def lists(seed):
        rng = np.random.default_rng(seed)
        return [agent.exploring_action(obs, rng).tolist() for _ in range(8)]

    for _ in range(2):  # Before and after any warm-up.
        torch_state, python_state = torch.get_rng_state(), random.getstate()
        assert lists(0) == lists(0) != lists(1)
        assert torch.equal(torch_state, torch.get_rng_state()) and python_state == random.getstate()
        agent.learn(env, 30)


@pytest.mark.parametrize("rollout", [7, 64])
def test_an_own_loop_on_slots_may_overshoot_and_reset_at_any_slot(rollout):
    rewards = []

    class Own:
        def __init__(self, *spaces, seed):
            pass

        def learn(self, env, steps):
            env = SlotAction(env, hold=True)
            while env.unwrapped.n_answered < steps and len(rewards) < steps:
                env.reset(seed=0)
                for _ in range(rollout):
                    *_, terminated, _, info = env.step(0)
                    rewards.extend([info["clicks"].sum()] * terminated)

        def score(self, features):
            return features[:, 0]

    class Whole(Own):
        def learn(self, env, steps):
            env.reset()
            for _ in range(steps):
                env.step(np.arange(10))

    request = {"folds": [1], "runs": 1, "steps": 23, "jobs": 1, "metrics": ["clicks"]}
    study = compare(DATA, {"own": Own, "whole": Whole}, "dbn", **request)
    assert not study.failures, study.failures[0]["traceback"]
    own, whole = study.records
    assert own["curves"] == whole["curves"] and own["clicks"] > 0 and "marks" not in own


def test_stored_agents_of_format_3_go_on_as_they_did():
    path = Path(__file__).parents[2] / "stored/agents-3-slots.pickle.gz"
    agents = pickle.loads(gzip.decompress(path.read_bytes()))
    assert [type(agent).__name__ for agent, _ in agents] == ["SlotPPO", "DQN", "SB3Agent"]
    for agent, later in agents:
        assert agent.learn(make(), 40).score(DATA.query(4)[0]) == pytest.approx(later, abs=1e-4)


def test_the_command_takes_an_algorithm_by_name(tmp_path):
    options = "--users perfect --folds 1 --runs 1 --steps 5 --jobs 1 --out"
    done = cli("compare", "--agents", "sb3(algorithm=TD3)", *options.split(), tmp_path / "out")
    assert done.exit_code == 0 and "never updated" in done.output


@pytest.mark.parametrize("base", [RLAgent, SAC, SB3Agent])
def test_a_subclass_needs_only_its_algorithm(base):
    cls = type("Mine", (base,), {"algorithm": sb3.TD3})
    agent = cls.for_features(3, 3, seed=0, **REPLAY).learn(make(), 12)
    assert type(agent.model) is sb3.TD3 and not agent.marks
    assert len(agent.rank(DATA.query(4)[0]).order) == 3


def test_mistakes_are_named():
    for settings, message in (
        ({"algorithm": "TD4"}, "one of A2C, .*TD3"),
        ({"algorithm": dict}, "must be a class of stable-baselines3"),
        ({"algorithm": "nowhere:Mine"}, "cannot load"),
        ({"algorithm": "TD3", "action": "slots"}, "TD3 cannot act on slots"),
        ({"algorithm": "DQN", "action": "weights"}, "use action=slots"),
        ({"action": "rows"}, "weights"),
        ({"n_envs": 4}, "one environment"),
    ):
        with pytest.raises(ValueError, match=message):
            SB3Agent.for_features(3, **settings)
    with pytest.raises(ValueError, match="takes no policy"):
        agent_for(make(), "slot-ppo(policy=MultiInputPolicy)")
    with pytest.raises(TypeError, match="from SB3Agent"):
        type("Mine", (RLAgent,), {"algorithm": sb3.DQN}).for_features(3)
    with pytest.raises(TypeError, match="attribute `algorithm`"):
        RLAgent.for_features(3)
    flat = SB3Agent.for_features(3, 3, algorithm="SAC", action="scores", **REPLAY).learn(make(), 1)
    with pytest.raises(ValueError, match="at most 20 documents"):
        flat.score(np.zeros((21, 3)))
    with pytest.raises(ValueError, match="has learned with 20"):
        flat.learn(make(toy(sizes=[30] * 5)), 1)
