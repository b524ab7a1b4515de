"""Agents and users as text: `nsgd`, `mgd(m=9, alpha=0.03)` or `my_module:MyAgent(rate=1)`."""

import ast
import hashlib
import inspect
import pkgutil
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ol2r_env.experiments.registry import AGENTS
from ol2r_env.users import USERS, CascadeUser, ClickModel

_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class Spec:
    """A built-in name, an entry point or a class, with settings."""

    target: str | type
    settings: dict[str, Any]

    @property
    def label(self) -> str:
        """One spelling for each choice of settings, which names the spec in the results."""
        name = self.target
        if not isinstance(name, str):
            name = f"{name.__module__}:{name.__qualname__}"
        parts = [
            f"{key}={value if _is_word(value) else repr(value)}"
            for key, value in sorted(self.settings.items())
        ]
        return f"{name}({','.join(parts)})" if parts else name

    @property
    def built_in(self) -> bool:
        return isinstance(self.target, str) and ":" not in self.target

    def resolve(self, kind: str) -> Any:
        if not isinstance(self.target, str):
            return self.target
        try:
            return pkgutil.resolve_name(self.target)
        except (ImportError, AttributeError, SyntaxError, ValueError) as error:
            raise ValueError(f"cannot load the {kind} {self.target}: {error}") from error

    def source_hash(self, kind: str) -> str | None:
        """Changes when the file that defines a user's own class does."""
        target = None if self.built_in else self.resolve(kind)
        try:
            source = Path(inspect.getfile(target)).read_bytes()  # type: ignore[arg-type]
        except (OSError, TypeError):
            return None
        return hashlib.sha256(source).hexdigest()[:16]


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def parse_specs(kind: str, items: str | type | Iterable[str | type]) -> list[Spec]:
    """The distinct specs in a list, or in comma-separated text. `kind` is agent or user."""
    listed = split_list(items) if isinstance(items, str) else items
    specs = [parse_spec(kind, item) for item in ([listed] if isinstance(listed, type) else listed)]
    if not specs:
        raise ValueError(f"name at least one {kind}")
    return list({spec.label: spec for spec in specs}.values())


def parse_spec(kind: str, item: str | type) -> Spec:
    if isinstance(item, type):
        return Spec(item, {})
    match = isinstance(item, str) and re.fullmatch(r"\s*([\w.:-]+)\s*(\(.*\))?\s*", item)
    known = AGENTS if kind == "agent" else USERS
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


def make_agent(spec: Spec, observation_space: Any, action_space: Any, seed: int) -> Any:
    if spec.built_in:
        preset = parse_spec("agent", AGENTS[str(spec.target)])
        spec = Spec(preset.target, preset.settings | spec.settings)
    return spec.resolve("agent")(observation_space, action_space, seed=seed, **spec.settings)


def make_user(spec: Spec, n_grades: int) -> ClickModel:
    if spec.built_in:
        return CascadeUser.named(str(spec.target), n_grades, **spec.settings)
    return spec.resolve("user")(**spec.settings)


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _WORDS.get(node.id.lower(), node.id)
    return ast.literal_eval(node)


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and value.isidentifier() and value.lower() not in _WORDS
