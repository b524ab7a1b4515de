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
from types import CodeType, FunctionType, GenericAlias, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from ol2r_env import registry
from ol2r_env.data import Dataset
from ol2r_env.experiments.storage import function_code

_OURS = ("ol2r_agents", "ol2r_env")
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)
_BOOKKEEPING = (
    "__repr__",
    "__annotate_func__",
    "_abc_impl",
    "_chooses_soundly",  # `Agent` sets this and the next on each subclass.
    "_overrides",
    "_is_protocol",
    "_is_runtime_protocol",
)
_PLAIN = (type(None), bool, int, float, complex, str)
_HEAP_TYPE = 1 << 9


class Digest:
    """`Digest(value).text` changes with the code and data that `value` reaches.

    Installed libraries count by name alone, except for `package`. The hash stops at ol2r too, whose
    classes count by their name and version. `read` turns a function's code into text.
    """

    def __init__(
        self,
        value: Any,
        package: str = "",
        read: Callable[[CodeType], str] = function_code.portable,
        seen: dict[int, tuple[int, Any]] | None = None,
    ) -> None:
        self._package, self._read = package, read
        self._hash = hashlib.sha256()
        self._seen = dict(seen or {})  # Holding each object keeps its id unique.
        #: The classes of ol2r at which the hash stopped.
        self.our_classes: list[type] = []
        #: The packages and top-level modules that it met, but for ol2r's own.
        self.packages: set[str] = set()
        waiting = [value]
        while waiting:
            waiting += reversed(self._visit(waiting.pop()))
        self.text = self._hash.hexdigest()[:16]

    def _visit(self, value: Any) -> list[Any]:
        """Hash what `value` is, and return its parts."""
        if type(value) in _PLAIN:
            self._hash.update(f"{value!a};".encode())
            return []
        if isinstance(value, bytes):
            return ["bytes", hashlib.sha256(value).hexdigest()]
        if type(value) is tuple:
            return [len(value), *value]
        if type(value) is list:
            return self._once(value, list)
        if type(value) in (set, frozenset):
            return self._once(value, lambda members: sorted(map(self._apart, members)))
        if value is Any or type(value).__module__ == "typing" or type(value) is GenericAlias:
            return ["annotation"]
        if isinstance(value, ModuleType):
            return self._once(value, self._module)
        if isinstance(value, type):
            return self._once(value, self._class)
        if isinstance(value, FunctionType):
            return self._once(value, self._function)
        return self._once(value, _parts_of)

    def _once(self, value: Any, parts: Callable[[Any], Any]) -> list[Any]:
        if id(value) in self._seen:
            return ["seen", self._seen[id(value)][0]]
        self._seen[id(value)] = len(self._seen), value
        return ["object", tuple(parts(value))]

    def _apart(self, member: Any) -> str:
        """Hash one member of a set by itself, because the members come in any order."""
        if type(member) in _PLAIN:
            return ascii(member)
        return Digest(member, self._package, self._read, self._seen).text

    def _module(self, module: ModuleType) -> Iterator[Any]:
        """Yield all public members of a module that is held as a value, as any may be used."""
        yield module.__name__
        if self._follows(module.__name__):
            yield from _public(module)

    def _class(self, cls: type) -> Iterator[Any]:
        # `type(name, bases, {})` may claim the module of its metaclass.
        listed = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
        if not cls.__flags__ & _HEAP_TYPE or (listed and not self._follows(cls.__module__)):
            # Python moves classes between twins such as `_collections` and `collections`.
            yield cls.__module__.partition(".")[0].lstrip("_"), cls.__name__
            if is_ours(cls):
                self.our_classes.append(cls)
                yield version_of(cls)
            return
        yield type(cls), cls.__bases__
        if dataclasses.is_dataclass(cls):
            for field in dataclasses.fields(cls):
                defaults = field.default, field.default_factory
                yield field.name, *(x for x in defaults if type(x) is not type(dataclasses.MISSING))
        for name, member in sorted(vars(cls).items()):
            if name not in _BOOKKEEPING and (name[:2] != "__" or self._is_written(cls, member)):
                yield name, member

    def _is_written(self, cls: type, member: Any) -> bool:
        """Whether a special method is the author's. Python's own vary with its version."""
        function = getattr(member, "__func__", member)
        if not isinstance(function, FunctionType):
            return False
        code, module = function.__code__, function.__globals__.get("__name__", "")
        if module.startswith("namedtuple_"):
            return False
        if dataclasses.is_dataclass(cls) and _is_dataclass_method(code):
            return False
        return self._follows(module) or hasattr(function, "__wrapped__")

    def _function(self, function: FunctionType) -> Iterator[Any]:
        scope, code = function.__globals__, function.__code__
        module = scope.get("__name__", "")
        if not self._follows(module):
            yield module.partition(".")[0], code.co_name, getattr(function, "__wrapped__", None)
            return
        yield self._read(code), function.__defaults__, _public(function)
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
            if not isinstance(value, ModuleType):
                yield name, value
            elif not self._follows(value.__name__):
                yield name, value.__name__
            elif "getattr" in uses.globals:
                yield name, value
            elif value not in modules:  # Only what the function may take from it.
                modules.append(value)
                waiting += [item for item in _public(value) if item[0] in uses.attributes]

    def _follows(self, module: str) -> bool:
        """Return whether a module is the user's own, so that its code is hashed."""
        package = module.partition(".")[0]
        if package in _OURS:
            return False
        if package not in ("__main__", ""):
            self.packages.add(package)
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


def is_ours(cls: type) -> bool:
    """Return whether ol2r defines this class."""
    return cls.__module__.partition(".")[0] in _OURS


def version_of(cls: type) -> int | None:
    """Return the version of one of our agents, methods or users, and None for any other class."""
    if not is_ours(cls):
        return None
    versions = []
    for entry in (*registry.AGENTS.values(), *registry.METHODS.values()):
        if entry.entry_point.partition(":")[2].partition("(")[0] == cls.__name__:
            versions.append(entry.version)
    for entry in registry.USERS.values():  # A user's entry point stands in its family's file.
        if entry.entry_point.partition(":")[0] == cls.__module__:
            versions.append(entry.version)
    # A class may have several rows in the registry, and a new version of any must change this one.
    return 1 + sum(version - 1 for version in versions) if versions else None


def _is_dataclass_method(code: CodeType) -> bool:
    if hasattr(code, "co_qualname"):
        return code.co_qualname.startswith("__create_fn__")
    return code.co_firstlineno == 2  # Python 3.10 generates each such method on line 2.


def _public(owner: Any) -> tuple[tuple[str, Any], ...]:
    return tuple(sorted(item for item in vars(owner).items() if item[0][:2] != "__"))


def _parts_of(value: Any) -> Iterator[Any]:
    """Yield what an object is made of, alike for equal objects in any process."""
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
