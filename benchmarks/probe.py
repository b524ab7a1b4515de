"""Measurements that need a process of their own. Each prints its figures as JSON."""

import json
import os
import resource
import sys
import time


def peak_bytes() -> int:
    try:
        # On Linux, getrusage would include the peak of the process that started this one.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def parse(path: str, warm_up: str) -> dict[str, float]:
    from ol2r_env import load_dataset

    load_dataset(warm_up)
    start, user = time.perf_counter(), os.times().user
    matrix = load_dataset(path).features.nbytes
    return {
        "elapsed": time.perf_counter() - start,
        "user CPU": os.times().user - user,
        "memory": peak_bytes() / matrix,
    }


def load_cost(path: str, warm_up: str) -> dict[str, float]:
    from ol2r_env import load_dataset

    load_dataset(warm_up)
    start, before = time.process_time(), peak_bytes()
    load_dataset(path)
    return {"CPU time": time.process_time() - start, "added memory": (peak_bytes() - before) / 1e9}


def first_step(env_id: str) -> dict[str, float]:
    import gymnasium

    env = gymnasium.make(f"ol2r_env:{env_id}")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    return {}


def million(env_id: str, name: str) -> dict[str, float]:
    import gymnasium

    from ol2r_env.experiments.request.specs import make_agent, parse_spec
    from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

    env = gymnasium.make(env_id, episode_length=10**6)
    agent = make_agent(parse_spec("agent", name), env.observation_space, env.action_space, 0)
    env = OfflineNDCG(OnlineNDCG(env), agent, every=100)
    obs, _ = env.reset(seed=0)
    for step in range(10**6):
        obs, reward, _, _, info = env.step(agent.act(obs))
        agent.update(reward, info)
        if step == 10**4:
            early = peak_bytes()
    return {"growth": peak_bytes() / early}


def ask(function: str, *arguments: object) -> dict[str, float]:
    import subprocess

    command = [sys.executable, __file__, function, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
