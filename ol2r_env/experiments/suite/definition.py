"""The reference agents, whose scores ship with the package.

`python benchmarks/references.py` tunes and runs them, and writes `references.json`.
"""

import json
from functools import cache
from importlib import resources
from typing import Any

from ol2r_env.experiments.analysis.normalized_scores import Scores
from ol2r_env.experiments.storage.study_file import Study
from ol2r_env.experiments.suite.tasks import REAL

#: The seed of the shipped scores.
SEED = 0


@cache
def shipped() -> dict[str, Any]:
    """Return the content of `references.json`.

    `agents` has each agent's tuned `spec`, its `revision`, and the share of each setting in its
    `grid`. `scores` has, by row of the scorecard and by agent, a list of scores for each fold.
    """
    path = resources.files("ol2r_env.experiments.suite").joinpath("references.json")
    return json.loads(path.read_text("utf-8"))


def specs() -> dict[str, str]:
    """Return the tuned spec of each reference agent, by its name."""
    return {name: agent["spec"] for name, agent in shipped()["agents"].items()}


def scores() -> dict[str, dict[str, Scores]]:
    """Return the shipped scores by row and agent."""
    return {
        row: {
            agent: {fold: dict(enumerate(runs)) for fold, runs in enumerate(folds, start=1)}
            for agent, folds in by_agent.items()
        }
        for row, by_agent in shipped()["scores"].items()
    }


def scores_for(study: Study) -> dict[str, dict[str, Scores]]:
    """Return the shipped scores of the tasks that `study` has in common with them."""
    found, protocol = shipped(), study["protocol"]
    ours = SEED, found["suite"], found["simulator"]
    if (protocol["seed"], protocol["suite"], study["simulator"]) != ours:
        return {}
    shared = {
        task
        for task, facts in study["datasets"].items()
        if task not in REAL or facts["fingerprint"] == found["fingerprints"][task]
    }
    return {row: by_agent for row, by_agent in scores().items() if row.split()[0] in shared}
