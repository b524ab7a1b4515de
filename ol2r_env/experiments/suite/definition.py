"""What a version of the suite is made of: its tasks, its seeds, and its references' scores."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import resources
from typing import Any

import numpy as np

from ol2r_env.data.generated import Recipe
from ol2r_env.experiments.analysis.normalized_scores import Scores
from ol2r_env.experiments.storage.study_file import Study

UNSEEN = " unseen"  # The suffix of the rows that hold the `unseen` scores of real data.


@dataclass(frozen=True)
class Task:
    """One row of the scorecard.

    Attributes:
        asks: What it asks of an agent, in a sentence.
        recipe: Its generated data, but for the seed. None stands for the real set of its name.
        user: The simulated user.
        settings: Those of `compare` that it changes.
    """

    asks: str
    recipe: Recipe | None
    user: str = "navigational"
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Suite:
    """One version of the benchmark. Once it is released, any change needs a new one.

    Attributes:
        version: Its number, which a results folder records.
        tasks: The tasks by name, in the order of the scorecard.
        steps: The queries of a run.
        runs: The runs of a generated task, each on data of its own. Real data has two runs on
            each fold.
        seed: The seed of the references' scores.
        tuning_seed: The seed on which the references were tuned.
    """

    version: int
    tasks: dict[str, Task]
    steps: int
    runs: int
    seed: int
    tuning_seed: int

    @property
    def generated(self) -> list[str]:
        """The names of the tasks on generated data."""
        return [name for name, task in self.tasks.items() if task.recipe]

    @property
    def real(self) -> list[str]:
        """The names of the tasks on real data."""
        return [name for name, task in self.tasks.items() if not task.recipe]

    def data_of(self, task: str, seed: int, run: int) -> Recipe:
        """Return the generated data of one run. The tasks share its seed, so that they pair up."""
        recipe = self.tasks[task].recipe
        assert recipe
        drawn = np.random.SeedSequence([seed, run], spawn_key=(self.version,)).generate_state(1)[0]
        return replace(recipe, seed=int(drawn))

    @cached_property
    def shipped(self) -> dict[str, Any]:
        """The content of the version's JSON file, which `benchmarks/references.py` writes.

        `agents` has each reference's tuned `spec`, its `revision`, and the share of each setting in
        its `grid`. `scores` has, by row of the scorecard and by agent, a list for each fold.
        """
        path = resources.files("ol2r_env.experiments.suite") / f"version_{self.version}.json"
        return json.loads(path.read_text("utf-8"))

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

    def scores_for(self, study: Study) -> dict[str, dict[str, Scores]]:
        """Return the shipped scores of the tasks that `study` has in common with them."""
        if (study["protocol"]["seed"], study["simulator"]) != (
            self.seed,
            self.shipped["simulator"],
        ):
            return {}
        rows = set()
        for task, facts in study["datasets"].items():
            if task in self.generated or facts["fingerprint"] == self.shipped["fingerprints"][task]:
                rows |= {task, task + UNSEEN}
        return {row: by_agent for row, by_agent in self.scores().items() if row in rows}
