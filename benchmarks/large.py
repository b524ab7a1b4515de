"""Offline curves and scrambling, on generated data of MSLR-WEB10K's size."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import generated
import numpy as np
from timing import report

from ol2r_agents import NeuralPDGD
from ol2r_env import Dataset, Evaluator
from ol2r_env.experiments import compare

POINTS = 21


@cache
def _data() -> Dataset:
    return generated.dataset([120] * 10_000, 136)


def _cpu(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def _scorers() -> Iterator[tuple[str, Any, Callable[[Any], object], np.ndarray]]:
    """A name, an agent, its bare forward pass, and parameters to change between two points."""
    agent = NeuralPDGD.for_features(136, seed=0)
    first, bias, last = agent._hidden[:-1], agent._hidden[-1], agent._output
    yield "neural-pdgd", agent, lambda x: 1 / (1 + np.exp(-(x @ first + bias))) @ last, last
    if find_spec("stable_baselines3"):
        import torch

        from ol2r_agents.rl import PPO, TorchPDGD

        def forward(module: torch.nn.Module, rows: np.ndarray) -> object:
            with torch.no_grad():
                return module(torch.from_numpy(rows))

        torch.set_num_threads(1)
        own = TorchPDGD.for_features(136, seed=0)
        ppo = PPO.for_features(136, seed=0, policy_kwargs={"net_arch": [32]})
        for name, agent, module in (
            ("TorchPDGD", own, own.module),
            ("ppo with 32 hidden units", ppo, ppo.model.policy.scorer),
        ):
            yield name, agent, partial(forward, module), module[-1].weight.detach().numpy()


def curves(env_id: str) -> None:
    print(f"Generated data of MSLR-WEB10K's size: {POINTS} offline points over bare forward passes")
    data = _data()
    rows = np.concatenate([data.query(query)[0] for query in data.split(1, "test")])
    rng = np.random.default_rng(0)

    def bare(forward: Callable[[Any], object], size: int) -> None:
        for start in range(0, len(rows), size):
            forward(rows[start : start + size])

    for name, agent, forward, parameters in _scorers():
        Evaluator(data)(agent)  # Compiles.
        size = min((512, 2048, 8192, len(rows)), key=partial(_cpu, bare, forward))
        evaluate, ours, theirs = Evaluator(data), 0.0, 0.0
        for _ in range(POINTS):
            parameters += rng.normal(0, 0.01, parameters.shape)  # So that no point is spared.
            ours, theirs = ours + _cpu(evaluate, agent), theirs + _cpu(bare, forward, size)
        report(name, ours / theirs, at_most=1.5, note=f"{1000 * ours / POINTS:.0f} ms a point")


def scramble(env_id: str) -> None:
    print("Generated data of MSLR-WEB10K's size: peak memory of a scrambled run, over the features")
    options = {"users": "informational", "folds": [1], "runs": 1, "jobs": 1, "scramble": True}
    small, data = generated.dataset([120] * 100, 136), _data()
    for agent in ("pdgd(warm_start=0.01)", "lambdarank(epochs=1)"):
        compare(small, agent, **options)  # Compiles.
        tracemalloc.start()
        compare(data, agent, steps=100, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        report(agent, peak / data.features.nbytes, at_most=0.05, note=f"{peak / 2**20:.0f} MiB")
