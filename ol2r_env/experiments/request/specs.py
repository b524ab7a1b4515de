"""Agents and users as they are asked for: text like `Ours=mgd(m=9)`, classes and factories."""

import ast
import copy
import os
import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from ol2r_env import registry
from ol2r_env.experiments.request.copies import fresh, fresh_code
from ol2r_env.experiments.storage.digest import Digest
from ol2r_env.logs.click_models.folder import read_user
from ol2r_env.ranking import is_ranker
from ol2r_env.toolkit import checks
from ol2r_env.users import CascadeUser, ClickModel, named_user

_WORDS = {"true": True, "false": False, "none": None}
# Text in quotes, or else a value that is written without them, such as team-draft or start.csv.
_QUOTED_OR_BARE = re.compile(
    r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|(?<==)\s*(?P<bare>[^\W\d][\w.:/-]*)\s*(?=[,)])"""
)

#: The built-in names of each kind of spec. All wrappers are the user's own.
BUILT_IN: dict[str, dict[str, registry.Entry]] = {
    "agent": registry.AGENTS,
    "user": registry.USERS,
    "method": registry.METHODS,
    "wrapper": {},
}

Choice = str | Callable[..., Any] | ClickModel
Choices = Choice | Iterable[Choice] | Mapping[str, Choice]


class UnsuitedError(ValueError):
    """An agent cannot do the task, so any score for it would mislead."""


@dataclass(frozen=True)
class Spec:
    """A built-in name, an entry point, a class, a factory or a user, with settings."""

    target: Any
    settings: dict[str, Any]
    alias: str | None = None
    # Set by `revisions.pin`. `loaded` lets an entry point in `__main__` travel to a worker.
    loaded: Any = None
    revision: str = ""

    @cached_property
    def label(self) -> str:
        """The spec as text, spelled the same however it was written."""
        name, settings = self.target, self.settings
        if _is_user(name):
            state = getattr(name, "__dict__", {}).items()
            settings = {key: x for key, x in state if key[0] != "_" and is_literal(x)}
        if not isinstance(name, str):
            while isinstance(name, partial):
                name = name.func
            name = name if hasattr(name, "__qualname__") else type(name)
            name = f"{name.__module__}:{name.__qualname__}"
        parts = [f"{key}={_spell(value)}" for key, value in sorted(settings.items())]
        return f"{name}({','.join(parts)})" if parts else name

    @property
    def name(self) -> str:
        """What the results call it."""
        return self.alias or self.label

    @property
    def built_in(self) -> bool:
        return isinstance(self.target, str) and ":" not in self.target

    def resolve(self, kind: str) -> Any:
        if self.loaded is not None:
            return self.loaded
        if not isinstance(self.target, str):
            return self.target
        try:
            return pkgutil.resolve_name(self.target)
        except (ImportError, AttributeError, SyntaxError, ValueError) as error:
            raise ValueError(f"cannot load the {kind} {self.target}: {error}") from error


def split_list(text: str, separator: str = ",") -> list[str]:
    """Split at the separators that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == separator and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def split_items(given: Any) -> list[Any]:
    """Return the items of a collection, or the one item, with any text split at its commas."""
    items: list[Any] = []
    for item in checks.several(given):
        items += split_list(item) if isinstance(item, str) else [item]
    return items


def parse_specs(kind: str, items: Choices) -> list[Spec]:
    """Return the specs in a list, a dictionary or comma-separated text."""
    if isinstance(items, Mapping):
        if not all(isinstance(name, str) and name.strip() for name in items):
            raise ValueError(f"the names of {kind}s must be text, got {list(items)}")
        specs = [replace(parse_spec(kind, item), alias=name) for name, item in items.items()]
    else:
        specs = [parse_spec(kind, item) for item in split_items(items)]
    if not specs:
        raise ValueError(f"name at least one {kind}")
    return specs


