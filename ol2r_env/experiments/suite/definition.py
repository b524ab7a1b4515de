"""What a version of the suite is made of: its tasks, its seeds, and its references' scores."""

import json
import math
import zlib
from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from ol2r_env.data import Source
from ol2r_env.data.generated import Recipe
from ol2r_env.experiments.analysis.normalized_scores import Scores
from ol2r_env.experiments.storage.study_file import Study

UNSEEN = " unseen"  # The suffix of the rows that hold the `unseen` scores of real data.


class Task:
    """A task of your own, for the `tasks` of `benchmark`.

    Its scale runs from `random` to a linear LambdaRank, and the references are run on it too.

    Args:
        data: A name, a path or a `Dataset`.
        user: One user, in any form that `compare` takes.
        **settings: Those of `compare`, such as `steps`, `traffic`, `delay`, `folds` and the reading
            options. By default there are two runs on each fold, and there is no discount.
    """

    def __init__(self, data: Source, user: Any = "navigational", **settings: Any) -> None:
        self.data, self.user, self.settings = data, user, settings


@dataclass(frozen=True)
class Question:
    """What one row of the scorecard asks of an agent.

    Attributes:
        asks: The question, in a sentence.
        recipe: Its generated data, but for the seed. None stands for the data set of its name.
        user: The simulated user.
        settings: Those of `compare` that it changes.
        ability: The mean that it counts for, if the suite has abilities.
        on_unseen: Whether it is scored by the metric `unseen`, and not by the lists shown.
        is_own: Whether it stands for a `Task` of the user's.
    """

    asks: str
    recipe: Recipe | None
    user: str = "navigational"
    settings: dict[str, Any] = field(default_factory=dict)
    ability: str = ""
    on_unseen: bool = False
    is_own: bool = False

    def scaled(self, factor: float) -> "Question":
        """Return it for runs that are so many times as long, with the changes moved along."""
        settings, recipe = dict(self.settings), self.recipe
        if "steps" in settings:
            settings["steps"] = round(factor * settings["steps"])
        if "changes" in settings:
            changes = settings["changes"].items()
            settings["changes"] = {round(factor * start): change for start, change in changes}
        if recipe and settings.get("traffic") == "once" and factor > 1:
            recipe = replace(recipe, queries=math.ceil(factor * recipe.queries))
        return replace(self, recipe=recipe, settings=settings)


@dataclass(frozen=True)
class Suite:
    """One version of the benchmark. Once it is released, any change needs a new one.

    Attributes:
        version: Its number, which a results folder records.
        tasks: The tasks by name, in the order of the scorecard.
        steps: The queries of a run.
        runs: The runs of a generated task, each on data of its own.
        real_runs: The runs on each fold of real data, in pairs of opposite scrambles.
        seed: The seed of the references' scores.
        tuning_seed: The seed on which the references were tuned.
        is_blind: Whether each task draws its own data, and all runs give their agent one seed.
            Otherwise the tasks of a run share their weights, which the agent's seed gives away.
    """

    version: int
    tasks: dict[str, Question]
    steps: int
    runs: int
    real_runs: int
    seed: int
    tuning_seed: int
    is_blind: bool

    @property
    def generated(self) -> list[str]:
        """The names of the tasks on generated data."""
        return [name for name, task in self.tasks.items() if task.recipe]

    @property
    def real(self) -> list[str]:
        """The names of the tasks on real data."""
        return [name for name, task in self.tasks.items() if not (task.recipe or task.is_own)]

    @property
    def own(self) -> list[str]:
        """The names of the user's own tasks."""
        return [name for name, task in self.tasks.items() if task.is_own]

    @property
    def abilities(self) -> dict[str, list[str]]:
        """The tasks of each ability."""
        found: dict[str, list[str]] = {}
        for name, task in self.tasks.items():
            if task.ability:
                found.setdefault(task.ability, []).append(name)
        return found

    @property
    def counted(self) -> list[str]:
        """The names of the tasks that count for the overall score."""
        return [task for tasks in self.abilities.values() for task in tasks] or self.generated

    def steps_of(self, task: str) -> int:
        """Return the number of queries in a run of this task."""
        return self.tasks[task].settings.get("steps", self.steps)

    def with_steps(self, steps: int) -> "Suite":
        """Return the suite with longer or shorter runs. Its scores are not the official ones."""
        if steps == self.steps:
            return self
        tasks = {name: task.scaled(steps / self.steps) for name, task in self.tasks.items()}
        return replace(self, steps=steps, tasks=tasks)

    def data_of(self, task: str, seed: int, run: int) -> Recipe:
        """Return the generated data of one run."""
        recipe = self.tasks[task].recipe
        assert recipe
        key = (self.version, zlib.crc32(task.encode())) if self.is_blind else (self.version,)
        drawn = np.random.SeedSequence([seed, run], spawn_key=key).generate_state(1)[0]
        return replace(recipe, seed=int(drawn))

    @property
    def shipped(self) -> dict[str, Any]:
        """The content of the version's JSON file, which `benchmarks/references.py` writes.

        `agents` has each reference's tuned `spec`, its `revision`, and the share of each setting in
        its `grid`. `scores` has, by row of the scorecard and by agent, a list for each fold. From
        version 2 on, `curves` has the mean curves of their runs, by task and agent.
        """
        return _shipped(self.version)

    @property
    def references(self) -> dict[str, str]:
        """The tuned spec of each reference agent, by its name."""
        return {name: agent["spec"] for name, agent in self.shipped["agents"].items()}

    def scores(self) -> dict[str, dict[str, Scores]]:
        """Return the shipped scores by row and agent."""
        return {
            row: {
                agent: {fold: dict(enumerate(runs)) for fold, runs in enumerate(folds, start=1)}
                for agent, folds in by_agent.items()
            }
            for row, by_agent in self.shipped["scores"].items()
        }

    def shipped_tasks(self, study: Study) -> list[str]:
        """Return the tasks of `study` that are just as they were when the references ran."""
        protocol, shipped = study["protocol"], self.shipped
        ours = self.seed, shipped["steps"], shipped["simulator"]
        if (protocol["seed"], protocol["steps"], study["simulator"]) != ours:
            return []
        return [
            task
            for task, facts in study["datasets"].items()
            if task in self.generated or facts["fingerprint"] == shipped["fingerprints"].get(task)
        ]

    def scores_for(self, study: Study) -> dict[str, dict[str, Scores]]:
        """Return the shipped scores of the tasks that `study` has in common with them."""
        rows = {task + suffix for task in self.shipped_tasks(study) for suffix in ("", UNSEEN)}
        return {row: by_agent for row, by_agent in self.scores().items() if row in rows}


def reference_name(name: str, taken: Container[str]) -> str:
    """Return what a scorecard calls a reference, given the names of the user's own agents."""
    return f"{name} (reference)" if name in taken else name


@cache
def _shipped(version: int) -> dict[str, Any]:
    path = resources.files("ol2r_env.experiments.suite") / f"version_{version}.json"
    return json.loads(path.read_text("utf-8"))
