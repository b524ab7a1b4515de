"""Where the classes that old pickles name are now."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: A module that a release had, and the module that holds its classes today.
FORMER_NAMES = {
    "ol2r_agents.dueling": "ol2r_agents.parts.dueling",
    "ol2r_agents.history": "ol2r_agents.parts.history",
    "ol2r_agents.logistic": "ol2r_agents.parts.logistic",
    "ol2r_agents.null_space": "ol2r_agents.parts.null_space",
    "ol2r_agents.prior": "ol2r_agents.parts.prior",
    "ol2r_agents.projection": "ol2r_agents.parts.projection",
    "ol2r_agents.tie_break": "ol2r_agents.parts.tie_break",
    "ol2r_env._padded": "ol2r_env.simulation.padded",
    "ol2r_env._task": "ol2r_env.simulation.task",
}


class _Finder(MetaPathFinder, Loader):
    """Lets a plain `pickle.load` import a former name."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in FORMER_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(FORMER_NAMES[module.__name__])


def install() -> None:
    sys.meta_path.append(_Finder())
