"""A hash of live objects and all that they reach: bases, helpers, closures and constants."""

import dataclasses
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, GenericAlias, ModuleType
from typing import Any

from ol2r_env.experiments.hashing import function_code
from ol2r_env.experiments.hashing.object_state import parts_of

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
_PLAIN = (type(None), bool, int, float, complex, str)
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
        seen: dict[int, tuple[int, Any]] | None = None,
    ) -> None:
        self._package, self._read = package, read
        self._hash = hashlib.sha256()
        self._seen = dict(seen or {})  # Holding each object keeps its id unique.
        #: The classes whose code is part of the hash.
        self.classes: list[type] = []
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
        if type(value) in (tuple, list):
            return [len(value), *value] if type(value) is tuple else self._once(value, list)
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
        return self._once(value, parts_of)

    def _once(self, value: Any, parts: Callable[[Any], Any]) -> list[Any]:
        if id(value) in self._seen:
            return ["seen", self._seen[id(value)][0]]
        self._seen[id(value)] = len(self._seen), value
        return ["object", tuple(parts(value))]

    def _apart(self, member: Any) -> str:
        """The members of a set come in any order, so each is hashed by itself."""
        if type(member) in _PLAIN:
            return ascii(member)
        return Digest(member, self._package, self._read, self._seen).text

    def _module(self, module: ModuleType) -> Iterator[Any]:
        """A module that is held as a value may be used in any way."""
        yield module.__name__
        if self._follows(module.__name__):
            yield from _public(module)

    def _class(self, cls: type) -> Iterator[Any]:
        # `type(name, bases, {})` may claim the module of its metaclass.
        listed = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
        if not cls.__flags__ & _HEAP_TYPE or (listed and not self._follows(cls.__module__)):
            # Python moves classes between twins such as `_collections` and `collections`.
            yield cls.__module__.partition(".")[0].lstrip("_"), cls.__name__
            return
        self.classes.append(cls)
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
        # Python 3.10 has no `co_qualname`; it generates each method of a dataclass on line 2.
        origin = getattr(code, "co_qualname", None) or "__create_fn__" * (code.co_firstlineno == 2)
        generated = module.startswith("namedtuple_") or (
            dataclasses.is_dataclass(cls) and origin.startswith("__create_fn__")
        )
        return not generated and (self._follows(module) or hasattr(function, "__wrapped__"))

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
            elif "getattr" in uses.globals and not value.__name__.startswith("ol2r_"):
                yield name, value
            elif value not in modules:  # Only what the function may take from it.
                modules.append(value)
                waiting += [item for item in _public(value) if item[0] in uses.attributes]

    def _follows(self, module: str) -> bool:
        package = module.partition(".")[0]
        if module.startswith("ol2r_agents.compat"):
            return False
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


def _public(owner: Any) -> tuple[tuple[str, Any], ...]:
    return tuple(sorted(item for item in vars(owner).items() if item[0][:2] != "__"))
