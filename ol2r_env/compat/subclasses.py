"""Lets a subclass from an earlier release keep a name that has gained a meaning since."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class overridable_property(Generic[_Value]):
    """A read-only property that gives way to an instance's own attribute of the same name."""

    def __init__(self, getter: Callable[[Any], _Value]) -> None:
        self._getter = getter
        self.__doc__ = getter.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return self._getter(instance)
