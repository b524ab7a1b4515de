"""Lets `import` and `pickle.load` find a module under a name that it had in an earlier release."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: A module that a release had, and the module that holds its classes today.
FORMER_NAMES: dict[str, str] = {}
#: The modules of `ol2r_env` that a pickle may name. A saved agent may hold its run's environment.
MOVED = {
    "ol2r_env._padded": "ol2r_env.compat.stored_environments",
    "ol2r_env._task": "ol2r_env.simulation.task",
    "ol2r_env.data.errors": "ol2r_env.toolkit.errors",
    "ol2r_env.experiments.cells": "ol2r_env.experiments.analysis.cells",
    "ol2r_env.experiments.guard": "ol2r_env.experiments.running.guard",
    "ol2r_env.experiments.meters": "ol2r_env.experiments.running.meters",
    "ol2r_env.experiments.metrics": "ol2r_env.experiments.request.metrics",
    "ol2r_env.experiments.protocol": "ol2r_env.experiments.request.protocol",
    "ol2r_env.experiments.recorder": "ol2r_env.experiments.running.recorder",
    "ol2r_env.experiments.specs": "ol2r_env.experiments.request.specs",
    "ol2r_env.simulation.padded": "ol2r_env.compat.stored_environments",
    "ol2r_env.users.compiled": "ol2r_env.users.base",
    "ol2r_env.wrappers.vector": "ol2r_env.wrappers.ndcg",
}


def install(names: dict[str, str]) -> None:
    """Make each former module in `names` importable, as the present module that it maps to.

    The package that held a former module need not exist any more. A module that does exist
    is never hidden.
    """
    FORMER_NAMES.update(names)
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)


def _was_package(name: str) -> bool:
    return any(former.startswith(f"{name}.") for former in FORMER_NAMES)


class _Finder(MetaPathFinder, Loader):
    """Python asks this finder last, about the modules that it found nowhere else."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if _was_package(name):
            return ModuleSpec(name, self, is_package=True)
        if name in FORMER_NAMES:
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        if name not in FORMER_NAMES:
            return
        present = importlib.import_module(FORMER_NAMES[name])
        if _was_package(name):
            # A former package stays empty and forwards its attributes. If it were the present
            # package, Python would load that package's files a second time under the old name.
            vars(module)["__getattr__"] = lambda attribute: getattr(present, attribute)
        else:
            sys.modules[name] = present


_FINDER = _Finder()
