"""Gymnasium environments for online learning to rank. Importing this registers their ids."""

import gymnasium

from ol2r_env.compat import former_names
from ol2r_env.data import DATASETS, DataError, Dataset, load_dataset
from ol2r_env.data.numbering import id_numbers
from ol2r_env.env import OL2REnv
from ol2r_env.metrics import Evaluator
from ol2r_env.multileaving import ProbabilisticMultileave, TeamDraft
from ol2r_env.ranking import LinearRanker
from ol2r_env.users import USERS, CascadeUser, ClickModel, named_user
from ol2r_env.vector import OL2RVectorEnv
from ol2r_env.version import __version__

__all__ = [
    "DATASETS",
    "USERS",
    "CascadeUser",
    "ClickModel",
    "DataError",
    "Dataset",
    "Evaluator",
    "LinearRanker",
    "OL2REnv",
    "OL2RVectorEnv",
    "ProbabilisticMultileave",
    "TeamDraft",
    "__version__",
    "id_numbers",
    "load_dataset",
    "named_user",
]


def _register() -> None:
    for dataset in DATASETS:
        for user in USERS:
            gymnasium.register(
                f"OL2R-{dataset}-{user}",
                entry_point="ol2r_env:OL2REnv",
                vector_entry_point="ol2r_env.vector:make_vector",
                kwargs={"dataset": dataset, "user": user},
                # The environment checks its own calls, which saves two wrappers on every step.
                order_enforce=False,
                disable_env_checker=True,
            )


_register()
former_names.install(former_names.MOVED)
