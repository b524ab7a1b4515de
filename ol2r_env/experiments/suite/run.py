"""One run of one of the benchmark's tasks: an ordinary run, on data that is made for it."""

from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.data.generated import generate, true_ranker
from ol2r_env.data.scrambling import MIRRORED, feature_ranges
from ol2r_env.experiments.request import metrics
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.protocol import Job, Protocol, Record
from ol2r_env.experiments.request.specs import Spec, UnsuitedError
from ol2r_env.experiments.running.run import Datasets, LearningRun
from ol2r_env.experiments.suite.definition import Suite
from ol2r_env.experiments.suite.versions import suite_of
from ol2r_env.ranking import as_action, top_k
from ol2r_env.toolkit.jit import Array

# The runs of all agents on one data set follow each other, so a few sets are worth keeping.
_generate = lru_cache(maxsize=4)(generate)


@dataclass(frozen=True)
class TaskRun(LearningRun):
    """Does a job whose data set names a task. `own` has the protocols of the user's own tasks.

    The scores that only some tasks have, such as `unseen` on real data, join the diagnostics.
    """

    own: dict[str, Protocol] = field(default_factory=dict)

    def __call__(self, job: Job, datasets: Datasets) -> Record:
        run, own_job, own_data = self._of_task(job, datasets)
        is_real = job.dataset in suite_of(self.protocol.suite).real
        try:
            record = (_with_unseen(run) if is_real else run)(own_job, own_data)
        except UnsuitedError:
            if not is_real:
                raise
            record = run(own_job, own_data)
        diagnostics = record["diagnostics"]
        extras = record["curves"].keys() - {metric.name for metric in self.protocol.scored}
        for name in sorted({"unseen", *extras}):
            if name in diagnostics:  # The agent's own number must not pass for the score.
                diagnostics[f"diagnostic_{name}"] = diagnostics.pop(name)
            if name in extras:
                diagnostics[name] = record.pop(name)
                del record["curves"][name]
        if is_real:
            record.pop("weights", None)  # They would hold only for this run's scrambled features.
        return record

    def check(self, job: Job, datasets: Datasets) -> None:
        run, own_job, own_data = self._of_task(job, datasets)
        run.check(own_job, own_data)

    def try_own_code(self, job: Job, datasets: Datasets) -> None:
        LearningRun(self.own.get(job.dataset, self.protocol)).try_own_code(job, datasets)

    def _of_task(self, job: Job, datasets: Datasets) -> tuple[LearningRun, Job, Datasets]:
        """Return the plain run, with its job and its data, that a job of a task stands for."""
        if job.dataset in self.own:
            return LearningRun(self.own[job.dataset], self.save_agents), job, datasets
        suite = suite_of(self.protocol.suite).with_steps(self.protocol.steps)
        task, protocol = suite.tasks[job.dataset], protocol_of(self.protocol, suite, job.dataset)
        agent_seed = protocol.seed if suite.is_blind else None
        run = LearningRun(protocol, self.save_agents, agent_seed)
        if task.recipe is None:
            seed = protocol.run_seed(job.fold, job.run // 2)
            data = _scrambled(datasets(job.dataset), seed, opposite=job.run % 2 == 1)
            return run, job, {job.dataset: data}.__getitem__

        recipe = suite.data_of(job.dataset, protocol.seed, job.run)
        stages = {0: _generate(recipe)}
        for start, change in task.settings.get("changes", {}).items():
            if "label" in change:
                stages[start] = _generate(replace(recipe, label=change["label"]))
        labels = range(1, recipe.intents + 1) if protocol.sessions else ()
        intents = {f"intent {label}": _generate(replace(recipe, label=label)) for label in labels}
        # Each stage's data is named after the query at which it starts.
        by_name = {str(start): data for start, data in stages.items()} | intents
        later_data = tuple((start, str(start)) for start in stages if start)
        job = replace(job, dataset="0", later_data=later_data, intent_data=tuple(intents))
        if job.agent.name == CEILING:
            truth = (
                partial(_ToldIntent, [*intents.values()]) if intents else partial(_Truth, stages)
            )
            job = replace(job, agent=Spec(truth, {}, CEILING))
        if job.agent.name in (RANDOM, CEILING):  # They learn nothing, so no click can be late.
            run = replace(run, protocol=replace(run.protocol, delay=0))
        return _with_unseen(run) if task.on_unseen else run, job, by_name.__getitem__


def protocol_of(shared: Protocol, suite: Suite, task: str) -> Protocol:
    """Return the protocol of one of the suite's tasks. Its curves have ten steps."""
    return replace(shared, eval_every=suite.steps_of(task) // 10, **suite.tasks[task].settings)


def _with_unseen(run: LearningRun) -> LearningRun:
    return replace(
        run,
        protocol=replace(run.protocol, metrics=(*run.protocol.metrics, metrics.BUILT_IN["unseen"])),
    )


@lru_cache(maxsize=2)
def _scrambled(data: Dataset, seed: int, opposite: bool) -> Dataset:
    """Return a scramble, or its opposite, in which exactly the other features are mirrored.

    An agent that assumes the features' signs loses on one of the two what it gains on the other.
    """
    scrambled = data.scrambled(seed)
    if not opposite:
        return scrambled
    low, high = feature_ranges(scrambled.features)
    features = np.minimum((high - scrambled.features) + low, high)
    names = [
        name.removeprefix(MIRRORED) if name.startswith(MIRRORED) else MIRRORED + name
        for name in scrambled.feature_names
    ]
    return replace(scrambled, features=features, feature_names=tuple(names))


class _Truth:
    """The ceiling of a generated task. It knows the relevance of each stage, without the noise."""

    supervised = True

    def __init__(self, stages: dict[int, Dataset], _: Any, action_space: Any, seed: int) -> None:
        self._rankers = {start: true_ranker(data) for start, data in stages.items()}
        self._length, self._count = len(action_space.nvec), 0

    def fit(self, dataset: Dataset, fold: int) -> None:
        """There is nothing to fit."""

    def score(self, features: Array) -> Array:
        start = max(start for start in self._rankers if start <= self._count)
        return self._rankers[start].score(features)

    def act(self, obs: dict[str, Array]) -> Array:
        action = _best_list(self, obs, self._length)
        self._count += 1
        return action

    def update(self, reward: float, info: dict[str, Any]) -> None:
        """It learns nothing."""


class _ToldIntent:
    """The ceiling of a task with search sessions. It asks the environment for the user's intent."""

    supervised = True

    def __init__(self, intents: list[Dataset], _: Any, action_space: Any, seed: int) -> None:
        self._rankers = [true_ranker(data) for data in intents]
        self._length = len(action_space.nvec)

    def fit(self, dataset: Dataset, fold: int) -> None:
        """There is nothing to fit."""

    def score(self, features: Array) -> Array:
        """Offline there is no intent to be told, so this serves them all."""
        return np.mean([ranker.score(features) for ranker in self._rankers], axis=0)

    def exploring_action(self, obs: dict[str, Array], rng: Any) -> Array:
        return _best_list(self, obs, self._length)

    def learn(self, env: Any, steps: int) -> None:
        obs, _ = env.reset()
        for _step in range(steps):
            told = self._rankers[env.unwrapped.intent]
            obs, *_ = env.step(_best_list(told, obs, self._length))


def _best_list(ranker: Any, obs: dict[str, Array], length: int) -> Array:
    return as_action(top_k(ranker.score(obs["features"][obs["mask"] != 0]), length), length)
