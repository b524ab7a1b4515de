"""Agents and users as they are asked for: text like `Ours=mgd(m=9)`, classes and factories."""

import ast
import copy
import pkgutil
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ol2r_env.experiments.hashing.digest import Digest
from ol2r_env.experiments.registry import AGENTS
from ol2r_env.multileaving import METHODS
from ol2r_env.toolkit import checks
from ol2r_env.users import USERS, CascadeUser, ClickModel, named_user

_WORDS = {"true": True, "false": False, "none": None}

Choice = str | Callable[..., Any] | ClickModel
Choices = Choice | Iterable[Choice] | Mapping[str, Choice]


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
        """One spelling for each choice of settings."""
        name, settings = self.target, self.settings
        if _is_user(name):
            state = getattr(name, "__dict__", {}).items()
            settings = {key: x for key, x in state if key[0] != "_" and _is_literal(x)}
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
        depth += (character in "([{") - (character in ")]}")
        if character == separator and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def parse_specs(kind: str, items: Choices) -> list[Spec]:
    """The specs in a list, a dictionary or comma-separated text. `kind`: agent, user or method."""
    if isinstance(items, Mapping):
        if not all(isinstance(name, str) and name.strip() for name in items):
            raise ValueError(f"the names of {kind}s must be text, got {list(items)}")
        specs = [replace(parse_spec(kind, item), alias=name) for name, item in items.items()]
    else:
        listed = checks.several(items)
        parts = [split_list(item) if isinstance(item, str) else [item] for item in listed]
        specs = [parse_spec(kind, item) for part in parts for item in part]
    if not specs:
        raise ValueError(f"name at least one {kind}")
    return specs


def parse_spec(kind: str, item: Choice) -> Spec:
    if isinstance(item, partial) and not item.args:
        return Spec(item.func, item.keywords)
    if kind == "agent" and not isinstance(item, type) and hasattr(item, "score"):
        name = type(item).__name__
        raise ValueError(
            f"each run builds its own agent: pass the class {name}, or functools.partial({name}, "
            "key=value), in place of an instance"
        )
    if callable(item) or (kind == "user" and _is_user(item)):
        return Spec(item, {})
    if isinstance(item, str) and len(sides := split_list(item, "=")) == 2:
        return replace(parse_spec(kind, sides[1]), alias=sides[0])
    match = isinstance(item, str) and re.fullmatch(r"\s*([\w.:-]+)\s*(\(.*\))?\s*", item)
    known: Any = {"agent": AGENTS, "user": USERS, "method": METHODS}[kind]
    if not match or (":" not in match[1] and match[1].lower() not in known):
        raise ValueError(
            f"unknown {kind} {item!r}: use one of {', '.join(known)}, or module:Class. "
            "Settings go in brackets, as in name(key=value,key=value)"
        )
    name = match[1] if ":" in match[1] else match[1].lower()
    try:
        call = ast.parse("f" + (match[2] or "()"), mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not all(k.arg for k in call.keywords):
            raise ValueError
        return Spec(name, {str(key.arg): _value(key.value) for key in call.keywords})
    except (SyntaxError, ValueError):
        raise ValueError(f"write the settings in {item!r} as name(key=value,key=value)") from None


def agent_factory(spec: Spec) -> tuple[Any, dict[str, Any]]:
    """What builds the agent, and its settings. A built-in's `warm_start` is the runner's."""
    if spec.built_in:
        preset = parse_spec("agent", AGENTS[spec.target])
        spec = Spec(preset.target, preset.settings | spec.settings)
        spec.settings.pop("warm_start", None)
    return spec.resolve("agent"), spec.settings


def make_agent(spec: Spec, observation_space: Any, action_space: Any, seed: int) -> Any:
    factory, settings = agent_factory(spec)
    if "seed" in settings:
        raise ValueError("each run gives its agent a seed; change them all with seed= (--seed)")
    return factory(observation_space, action_space, seed=seed, **_fresh(settings))


def make_user(spec: Spec, n_grades: int, stop_without_click: bool = False) -> ClickModel:
    """`stop_without_click` is for the built-in cascade users that do not set it themselves."""
    if spec.built_in:
        user = named_user(spec.target, n_grades, **spec.settings)
        if stop_without_click and isinstance(user, CascadeUser):
            return replace(user, stop_without_click=spec.settings.get("stop_without_click", True))
        return user
    target = spec.resolve("user")
    if _is_user(target) and not spec.settings:
        return copy.deepcopy(target)
    return target(**_fresh(spec.settings))


def _fresh(settings: dict[str, Any]) -> dict[str, Any]:
    """Copies, so that no run sees what another did to a list or an array."""
    copies = dict(settings)
    for key, value in settings.items():
        with suppress(Exception):  # Something like an open file is shared.
            copies[key] = copy.deepcopy(value)
    return copies


def _is_user(target: Any) -> bool:
    return not isinstance(target, type) and callable(getattr(target, "clicks", None))


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _WORDS.get(node.id.lower(), node.id)
    return ast.literal_eval(node)


def _spell(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and value.isidentifier() and value.lower() not in _WORDS:
        return value
    if _is_literal(value):
        return repr(value)
    name = getattr(value, "__name__", None)
    return f"<{name}>" if name else f"<{type(value).__name__} {Digest(value).text[:6]}>"


def _is_literal(value: Any) -> bool:
    if isinstance(value, list | tuple | set | dict):
        return all(map(_is_literal, value.items() if isinstance(value, dict) else value))
    return value is None or isinstance(value, int | float | complex | str | bytes)
