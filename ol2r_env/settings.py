"""Settings as dataclass fields, from which come their checks, their help and their flags."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, TypeVar

from ol2r_env.toolkit import checks

_Value = TypeVar("_Value")
#: A function of a setting's name and value, which returns the value to keep or raises `ValueError`.
Check = Callable[[str, Any], Any]
RENDER_MODES = ["ansi", "rgb_array"]


@dataclass(frozen=True)
class Setting:
    """All that is known about one setting.

    Attributes:
        default: Its value when it is left out.
        check: Checks a value, and returns it in its usual form.
        help: A sentence for `--help` and the reference.
        parse: Reads the value of its flag. By default that has the type of `default`.
        metavar: Stands for the value in `--help`.
    """

    default: Any
    check: Check
    help: str
    parse: Callable[[str], Any] | None = None
    metavar: str | None = None


def setting(default: _Value, check: Check, help: str, **flag: Any) -> _Value:
    """Declare a field of a `Settings` class. The arguments are those of `Setting`."""
    return field(default=default, metadata={"setting": Setting(default, check, help, **flag)})


def integer(low: int) -> Check:
    """Return the check of a whole number of at least `low`."""
    return partial(checks.integer, low=low)


def one_of(*allowed: str) -> Check:
    """Return the check of a choice among names."""
    return partial(checks.choice, allowed=allowed)


def optional(check: Check) -> Check:
    """Return a check that also accepts None."""
    return lambda name, value: None if value is None else check(name, value)


def unchecked(name: str, value: Any) -> Any:
    """Accept any value. This is the check of a setting that is checked where it is used."""
    return value


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of settings, each of which is checked when the group is made."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.check(name, getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Setting]:
        """Return the settings of this class by name."""
        return {one.name: one.metadata["setting"] for one in fields(cls) if one.metadata}


@dataclass(frozen=True, kw_only=True)
class TaskSettings(Settings):
    """The settings that an environment and a study share. A study hands them to each run."""

    list_length: int = setting(10, integer(1), "Results shown for each query.")
    drop_empty: bool = setting(False, checks.flag, "Never draw a query with nothing relevant.")
    stop_without_click: bool = setting(
        False, checks.flag, "Cascade users may leave without a click."
    )
    reward: str = setting(
        "first_click", one_of("first_click", "clicks"), "For RL agents: first_click or clicks."
    )
    scramble: bool = setting(False, checks.flag, "Permute the features and mirror half of them.")
    normalize: bool = setting(True, checks.flag, "Scale features within queries.")


@dataclass(frozen=True, kw_only=True)
class EnvSettings(TaskSettings):
    """The keyword arguments of an environment, besides those that say how to read a table."""

    split: str = setting("train", one_of("train", "validation", "test"), "The queries to draw.")
    episode_length: int | None = setting(
        1000, optional(integer(1)), "Queries in an episode. None never truncates."
    )
    ids: bool = setting(False, checks.flag, "Add query and document ids to the observation.")
    scramble_seed: int = setting(0, integer(0), "Picks the scramble.")
    data_dir: str | os.PathLike[str] | None = setting(None, unchecked, "Where named data is.")
    download: bool = setting(False, checks.flag, "Fetch a benchmark that is missing.")
    render_mode: str | None = setting(
        None, optional(one_of(*RENDER_MODES)), "How render() shows the last list."
    )
