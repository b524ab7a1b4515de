"""Copies of the user's objects and functions, so that no run sees what another did to them."""

import copy
import io
import pickle
from collections.abc import Iterable
from typing import Any

import cloudpickle

from ol2r_env.data import Dataset


def fresh(value: Any) -> Any:
    """Return a copy of a setting's value, such as a list, an array or an object."""
    try:
        return copy.deepcopy(value)
    except Exception:  # Something like an open file is shared.
        return value


def fresh_code(function: Any) -> Any:
    """Return a function as a worker would get it, with its own copy of what it closes over."""
    try:
        return rebuilt(function)
    except Exception:
        return fresh(function)


def rebuilt(value: Any, replacing: Iterable[tuple[Any, Any]] = ()) -> Any:
    """Copy through a pickle, which unlike `deepcopy` copies closures too. Data sets are shared.

    Args:
        value: What to copy.
        replacing: Pairs of an object that `value` may reach, and what takes its place in the copy.
    """
    by_id = {id(old): new for old, new in replacing}

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if isinstance(part, Dataset):
                by_id[id(part)] = part
            return id(part) if id(part) in by_id else None

    class Reader(Unpickler):
        def persistent_load(self, key: int) -> Any:
            return by_id[key]

    file = io.BytesIO()
    Writer(file).dump(value)
    file.seek(0)
    return Reader(file).load()


class Unpickler(pickle.Unpickler):
    """Keeps a class that was defined in a notebook as it is, if it still exists in this process.

    cloudpickle would replace its methods by copies that no longer see the notebook's variables.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module.partition(".")[0], name) != ("cloudpickle", "_class_setstate"):
            return found

        def set_state(cls: type, state: Any) -> type:
            is_alive = any(map(callable, vars(cls).values()))
            return cls if is_alive else found(cls, state)

        return set_state
