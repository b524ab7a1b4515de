"""An environment's settings as attributes: an assignment takes effect or is refused."""

from typing import Any

from ol2r_env.data import Dataset
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.simulation.task import Task, checked_render_mode
from ol2r_env.toolkit.attributes import Checked, Fixed
from ol2r_env.users import ClickModel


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
        if hasattr(self, "_task"):  # Before the constructor has run, its argument counts.
            self._task.set_user(user)

    @property
    def episode_length(self) -> int | None:
        """The number of queries in an episode. A new value also holds for the present one."""
        return self._task.episode_length

    @episode_length.setter
    def episode_length(self, length: int | None) -> None:
        if hasattr(self, "_task"):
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
