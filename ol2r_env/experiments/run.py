"""One run: one agent meets one user on one fold."""

import traceback
from typing import Any

import gymnasium
import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.env import OL2REnv
from ol2r_env.experiments.protocol import Job, Protocol
from ol2r_env.experiments.specs import Spec, make_agent, make_user
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

# A run's key with its scores and curves, or with `error` and `traceback`.
Record = dict[str, Any]

_references: dict[tuple[str, int], Array] = {}


def attempt(protocol: Protocol, job: Job, dataset: Dataset) -> Record:
    try:
        return {**job.key._asdict(), **_run(protocol, job, dataset)}
    except (Exception, SystemExit) as error:
        return failure(job, error)


def failure(job: Job, error: BaseException) -> Record:
    return {
        **job.key._asdict(),
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


def _run(protocol: Protocol, job: Job, dataset: Dataset) -> Record:
    seed = protocol.run_seed(job.fold, job.run)
    core = OL2REnv(
        dataset,
        make_user(job.user, dataset.n_grades),
        job.fold,
        episode_length=protocol.steps,
        reward=protocol.reward,
        scramble=protocol.scramble,
        scramble_seed=seed,
    )
    agent = make_agent(job.agent, core.observation_space, core.action_space, seed)
    supervised = bool(getattr(agent, "supervised", False))
    if supervised:
        agent.fit(core.dataset, job.fold)
    scored = OfflineNDCG(
        OnlineNDCG(core, protocol.discount),
        agent,
        protocol.every,
        split=protocol.split,
        skip_empty=protocol.skip_empty,
    )
    reference = _reference(core) if protocol.command == "reproduce" else None
    env = _Recorder(scored, seed, reference)

    if hasattr(agent, "learn"):
        agent.learn(env, protocol.steps)
    else:
        obs, _ = env.reset()
        for _step in range(protocol.steps):
            obs, reward, _, _, info = env.step(agent.act(obs))
            agent.update(reward, info)
    if len(env.curves["online"]) != len(protocol.checkpoints):
        raise RuntimeError(f"learn() must play one episode of {protocol.steps} queries")
    diagnostics = agent.diagnostics() if hasattr(agent, "diagnostics") else {}
    return {
        "online": env.curves["online"][-1],
        "offline": env.curves["offline"][-1],
        "seed": seed,
        "supervised": supervised,
        "diagnostics": {str(name): float(value) for name, value in diagnostics.items()},
        "curves": {name: np.round(curve, 6).tolist() for name, curve in env.curves.items()},
    }


def _reference(env: OL2REnv) -> Array:
    """The unit direction of the fold's LambdaRank weights."""
    key = env.dataset.fingerprint, env.fold
    if key not in _references:
        agent = make_agent(Spec("lambdarank", {}), env.observation_space, env.action_space, 0)
        weights = agent.fit(env.dataset, env.fold).weights
        _references[key] = weights / (np.linalg.norm(weights) or 1)
    return _references[key]


class _Recorder(gymnasium.Wrapper):
    """Gives the first episode the run's seed, whoever resets it, and keeps its curves."""

    def __init__(self, env: OfflineNDCG, seed: int, reference: Array | None) -> None:
        super().__init__(env)
        self._agent: Any = env.ranker
        self._seed, self._reference, self._finished = seed, reference, False
        self.curves: dict[str, list[float]] = {"online": [], "offline": []}

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        if self._finished:
            return self.env.reset()
        observation, info = self.env.reset(seed=self._seed)
        self.curves = {}
        self._record(0.0, info["offline_ndcg"])
        return observation, info

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        if "offline_ndcg" in result[4] and not self._finished:
            self._record(result[4]["online_ndcg"], result[4]["offline_ndcg"])
            self._finished = result[3]
        return result

    def _record(self, online: float, offline: float) -> None:
        point = {"online": online, "offline": offline}
        if self._reference is not None:
            weights = self._agent.weights
            point["cosine"] = weights @ self._reference / (np.sqrt(weights @ weights) or 1)
        for name, value in point.items():
            self.curves.setdefault(name, []).append(float(value))
