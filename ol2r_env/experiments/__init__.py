"""Running many agents, users and folds; storing, summarising and reporting the results."""

from ol2r_env import registry
from ol2r_env.experiments.commands.benchmark import benchmark
from ol2r_env.experiments.commands.compare import compare
from ol2r_env.experiments.commands.fit import fit
from ol2r_env.experiments.commands.log import log
from ol2r_env.experiments.commands.merge import merge
from ol2r_env.experiments.commands.multileave import multileave
from ol2r_env.experiments.commands.reproduce import reproduce
from ol2r_env.experiments.commands.tune import tune
from ol2r_env.experiments.request.metrics import Metric
from ol2r_env.experiments.results import Results, load_results
from ol2r_env.experiments.running.meters import ShownList
from ol2r_env.experiments.suite.definition import Task

__all__ = [
    "AGENTS",
    "Metric",
    "Results",
    "ShownList",
    "Task",
    "benchmark",
    "compare",
    "fit",
    "load_results",
    "log",
    "merge",
    "multileave",
    "reproduce",
    "tune",
]

AGENTS = {name: entry.entry_point for name, entry in registry.AGENTS.items()}
"""For each name that `compare` knows, the class and the settings that it stands for."""
