"""Running many agents, users and folds; storing, summarising and reporting the results."""

from ol2r_env.experiments.api import compare, reproduce
from ol2r_env.experiments.click_logs import fit, log
from ol2r_env.experiments.ordering import multileave
from ol2r_env.experiments.registry import AGENTS
from ol2r_env.experiments.results import Results, load_results
from ol2r_env.experiments.tuning import tune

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
