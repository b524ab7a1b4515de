"""Attributes for which an assignment either takes effect or is refused."""

from collections.abc import Callable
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
        elif (value == getattr(instance, self._name, self)) is not True:
            raise AttributeError(
                f"{self._name} cannot change once {type(instance).__name__} is made: "
                f"make a new one with {self._name}=..."
            )


class SetOnce:
    """An attribute that kernels rely on. Having no `__get__`, it is read at full speed."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: int) -> None:
        if vars(instance).setdefault(self._name, value) != value:
            raise AttributeError(f"{self._name} is fixed when {type(instance).__name__} is built")
