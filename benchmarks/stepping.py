"""The environment and the agents on MQ2008, through the public interface."""

from collections.abc import Callable
from itertools import count

import gymnasium
import numpy as np
from timing import Loop, cartpole, rate, ratio, report

from ol2r_env.experiments.request.specs import make_agent, parse_spec
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

TARGETS = {
    **dict.fromkeys(("dbgd", "mgd", "dp-dbgd", "pdgd", "roltr"), 0.35),
    **dict.fromkeys(("nsgd", "bayes-rank", "neural-pdgd", "cascade-lin-ucb"), 0.15),
    "cps": 0.08,
    "pairrank": 0.06,
    **dict.fromkeys(("p-mgd", "mgd-dsp", "nsgd-dsp", "cascade-lin-ts", "coltr")),
}


def steps(env: gymnasium.Env, n: int = 5000) -> Loop:
    rng = np.random.default_rng(0)
    actions = [rng.permutation(10) for _ in range(n)]

    def loop() -> int:
        env.reset(seed=0)
        for action in actions:
            if env.step(action)[3]:
                env.reset()
        return n

    return loop


def runs(env: gymnasium.Env, name: str, offline: bool = False) -> Loop:
    """Each call is a whole run of a new agent: act, step, update and online NDCG."""
    seeds = count()

    def loop() -> int:
        seed = next(seeds)
        agent = make_agent(parse_spec("agent", name), env.observation_space, env.action_space, seed)
        scored: gymnasium.Env = OnlineNDCG(env)
        if offline:
            scored = OfflineNDCG(scored, agent, every=10)
        obs, _ = scored.reset(seed=seed)
        truncated, n = False, 0
        while not truncated:
            obs, reward, _, truncated, info = scored.step(agent.act(obs))
            agent.update(reward, info)
            n += 1
        return n

    return loop


def agents(env_id: str) -> None:
    env, yardstick = gymnasium.make(env_id), cartpole()
    print(f"{env_id}, as multiples of CartPole-v1 ({rate(yardstick):,.0f} steps a second)")
    value, own = ratio(steps(env), yardstick)
    report("env.step", value, 1.0, note=f"{own:,.0f} a second")
    for name, target in TARGETS.items():
        value, own = ratio(runs(env, name), yardstick)
        report(
            f"{name}: act, step, update, online NDCG", value, target, note=f"{own:,.0f} a second"
        )


def offline(env_id: str) -> None:
    print("Offline NDCG every 10 queries: the time that it adds, as a share of the run")
    env = gymnasium.make(env_id)
    for name in (name for name, target in TARGETS.items() if target):
        added = ratio(runs(env, name), runs(env, name, offline=True), 31)[0] - 1
        # A network is scored at the cost of its forward passes; see large.curves.
        report(name, added, at_most=None if name == "neural-pdgd" else 0.5)


def tasks(env_id: str) -> None:
    print("env.step under other tasks, as multiples of the default's rate")
    length = len(gymnasium.make(env_id).unwrapped.stage.queries)  # The longest that `once` allows.
    default = steps(gymnasium.make(env_id, episode_length=length))
    changes = {100: {"user": "poisoned"}, 200: {"user": "navigational"}, 300: {"traffic": "zipf"}}
    for what, settings, target in (
        ("traffic zipf", {"traffic": "zipf"}, 0.9),
        ("traffic once, through the whole split", {"traffic": "once"}, 0.9),
        ("three changes", {"changes": changes}, 0.9),
        ("reward ndcg", {"reward": "ndcg"}, None),
    ):
        env = gymnasium.make(env_id, episode_length=length, **settings)
        report(what, ratio(steps(env), default, 61)[0], target)

    data = "Synthetic(queries=2000,documents=30,features=30,intents=3)"
    print(f"env.step on {data}, as multiples of CartPole-v1")
    for what, sessions, target in (("without sessions", None, None), ("sessions=5", 5, 0.5)):
        env = gymnasium.make("OL2R-Synthetic-navigational", dataset=data, sessions=sessions)
        value, own = ratio(steps(env), cartpole())
        report(what, value, target, note=f"{own:,.0f} a second")


def vector(env_id: str) -> None:
    print("256 native copies, as multiples of SyncVectorEnv")
    actions = np.random.default_rng(0).permuted(np.tile(np.arange(10), (256, 1)), axis=1)

    def make(**options: object) -> Callable[[], int]:
        envs = gymnasium.make_vec(env_id, num_envs=256, **options)
        envs.reset(seed=0)
        return lambda: 256 * sum(bool(envs.step(actions)) for _ in range(30))

    sync = make(vectorization_mode="sync")
    sync_no_copy = make(vectorization_mode="sync", vector_kwargs={"copy": False})
    for what, loop, yardstick, target in (
        ("copy=True", make(), sync, 4),
        ("copy=False", make(copy=False), sync, 10),
        ("copy=False, against SyncVectorEnv(copy=False)", make(copy=False), sync_no_copy, 10),
    ):
        value, own = ratio(loop, yardstick)
        report(what, value, target, note=f"{own:,.0f} queries a second")
