"""PPO on the vector environment, against PPO on a single one. Needs the rl extra."""

import statistics
import time

import gymnasium
from timing import Loop, cartpole, report

from ol2r_env import Evaluator
from ol2r_env.wrappers import ScoreAction

COPIES, SECONDS = 128, 4


def _cpu_rate(loop: Loop) -> float:
    start = time.process_time()
    return loop() / (time.process_time() - start)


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