def parse_spec(kind: str, item: Choice) -> Spec:
    """Return the spec of one agent, user, method or wrapper, as `kind` says."""
    if isinstance(item, partial) and not item.args:
        return Spec(item.func, item.keywords)
    if kind == "agent" and is_fixed_ranker(item):
        return Spec(item, {})
    if kind == "agent" and not isinstance(item, type) and hasattr(item, "score"):
        name = type(item).__name__
        raise ValueError(
            f"each run builds its own agent: pass the class {name}, or functools.partial({name}, "
            "key=value), in place of an instance"
        )
    if callable(item) or (kind == "user" and _is_user(item)):
        return Spec(item, {})
    match = None
    item = os.fspath(item) if isinstance(item, os.PathLike) else item
    if isinstance(item, str):
        sides = split_list(item, "=")
        if len(sides) == 2:
            return replace(parse_spec(kind, sides[1]), alias=sides[0])
        if kind == "user" and item.lower().endswith(".json"):
            # The file's tables become the settings, so its revision follows its content.
            path = Path(item).expanduser().absolute()
            return Spec(*read_user(path), alias=f"{path.parent.name}/{path.name}")
        match = re.fullmatch(r"\s*([\w.:-]+)\s*(\(.*\))?\s*", item)
    if not match or (":" not in match[1] and match[1].lower() not in BUILT_IN[kind]):
        names = f"one of {', '.join(BUILT_IN[kind])}, or " if BUILT_IN[kind] else ""
        raise ValueError(
            f"unknown {kind} {item!r}: use {names}module:Class. "
            "Settings go in brackets, as in name(key=value,key=value)"
        )
    name = match[1] if ":" in match[1] else match[1].lower()
    try:
        return Spec(name, parse_settings(match[2] or "()"))
    except ValueError:
        raise ValueError(f"write the settings in {item!r} as name(key=value,key=value)") from None


def parse_settings(text: str) -> dict[str, Any]:
    """Read `(key=value,key=value)`, where a value is a Python literal or a word without quotes."""
    try:
        call = ast.parse("f" + _QUOTED_OR_BARE.sub(_as_literal, text), mode="eval").body
    except SyntaxError as error:
        raise ValueError(str(error)) from None
    if not isinstance(call, ast.Call) or call.args or not all(key.arg for key in call.keywords):
        raise ValueError(f"{text} has a value without a name")
    return {str(key.arg): ast.literal_eval(key.value) for key in call.keywords}


def agent_factory(spec: Spec) -> tuple[Any, dict[str, Any]]:
    """Return what builds the agent, and its settings, less a built-in's `warm_start`."""
    if spec.built_in:
        preset = parse_spec("agent", registry.AGENTS[spec.target].entry_point)
        spec = Spec(preset.target, preset.settings | spec.settings)
        spec.settings.pop("warm_start", None)
    target = spec.resolve("agent")
    if is_fixed_ranker(target):
        fixed = pkgutil.resolve_name("ol2r_agents.reference:Fixed")
        return fixed, spec.settings | {"production": target}
    return target, spec.settings


def make_agent(spec: Spec, observation_space: Any, action_space: Any, seed: int) -> Any:
    factory, settings = agent_factory(spec)
    if "seed" in settings:
        raise ValueError("each run gives its agent a seed; change them all with seed= (--seed)")
    return factory(observation_space, action_space, seed=seed, **_fresh(settings))


def make_user(spec: Spec, n_grades: int, stop_without_click: bool = False) -> ClickModel:
    """Build a user. `stop_without_click` applies to built-in cascades that do not set it."""
    if spec.built_in:
        user = named_user(spec.target, n_grades, **spec.settings)
        if stop_without_click and isinstance(user, CascadeUser):
            return replace(user, stop_without_click=spec.settings.get("stop_without_click", True))
        return user
    target = spec.resolve("user")
    if _is_user(target) and not spec.settings:
        return copy.deepcopy(target)
    return target(**_fresh(spec.settings))


def wrapped(env: Any, wrappers: Iterable[Spec]) -> Any:
    """Apply the user's own wrappers to an environment, the first one innermost."""
    for spec in wrappers:
        env = fresh_code(spec.resolve("wrapper"))(env, **_fresh(spec.settings))
        if not isinstance(env, gymnasium.Env):
            raise ValueError(f"the wrapper {spec.name} must return an environment, got {env!r}")
    return env


def _fresh(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: fresh(value) for key, value in settings.items()}


def is_fixed_ranker(target: Any) -> bool:
    """Return whether this is a ranker that stands in a study as an agent, and learns nothing."""
    return is_ranker(target) and not hasattr(target, "act") and not hasattr(target, "learn")


def _is_user(target: Any) -> bool:
    return not isinstance(target, type) and callable(getattr(target, "clicks", None))


def _as_literal(match: re.Match[str]) -> str:
    word = match["bare"]
    if word is None:
        return match[0]
    return repr(_WORDS.get(word.lower(), word))


def _spell(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and value.isidentifier() and value.lower() not in _WORDS:
        return value
    if is_literal(value):
        return repr(value)
    name = getattr(value, "__name__", None)
    return f"<{name}>" if name else f"<{type(value).__name__} {Digest(value).text[:6]}>"


def is_literal(value: Any) -> bool:
    """Return whether the value is made only of numbers, text and None."""
    if isinstance(value, list | tuple | set | dict):
        return all(map(is_literal, value.items() if isinstance(value, dict) else value))
    return value is None or isinstance(value, int | float | complex | str | bytes)
