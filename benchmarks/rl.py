"""Slots against CartPole, and PPO on many copies against PPO on one. Needs the rl extra."""

import statistics
import time

import gymnasium
import numpy as np
from timing import Loop, cartpole, report

from ol2r_env import Evaluator
from ol2r_env.wrappers import ScoreAction, SlotAction

COPIES, SECONDS = 128, 4


def _cpu_rate(loop: Loop) -> float:
    start = time.process_time()
    return loop() / (time.process_time() - start)


def _report_over(what: str, loop: Loop, yardstick: Loop, target: float | None, rounds: int) -> None:
    """Report the median ratio of two rates in CPU time, after a round that warms both up."""
    pairs = [(_cpu_rate(loop), _cpu_rate(yardstick)) for _ in range(rounds + 1)][1:]
    ours, theirs = (statistics.median(rates) for rates in zip(*pairs, strict=True))
    note = f"{ours:,.0f} against {theirs:,.0f} a second"
    report(what, statistics.median(a / b for a, b in pairs), at_least=target, note=note)


def slots(env_id: str) -> None:
    print("One slot at a time, in CPU time")
    env = SlotAction(gymnasium.make(env_id))
    env.reset(seed=0)
    rows = np.random.default_rng(0).integers(10, size=5000).tolist()

    def steps() -> int:
        for row in rows:
            if env.step(row)[2]:
                env.reset()
        return len(rows)

    _report_over("a slot's step, with its resets, over CartPole's", steps, cartpole(), 1, 15)
    try:
        from ol2r_agents.rl import DQN, SlotPPO
    except ImportError as error:
        print(f"The agents are left out: {error}")
        return
    import torch

    torch.set_num_threads(1)
    stock, bare = SlotPPO.algorithm("MlpPolicy", "CartPole-v1", seed=0), gymnasium.make(env_id)
    for name, cls, target in (("slot-ppo", SlotPPO, 0.5), ("dqn", DQN, None)):

        def run(cls: type = cls) -> int:
            agent = cls(bare.observation_space, bare.action_space, seed=0)
            return agent.learn(bare, 1000).model.num_timesteps

        what = f"slots of {name} over steps of stock PPO on CartPole"
        _report_over(what, run, lambda: stock.learn(2048).num_timesteps, target, 3)


def training(env_id: str) -> None:
    try:
        from ol2r_agents.rl import PPO, RankingPolicy
    except ImportError as error:
        print(f"PPO is left out: {error}")
        return
    import torch

    torch.set_num_threads(1)
    print(f"PPO on {COPIES} copies, in CPU time")
    envs, single = gymnasium.make_vec(env_id, COPIES), ScoreAction(gymnasium.make(env_id))
    agent = PPO(envs.single_observation_space, envs.single_action_space, seed=0)
    plain = PPO.algorithm(RankingPolicy, single, gamma=0, seed=0, **PPO.defaults)
    loops = lambda: agent.learn(envs, 5120) and 5120, lambda: plain.learn(400) and 400, cartpole()
    ours, theirs, yardstick = zip(*[list(map(_cpu_rate, loops)) for _ in range(8)][1:], strict=True)
    for what, rates, target in (("CartPole", yardstick, 0.146), ("PPO on one copy", theirs, 8)):
        value = statistics.median(a / b for a, b in zip(ours, rates, strict=True))
        note = f"{statistics.median(ours):,.0f} against {statistics.median(rates):,.0f} a second"
        report(f"queries over {what}", value, at_least=target, note=note)

    def score(fold: int, copies: int) -> float:
        env = gymnasium.make_vec(env_id, copies, fold=fold)
        agent = PPO(env.single_observation_space, env.single_action_space, seed=fold)
        end = time.process_time() + SECONDS
        while time.process_time() < end:
            agent.learn(env, 4 * copies)
        return Evaluator(env.dataset, fold)(agent)

    many, one = (statistics.mean(score(fold, n) for fold in range(1, 6)) for n in (COPIES, 1))
    note = f"{many:.3f} against {one:.3f}, over five folds"
    report(f"offline NDCG after {SECONDS} s over one copy's", many / one, at_least=1, note=note)
