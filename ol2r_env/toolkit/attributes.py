"""Attributes for which an assignment either takes effect or is refused.

There is one exception, because a user's subclass may want a name such as `reward` for itself. On
such a subclass, assigning what is read-only makes an ordinary attribute, with a warning.

Each keeps its value under another name, its `storage`. None looks at `vars(instance)`, because that
slows every later read of the instance's attributes.
"""

import warnings
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")
_MISSING: Any = object()


def is_users_subclass(instance: Any) -> bool:
    """Return whether the class of `instance` was defined outside this project."""
    return not type(instance).__module__.startswith(("ol2r_env.", "ol2r_agents."))


def _warn_of_own_attribute(instance: Any, name: str, advice: str) -> None:
    warnings.warn(
        f"this makes {name} an ordinary attribute of {type(instance).__name__}, and does not "
        f"change the {name} that ol2r uses. {advice}",
        stacklevel=3,
    )


class Checked:
    """An attribute that passes through `check(name, value)` when it is set."""

    def __init__(self, check: Callable[[str, Any], Any]) -> None:
        self._check = check

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.storage = name, f"_checked_{name}"

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return getattr(instance, self.storage)

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self.storage, self._check(self._name, value))


class ReadOnly(Generic[_Value]):
    """A read-only property, whose name a user's subclass may take for an attribute of its own.

    The project's own classes must therefore not rely on what such a property returns.
    """

    def __init__(self, getter: Callable[[Any], _Value]) -> None:
        self._getter = getter
        self.__doc__ = getter.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.storage = name, f"_own_{name}"

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        own = getattr(instance, self.storage, _MISSING)
        return self._getter(instance) if own is _MISSING else own

    def __set__(self, instance: Any, value: Any) -> None:
        if not is_users_subclass(instance):
            self._refuse(instance, value)
            return
        setattr(instance, self.storage, value)
        advice = "Pass a setting to the constructor, and give your own attribute another name"
        _warn_of_own_attribute(instance, self._name, advice)

    def _refuse(self, instance: Any, value: Any) -> None:
        raise AttributeError(f"{self._name} of {type(instance).__name__} is read-only")


class Fixed(ReadOnly[_Value]):
    """A setting that cannot change. Its value comes from the owner's `_setting(name)`."""

    def __init__(self) -> None:
        super().__init__(self._read)
        self.__doc__ = None

    def _read(self, instance: Any) -> _Value:
        return instance._setting(self._name)

    def _refuse(self, instance: Any, value: Any) -> None:
        """Raise, unless the setting has this value already."""
        if (value == getattr(instance, self._name, _MISSING)) is not True:
            raise AttributeError(
                f"{self._name} cannot change once {type(instance).__name__} is made: "
                f"make a new one with {self._name}=..."
            )


class Reserved(Fixed[_Value]):
    """A fixed setting whose name no subclass may take, because wrappers and agents rely on it."""

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance._setting(self._name)

    def __set__(self, instance: Any, value: Any) -> None:
        # A subclass may assign before it calls the constructor, whose argument then counts.
        if hasattr(instance, self._name):
            self._refuse(instance, value)


class Forwarded:
    """A wrapper's stand-in for a setting of what it wraps, so that no assignment stops at it.

    It is an ordinary attribute if nothing beneath has the setting, or on a user's subclass.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.storage = name, f"_own_{name}"

    def __get__(self, wrapper: Any, owner: type | None = None) -> Any:
        if wrapper is None:
            return self
        if hasattr(wrapper, self.storage):
            return getattr(wrapper, self.storage)
        holder = self._holder(wrapper)
        if holder is None:
            raise AttributeError(f"{type(wrapper).__name__} has no attribute {self._name!r}")
        return getattr(holder, self._name)

    def __set__(self, wrapper: Any, value: Any) -> None:
        if is_users_subclass(wrapper) and self._holder(wrapper) is not None:
            setattr(wrapper, self.storage, value)
            advice = f"To change that, call set_wrapper_attr({self._name!r}, ...)"
            _warn_of_own_attribute(wrapper, self._name, advice)
        else:
            self.hand_on(wrapper, value)

    def hand_on(self, wrapper: Any, value: Any) -> None:
        """Assign the setting of the layer beneath that has it."""
        holder = self._holder(wrapper)
        if holder is None:
            setattr(wrapper, self.storage, value)
        else:
            setattr(holder, self._name, value)

    def _holder(self, layer: Any) -> Any:
        """Return the first layer beneath that has the setting, or None."""
        while (layer := getattr(layer, "env", None)) is not None:
            if isinstance(getattr(type(layer), self._name, None), Checked | Fixed | property):
                break
        return layer
