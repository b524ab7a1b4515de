"""A hash of live objects and all that they reach: bases, helpers, closures and constants."""

import dataclasses
import hashlib
import importlib.util
import os
import random
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from ol2r_env.data import Dataset
from ol2r_env.experiments import function_code

# Our own code that is part of an agent's or a user's algorithm. The rest counts as a library.
_ALGORITHMS = (
    "ol2r_agents.",
    *(f"ol2r_env.{part}." for part in ("logs", "metrics", "multileaving", "ranking", "users")),
    *(f"ol2r_env.{part}." for part in ("toolkit.streams", "wrappers")),
)
_BOOKKEEPING = (
    "__repr__",
    "__annotate_func__",
    "_abc_impl",
    "_is_protocol",
    "_is_runtime_protocol",
)
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)
_HEAP_TYPE = 1 << 9


class Digest:
    """`Digest(value).text` changes with the code and data that `value` reaches.

    Libraries count by name alone, except `package`. `read` turns a function's code into text.
    """

    def __init__(
        self,
        value: Any,
        package: str = "",
        read: Callable[[CodeType], str] = function_code.portable,
    ) -> None:
        self._package, self._read = package, read
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # Holding each object keeps its id unique.
        #: The classes whose code is part of the hash.
        self.classes: list[type] = []
        waiting = [value]
        while waiting:
            waiting += reversed(self._visit(waiting.pop()))
        self.text = self._hash.hexdigest()[:16]

    def _visit(self, value: Any) -> list[Any]:
        """Hash what `value` is, and return its parts."""
        if value is None or type(value) in (bool, int, float, complex, str):
            self._hash.update(f"{value!a};".encode())
            return []
        if isinstance(value, bytes):
            return ["bytes", hashlib.sha256(value).hexdigest()]
        if type(value) in (tuple, list):
            return [len(value), *value] if type(value) is tuple else self._once(value, list)
        if type(value) in (set, frozenset):
            return ["set", *sorted(Digest(x, self._package, self._read).text for x in value)]
        if isinstance(value, ModuleType):
            return [value.__name__.rpartition(".")[2]]
        if isinstance(value, type):
            return self._once(value, self._class)
        if isinstance(value, FunctionType):
            return self._once(value, self._function)
        return self._once(value, _state)

    def _once(self, value: Any, parts: Callable[[Any], Any]) -> list[Any]:
        if id(value) in self._seen:
            return ["seen", self._seen[id(value)][0]]
        self._seen[id(value)] = len(self._seen), value
        return ["object", tuple(parts(value))]

    def _class(self, cls: type) -> Iterator[Any]:
        # `type(name, bases, {})` may claim the module of its metaclass.
        listed = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
        if not cls.__flags__ & _HEAP_TYPE or (listed and not self._follows(cls.__module__)):
            yield cls.__module__.partition(".")[0], cls.__name__
            return
        self.classes.append(cls)
        yield cls.__bases__
        if dataclasses.is_dataclass(cls):
            for field in dataclasses.fields(cls):
                defaults = field.default, field.default_factory
                yield field.name, *(x for x in defaults if x is not dataclasses.MISSING)
        for name, member in sorted(vars(cls).items()):
            if name not in _BOOKKEEPING and (name[:2] != "__" or self._is_written(member)):
                yield name, member

    def _is_written(self, member: Any) -> bool:
        """Whether a special method is the author's. Python's own vary with its version."""
        function = getattr(member, "__func__", member)
        if not isinstance(function, FunctionType):
            return False
        code, module = function.__code__, function.__globals__.get("__name__", "")
        generated = code.co_filename == "<string>" and (
            module.startswith("namedtuple_")
            or "__create_fn__" in getattr(code, "co_qualname", "__create_fn__")
        )
        return not generated and (self._follows(module) or hasattr(function, "__wrapped__"))

    def _function(self, function: FunctionType) -> Iterator[Any]:
        scope, code = function.__globals__, function.__code__
        module = scope.get("__name__", "")
        if not self._follows(module):
            yield module.partition(".")[0], code.co_name, getattr(function, "__wrapped__", None)
            return
        yield self._read(code), function.__defaults__
        yield tuple(sorted((function.__kwdefaults__ or {}).items()))
        uses = function_code.uses(code)
        found = {name: scope[name] for name in uses.globals if name in scope}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # A cell may be empty.
                found[name] = cell.cell_contents
        for name in uses.imports:
            with suppress(Exception):  # The run will report an import that it needs.
                name = importlib.util.resolve_name(name, scope.get("__package__"))
                if self._follows(name):
                    found[name] = importlib.import_module(name)
        modules = []
        waiting = sorted(found.items())
        for name, value in waiting:
            yield name, value
            followed = isinstance(value, ModuleType) and self._follows(value.__name__)
            if followed and value not in modules:
                modules.append(value)
                waiting += [
                    (key, vars(value)[key]) for key in uses.attributes if key in vars(value)
                ]

    def _follows(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in ("ol2r_agents", "ol2r_env"):
            return f"{module}.".startswith(_ALGORITHMS)
        if package in ("__main__", self._package, ""):
            return True
        file = getattr(sys.modules.get(package), "__file__", None)
        if file is None:
            with suppress(ImportError, ValueError):
                if found := importlib.util.find_spec(package):
                    file = [*(found.submodule_search_locations or ()), found.origin][0]
        if file is None or not os.path.isabs(file):
            return package not in sys.stdlib_module_names
        installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
        return not (installed or file.startswith(sysconfig.get_path("stdlib")))


def _state(value: Any) -> Iterator[Any]:
    """The parts of anything that is neither a class nor a function."""
    if type(value) in (dict, MappingProxyType):
        yield from value.items()
    elif isinstance(value, staticmethod | classmethod | MethodType):
        yield value.__func__, getattr(value, "__self__", None)
    elif isinstance(value, property):
        yield value.fget, value.fset
    elif isinstance(value, cached_property):
        yield value.func
    elif isinstance(value, partial):
        yield value.func, value.args, value.keywords
    elif isinstance(value, Dataset):
        yield value.fingerprint
    elif isinstance(value, _RANDOM) or value is os.environ:
        yield type(value)
    elif callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
        yield value.__wrapped__  # A kernel, or a cached function.
    elif hasattr(type(value), "__array__") and (array := _as_array(value)) is not None:
        yield array.dtype.kind, array.shape
        if array.dtype == np.float64:  # Processors differ in the last bits of a logarithm.
            mantissas, exponents = np.frexp(array)
            yield mantissas.astype(np.float32).tobytes(), exponents.tobytes()
        else:
            yield array.tolist() if array.dtype.hasobject else array.tobytes()
    else:
        yield type(value)
        with suppress(Exception):  # What cannot be pickled, like an open file, counts by its type.
            reduced = value.__reduce_ex__(4)
            if isinstance(reduced, str):
                yield reduced
            else:
                yield from (list(x) if isinstance(x, Iterator) else x for x in reduced[1:])


def _as_array(value: Any) -> np.ndarray | None:
    try:
        return np.asarray(value.detach().cpu() if hasattr(type(value), "detach") else value)
    except Exception:
        return None
