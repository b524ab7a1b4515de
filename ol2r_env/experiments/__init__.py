"""Running many agents, users and folds; storing, summarising and reporting the results."""

from ol2r_env.experiments.commands.api import compare, reproduce
from ol2r_env.experiments.commands.click_logs import fit, log
from ol2r_env.experiments.commands.ordering import multileave
from ol2r_env.experiments.commands.tuning import tune
from ol2r_env.experiments.registry import AGENTS
from ol2r_env.experiments.results import Results, load_results

__all__ = [
    "AGENTS",
    "Results",
    "compare",
    "fit",
    "load_results",
    "log",
    "multileave",
    "reproduce",
    "tune",
]
