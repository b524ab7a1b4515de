"""One run of one of the benchmark's tasks: an ordinary run, on data that is made for it."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.data.generated import generate, true_ranker
from ol2r_env.data.scrambling import MIRRORED, feature_ranges
from ol2r_env.experiments.request import metrics
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.request.protocol import Job, Record
from ol2r_env.experiments.request.specs import Spec, UnsuitedError
from ol2r_env.experiments.running.run import Datasets, LearningRun
from ol2r_env.experiments.suite.versions import suite_of
from ol2r_env.ranking import as_action, top_k
from ol2r_env.toolkit.jit import Array

# The runs of all agents on one data set follow each other, so a few sets are worth keeping.
_generate = lru_cache(maxsize=4)(generate)


@dataclass(frozen=True)
class TaskRun(LearningRun):
    """Does a job whose data set names a task. On real data, `unseen` is among its diagnostics."""

    def __call__(self, job: Job, datasets: Datasets) -> Record:
        run, own_job, own_data = self._of_task(job, datasets)
        if job.dataset in suite_of(self.protocol.suite).generated:
            return run(own_job, own_data)
        with_unseen = replace(run.protocol, metrics=(metrics.BUILT_IN["unseen"],))
        try:
            record = replace(run, protocol=with_unseen)(own_job, own_data)
        except UnsuitedError:
            record = run(own_job, own_data)
        diagnostics = record["diagnostics"]
        if "unseen" in diagnostics:  # The agent's own number must not pass for the score.
            diagnostics["diagnostic_unseen"] = diagnostics.pop("unseen")
        if "unseen" in record:
            diagnostics["unseen"] = record.pop("unseen")
            del record["curves"]["unseen"]
        record.pop("weights", None)  # They would hold only for this run's scrambled features.
        return record

    def check(self, job: Job, datasets: Datasets) -> None:
        run, own_job, own_data = self._of_task(job, datasets)
        run.check(own_job, own_data)

    def _of_task(self, job: Job, datasets: Datasets) -> tuple[LearningRun, Job, Datasets]:
        """Return the plain run, with its job and its data, that a job of a task stands for."""
        protocol, suite = self.protocol, suite_of(self.protocol.suite)
        task = suite.tasks[job.dataset]
        run = LearningRun(replace(protocol, **task.settings), self.save_agents)
        if task.recipe is None:
            seed = protocol.run_seed(job.fold, job.run // 2)
            data = _scrambled(datasets(job.dataset), seed, opposite=job.run % 2 == 1)
            return run, job, {job.dataset: data}.__getitem__

        recipe = suite.data_of(job.dataset, protocol.seed, job.run)
        stages = {0: _generate(recipe)}
        for start, change in task.settings.get("changes", {}).items():
            stages[start] = _generate(replace(recipe, label=change["label"]))
        # Each stage's data is named after the query at which it starts.
        job = replace(job, dataset="0", later_data=tuple((at, str(at)) for at in stages if at))
        if job.agent.name == CEILING:
            job = replace(job, agent=Spec(partial(_Truth, stages), {}, CEILING))
        if job.agent.name in (RANDOM, CEILING):  # They learn nothing, so no click can be late.
            run = replace(run, protocol=replace(run.protocol, delay=0))
        return run, job, lambda name: stages[int(name)]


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
        scores = self.score(obs["features"][obs["mask"] != 0])
        self._count += 1
        return as_action(top_k(scores, self._length), self._length)

    def update(self, reward: float, info: dict[str, Any]) -> None:
        """It learns nothing."""
