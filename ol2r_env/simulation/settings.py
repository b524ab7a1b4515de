"""An environment's settings as attributes: an assignment takes effect or is refused."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ol2r_env.data import Dataset
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.simulation.task import Task, checked_render_mode
from ol2r_env.users import ClickModel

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
    """A setting that can be read but not changed.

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


class FixedSettings:
    """The arguments of an environment that cannot change. `_setting` finds their values."""

    dataset = Fixed[Dataset]()
    fold, list_length, scramble_seed = Fixed[int](), Fixed[int](), Fixed[int]()
    split, reward = Fixed[str](), Fixed[str]()
    drop_empty, ids, stop_without_click = Fixed[bool](), Fixed[bool](), Fixed[bool]()
    scramble, normalize, download = Fixed[bool](), Fixed[bool](), Fixed[bool]()
    data_dir = Fixed[Any]()

    def _setting(self, name: str) -> Any:
        raise NotImplementedError


class TaskSettings(FixedSettings):
    """The settings of the single and the vector environment."""

    _task: Task
    dataset = Fixed[Dataset](reserved=True)
    fold, list_length = Fixed[int](reserved=True), Fixed[int](reserved=True)
    render_mode: Any = Checked(checked_render_mode)

    @property
    def user(self) -> ClickModel:
        """The click model. Assign a name or a click model to change it from the next step on."""
        return self._task.user

    @user.setter
    def user(self, user: str | ClickModel) -> None:
        self._task.set_user(user)

    @property
    def episode_length(self) -> int | None:
        """The number of queries in an episode. A new value also holds for the present one."""
        return self._task.episode_length

    @episode_length.setter
    def episode_length(self, length: int | None) -> None:
        self._task.set_episode_length(length)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 kept copies of these, and a user that was assigned to it had no effect.
        state = dict(state)
        for name in ("dataset", "fold", "list_length", "user"):
            state.pop(name, None)
        if "episode_length" in state:
            length = state.pop("episode_length")
            state["_task"].episode_length = state["_task"].last_step = length
        vars(self).update(state)

    def _setting(self, name: str) -> Any:
        try:
            return self._task.settings[name]
        except KeyError:
            raise AttributeError(f"this environment was stored without its {name}") from None


for _name in READING_OPTIONS:
    setattr(FixedSettings, _name, _fixed := Fixed[Any]())
    _fixed.__set_name__(FixedSettings, _name)
