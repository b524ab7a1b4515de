"""One run: one agent meets one user on one fold."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.env import OL2REnv
from ol2r_env.experiments import saved, warm
from ol2r_env.experiments.copies import CopiesRecorder
from ol2r_env.experiments.protocol import Job, Protocol
from ol2r_env.experiments.specs import agent_factory, make_agent, make_user
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.wrappers import OfflineNDCG, OnlineNDCG

# A job's identity with its scores and curves, or with `error` and `traceback`.
Record = dict[str, Any]
# What a command does with a job: it returns the fields of the record. Workers get it by pickle.
Run = Callable[[Job, Dataset], Record]

_references: dict[tuple[str, int], Array] = {}


def attempt(run: Run, job: Job, dataset: Dataset) -> Record:
    try:
        return job.identity | run(job, dataset)
    except (Exception, SystemExit) as error:
        return job.identity | failure(error)


def failure(error: BaseException) -> Record:
    return {
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


def has_failed(record: Record) -> bool:
    """A finished run may have a score that is named `error`."""
    return "traceback" in record


@dataclass(frozen=True)
class LearningRun:
    """The run of `compare` and `reproduce`: an agent learns, and is scored as it goes."""

    protocol: Protocol
    save_agents: bool = False

    def check(self, job: Job, dataset: Dataset) -> None:
        """Build the user, and a built-in agent. A user's own agent may fail run by run."""
        spec = job.user
        try:
            env = self._environment(job, dataset, 0, ids=_needs_ids(job), scramble=False)
            spec = job.agent
            start = warm.start_of(spec, self.protocol.warm_start, dataset)
            if spec.built_in:
                agent = make_agent(spec, env.observation_space, env.action_space, 0)
                wanted = start is not None and "warm_start" in spec.settings
                if wanted and not warm.takes_weights(agent, dataset):
                    raise ValueError("only a linear agent that learns online has a warm start")
        except (TypeError, ValueError, AssertionError) as error:
            raise ValueError(f"{spec.name}: {error}") from error

    def is_current(self, record: Record) -> bool:
        """Whether a stored run, made by the present code, need not be done again."""
        return True

    def __call__(self, job: Job, dataset: Dataset) -> Record:
        protocol = self.protocol
        seed = protocol.run_seed(job.fold, job.run)
        core, agent = self._build(job, dataset, seed)
        scramble = warm.WeightScramble(dataset.n_features, seed if protocol.scramble else None)
        marks = []
        start = warm.start_of(job.agent, protocol.warm_start, dataset)
        if start is not None and warm.takes_weights(agent, dataset):
            weights = warm.first_weights(start, dataset, core, seed, protocol.drop_empty)
            agent.weights = scramble.apply(weights)
            marks.append(warm.MARK)
        supervised = prepare(agent, core)
        curves = self._play(core, agent, seed)
        diagnostics = agent.diagnostics() if hasattr(agent, "diagnostics") else {}
        record = {
            "online": curves["online"][-1],
            "offline": curves["offline"][-1],
            "seed": seed,
            "supervised": supervised,
            "diagnostics": {str(name): float(value) for name, value in diagnostics.items()},
            "curves": {name: np.round(curve, 6).tolist() for name, curve in curves.items()},
        }
        own = getattr(agent, "marks", ())
        own = [own] if isinstance(own, str) else own if isinstance(own, list | tuple) else ()
        if marks := marks + [mark for mark in own if isinstance(mark, str)]:
            record["marks"] = list(dict.fromkeys(marks))
        if self.save_agents:
            record |= saved.dump(agent, core.dataset)
        if warm.is_linear(agent, core.dataset):
            record["weights"] = scramble.undo(np.asarray(agent.weights, np.float64)).tolist()
        return record

    def _build(self, job: Job, dataset: Dataset, seed: int) -> tuple[OL2REnv, Any]:
        """Only the agent that a factory builds can tell that it needs ids; it is built again."""
        for ids in (_needs_ids(job), True):
            core = self._environment(job, dataset, seed, ids, self.protocol.scramble)
            agent = make_agent(job.agent, core.observation_space, core.action_space, seed)
            if ids or not getattr(agent, "needs_ids", False):
                break
        return core, agent

    def _environment(
        self, job: Job, dataset: Dataset, seed: int, ids: bool, scramble: bool
    ) -> OL2REnv:
        protocol = self.protocol
        return OL2REnv(
            dataset,
            make_user(job.user, dataset.n_grades, protocol.stop_without_click),
            job.fold,
            list_length=protocol.list_length,
            episode_length=protocol.steps,
            reward=protocol.reward,
            drop_empty=protocol.drop_empty,
            ids=ids,
            scramble=scramble,
            scramble_seed=seed,
        )

    def _play(self, core: OL2REnv, agent: Any, seed: int) -> dict[str, list[float]]:
        protocol = self.protocol
        env: Any
        if getattr(agent, "needs_copies", None):
            env = CopiesRecorder(core, agent, protocol, seed)
        else:
            env = self._recorder(core, agent, seed)
        if hasattr(agent, "learn"):
            agent.learn(env, protocol.steps)
        else:
            obs, _ = env.reset()
            for _step in range(protocol.steps):
                obs, reward, _, _, info = env.step(agent.act(obs))
                agent.update(reward, info)
        if len(env.curves["online"]) != len(protocol.checkpoints):
            raise RuntimeError(f"learn() must play one episode of {protocol.steps} queries")
        return env.curves

    def _recorder(self, core: OL2REnv, agent: Any, seed: int) -> "_Recorder":
        protocol = self.protocol
        scored = OfflineNDCG(
            OnlineNDCG(core, protocol.discount, k=protocol.cutoff),
            agent,
            protocol.every,
            split=protocol.split,
            k=protocol.cutoff,
            skip_empty=protocol.skip_empty,
        )
        return _Recorder(
            scored, seed, _reference(core) if protocol.command == "reproduce" else None
        )


def prepare(agent: Any, env: OL2REnv) -> bool:
    """Call the hooks that come before the first query, and say whether the agent saw labels."""
    if supervised := bool(getattr(agent, "supervised", False)):
        agent.fit(env.dataset, env.fold)
    if checks.takes(hook := getattr(agent, "prepare", None), 3):
        agent.prepare(env.dataset, env.fold, env.user)
    elif callable(hook):
        name = type(agent).__name__
        warnings.warn(
            f"{name}.prepare does not take (dataset, fold, user), so the runner does not call it",
            stacklevel=2,
        )
    return supervised


def _needs_ids(job: Job) -> bool:
    return getattr(agent_factory(job.agent)[0], "needs_ids", False) is True


def _reference(env: OL2REnv) -> Array:
    """The unit direction of the fold's LambdaRank weights."""
    key = env.dataset.fingerprint, env.fold
    if key not in _references:
        weights = warm.lambdarank(env, 0).fit(env.dataset, env.fold).weights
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
