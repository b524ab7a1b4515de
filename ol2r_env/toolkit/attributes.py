"""Attributes for which an assignment either takes effect or is refused."""

import dis
import inspect
from collections.abc import Callable
from itertools import pairwise
from types import CodeType
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class Checked:
    """An attribute that passes through `check(name, value)` when it is set."""

    def __init__(self, check: Callable[[str, Any], Any]) -> None:
        self._check = check

    def __set_name__(self, owner: type, name: str) -> None:
        # Not kept in `vars(instance)`: a look at that slows every attribute of the instance.
        self._name, self._slot = name, f"_checked_{name}"

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        try:
            return getattr(instance, self._slot)
        except AttributeError:
            if self._name not in vars(instance):
                raise
            return vars(instance)[self._name]  # Pickled by release 0.1.

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self._slot, self._check(self._name, value))


class Fixed(Generic[_Value]):
    """A setting that cannot change. Its value comes from the owner's `_setting(name)`.

    Names such as `reward` and `split` are common, so a user's subclass may take one for an
    attribute of its own, unless it is `reserved`.
    """

    def __init__(self, reserved: bool = False) -> None:
        self._reserved = reserved

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._slot = name, f"_own_{name}"

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        own: Any = getattr(instance, self._slot, self)
        return instance._setting(self._name) if own is self else own

    def __set__(self, instance: Any, value: Any) -> None:
        if not (self._reserved or type(instance).__module__.startswith("ol2r_env.")):
            setattr(instance, self._slot, value)
            return
        present = getattr(instance, self._name, self)
        # A subclass may assign before it calls the constructor, whose argument then counts.
        if not (self._reserved and present is self) and (value == present) is not True:
            raise AttributeError(
                f"{self._name} cannot change once {type(instance).__name__} is made: "
                f"make a new one with {self._name}=..."
            )


class HandedOn:
    """A wrapper's stand-in for a setting of what it wraps, so that no assignment stops at it.

    It is an ordinary attribute if nothing beneath has the setting, or if a user's subclass assigns
    that name in its own code.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self._slot = name, f"_own_{name}"

    def __get__(self, wrapper: Any, owner: type | None = None) -> Any:
        if wrapper is None:
            return self
        if (own := getattr(wrapper, self._slot, self)) is not self:
            return own
        if self._name in vars(wrapper):  # Pickled by release 0.1.
            return vars(wrapper)[self._name]
        if (holder := self._holder(wrapper)) is None:
            raise AttributeError(f"{type(wrapper).__name__} has no attribute {self._name!r}")
        return getattr(holder, self._name)

    def __set__(self, wrapper: Any, value: Any) -> None:
        holder = None if _assigns(type(wrapper), self._name) else self._holder(wrapper)
        if holder is None:
            setattr(wrapper, self._slot, value)
        else:
            setattr(holder, self._name, value)

    def _holder(self, layer: Any) -> Any:
        while (layer := getattr(layer, "env", None)) is not None:
            if isinstance(getattr(type(layer), self._name, None), Checked | Fixed | property):
                break
        return layer


class SetOnce:
    """An attribute that kernels rely on. Having no `__get__`, it is read at full speed."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: int) -> None:
        if vars(instance).setdefault(self._name, value) != value:
            raise AttributeError(f"{self._name} is fixed when {type(instance).__name__} is built")


def _assigns(cls: type, name: str) -> bool:
    """Whether a method of a user's subclass assigns to `self.name`."""
    own = (base for base in cls.__mro__ if not base.__module__.startswith("ol2r_env."))
    methods = (m for base in own for m in vars(base).values() if inspect.isfunction(m))
    return any(_stores(inspect.unwrap(method).__code__, name) for method in methods)


def _stores(code: CodeType, name: str) -> bool:
    if name not in code.co_names or not code.co_argcount:
        return False
    for before, step in pairwise(dis.get_instructions(code)):
        # Since Python 3.13, one instruction may load two variables.
        target = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
        if (step.opname, step.argval, target) == ("STORE_ATTR", name, code.co_varnames[:1]):
            return True
    return False
