"""Settings as dataclass fields, from which come their checks, their help and their flags."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import option

_Value = TypeVar("_Value")
#: A function of a setting's name and value, which returns the value to keep or raises `ValueError`.
Check = Callable[[str, Any], Any]
RENDER_MODES = ["ansi", "rgb_array"]
TRAFFIC = ("uniform", "zipf", "once")
REWARDS = ("first_click", "clicks", "ndcg")
#: The settings that `changes` can give a new value.
CHANGEABLE = ("user", "traffic", "label", "scramble_seed", "dataset")
#: The most queries in a search session. Each observation holds the lists of all but one.
MAX_SESSION_LENGTH = 100


@dataclass(frozen=True)
class Setting:
    """All that is known about one setting.

    Attributes:
        default: Its value when it is left out.
        check: Checks a value, and returns it in its usual form.
        help: A sentence for `--help` and the reference.
        parse: Reads the value of its flag. By default that has the type of `default`.
        metavar: Stands for the value in `--help`.
        flag: Its option on the command line, where that is not its name with hyphens.
        multiple: The option can be repeated. `check` then gets a tuple of what `parse` gave.
    """

    default: Any
    check: Check
    help: str
    parse: Callable[[str], Any] | None = None
    metavar: str | None = None
    flag: str | None = None
    multiple: bool = False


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


def checked_reward(name: str, reward: Any) -> Any:
    """Accept the name of a reward, or a function of clicks and labels."""
    if isinstance(reward, str) and reward in REWARDS:
        return reward
    if callable(reward) and checks.takes(reward, 2):
        return reward
    raise ValueError(
        f"{name} must be one of {', '.join(REWARDS)}, or a function of (clicks, labels); "
        f"got {reward!r}"
    )


def checked_traffic(name: str, traffic: Any) -> str | tuple[float, ...]:
    """Accept the name of a traffic, or weights, which are kept as a tuple."""
    if isinstance(traffic, str) and traffic in TRAFFIC:
        return traffic
    if isinstance(traffic, str | Mapping) or not np.iterable(traffic):
        raise ValueError(
            f"{name} must be one of {', '.join(TRAFFIC)}, or a list with a weight for each query; "
            f"got {traffic!r}"
        )
    weights = checks.real_array(name, traffic)
    if weights.ndim != 1:
        raise ValueError(f"{name} must have one weight for each query, got shape {weights.shape}")
    wrong = weights[~np.isfinite(weights) | (weights < 0)]
    if len(wrong):
        raise ValueError(f"the weights of {name} must be finite and not negative, got {wrong[0]}")
    if not weights.any():
        raise ValueError(f"the weights of {name} must not all be zero")
    return tuple(weights.tolist())


def parse_traffic(text: str) -> str | tuple[float, ...]:
    """Read a name, or weights with commas between them."""
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        return text


def checked_changes(name: str, changes: Any) -> dict[int, dict[str, Any]] | None:
    """Accept `{query: {setting: value}}` or a list of those, and merge them in order of query.

    The result is None if there is no change. A user, a label and a data set are checked by the
    environment, which has the data.
    """
    if changes is None:
        return None
    merged: dict[int, dict[str, Any]] = {}
    for part in changes if isinstance(changes, list | tuple) else [changes]:
        if not isinstance(part, Mapping):
            raise ValueError(f"{name} must look like {{500: {{'user': 'poisoned'}}}}, got {part!r}")
        for key, change in part.items():
            is_digits = isinstance(key, str) and key.isdecimal()  # JSON stores keys as text.
            start = checks.integer("the query of a change", int(key) if is_digits else key, 1)
            _add_change(merged.setdefault(start, {}), change, f"the change at query {start}")
    return dict(sorted(merged.items())) or None


def _add_change(settings: dict[str, Any], change: Any, title: str) -> None:
    if not isinstance(change, Mapping) or not change:
        raise ValueError(f"{title} must look like {{'user': 'poisoned'}}, got {change!r}")
    declared = EnvSettings.declared()
    for name, value in change.items():
        if name not in CHANGEABLE:
            raise ValueError(f"{title} can set {', '.join(CHANGEABLE)}; got {name!r}")
        if name in settings:
            raise ValueError(f"{title} sets {name} twice")
        if name in declared:
            value = declared[name].check(f"{name} in {title}", value)
        elif name == "label" and not isinstance(value, str):
            value = checks.integer(f"a label in {title} that is no name", value, 0)
        settings[name] = value


def parse_change(text: str) -> dict[int, dict[str, Any]]:
    """Read `500:user=poisoned`. Further settings follow after commas, as in `,traffic=zipf`."""
    start, _, rest = text.partition(":")
    # A comma within brackets, or one between weights, begins no new setting.
    parts = [part.partition("=") for part in re.split(r",(?=\s*\w+=)(?![^()]*\))", rest)]
    if not start.strip().isdecimal() or not all(value for _, _, value in parts):
        raise ValueError(f"a change must look like 500:user=poisoned, got {text!r}")
    change: dict[str, Any] = {name.strip(): value.strip() for name, _, value in parts}
    if len(change) < len(parts):
        raise ValueError(f"the change {text!r} names a setting twice")
    if "traffic" in change:
        change["traffic"] = parse_traffic(change["traffic"])
    if change.get("scramble_seed", "").isdecimal():
        change["scramble_seed"] = int(change["scramble_seed"])
    return {int(start): change}


def checked_intents(name: str, intents: Any) -> tuple[Any, ...]:
    """Accept two or more labels, which are kept as text, or as many data sets."""
    given = intents.split(",") if isinstance(intents, str) else checks.several(intents)
    if not all(hasattr(one, "fingerprint") for one in given):
        if not all(isinstance(one, str | Integral) and one != "" for one in given):
            raise ValueError(f"{name} must be a list of label columns, got {intents!r}")
        given = [str(one).strip() for one in given]
    if len(given) < 2 or len(set(given)) < len(given):
        raise ValueError(f"{name} must name at least two intents, and each once; got {intents!r}")
    return tuple(given)


@dataclass(frozen=True, kw_only=True)
class TaskSettings(Settings):
    """The settings that an environment and a study share. A study hands them to each run."""

    list_length: int = setting(10, partial(checks.size, low=1), "Results shown for each query.")
    drop_empty: bool = setting(False, checks.flag, "Never draw a query with nothing relevant.")
    stop_without_click: bool = setting(
        False, checks.flag, "Cascade users may leave without a click."
    )
    reward: str | Callable[[Any, Any], float] = setting(
        "first_click",
        checked_reward,
        "For RL agents: first_click, clicks, ndcg, or your own module:function.",
    )
    scramble: bool = setting(False, checks.flag, "Permute the features and mirror half of them.")
    normalize: bool = setting(True, checks.flag, "Scale features within queries.")
    traffic: str | tuple[float, ...] = setting(
        "uniform",
        checked_traffic,
        "How queries are drawn: uniform, zipf, once, or a weight for each.",
        parse=parse_traffic,
        metavar="NAME|WEIGHTS",
    )
    changes: dict[int, dict[str, Any]] | None = setting(
        None,
        checked_changes,
        f"From this query on, use another {', '.join(CHANGEABLE[:-1])} or {CHANGEABLE[-1]}, as in "
        "500:user=poisoned. Can be repeated.",
        parse=parse_change,
        metavar="QUERY:NAME=VALUE",
        flag="--change",
        multiple=True,
    )
    sessions: int | None = setting(
        None,
        optional(partial(checks.integer, low=2, high=MAX_SESSION_LENGTH)),
        "A user asks this many queries in a row, with one hidden intent.",
        parse=int,
        metavar="N",
    )
    intents: tuple[Any, ...] | None = setting(
        None,
        optional(checked_intents),
        "The label columns that are the intents of --sessions.  [default: all generated intents]",
        metavar="LIST",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.intents and not self.sessions:
            raise ValueError(f"{option('intents')} has no effect without {option('sessions')}")
        self._refuse_with_sessions("changes", "a change could fall within a search session")
        self._refuse_with_sessions("drop_empty", "the queries drawn would tell the intent")

    def _refuse_with_sessions(self, name: str, reason: str) -> None:
        if self.sessions and getattr(self, name):
            raise ValueError(f"{option('sessions')} cannot be combined with {name}, as {reason}")

    @property
    def reward_reads_labels(self) -> bool:
        """Whether the reward can tell an agent more than the clicks do."""
        return self.reward not in ("first_click", "clicks")


@dataclass(frozen=True, kw_only=True)
class EnvSettings(TaskSettings):
    """The keyword arguments of an environment, besides those that say how to read a table."""

    split: str = setting("train", one_of("train", "validation", "test"), "The queries to draw.")
    episode_length: int | None = setting(
        1000, optional(integer(1)), "Queries in an episode. None never truncates."
    )
    ids: bool = setting(False, checks.flag, "Add query and document ids to the observation.")
    scramble_seed: int = setting(0, integer(0), "Picks the scramble.")
    traffic_seed: int = setting(0, integer(0), "Picks the order of popularity of zipf traffic.")
    data_dir: str | os.PathLike[str] | None = setting(None, unchecked, "Where named data is.")
    download: bool = setting(False, checks.flag, "Fetch a benchmark that is missing.")
    render_mode: str | None = setting(
        None, optional(one_of(*RENDER_MODES)), "How render() shows the last list."
    )
