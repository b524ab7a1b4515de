"""What made a run: a revision for each agent and user, which changes when its code does."""

import hashlib
import inspect
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

from ol2r_env.experiments import warm
from ol2r_env.experiments.hashing import function_code
from ol2r_env.experiments.hashing.digest import Digest
from ol2r_env.experiments.specs import Spec, agent_factory, make_user

# Runs of format 1 have no revision. These classes do not behave as they did when it was written;
# tests/experiments/test_revisions.py holds the others to the numbers of that time.
CHANGED_SINCE_FORMAT_1 = ("PairRank", "BayesRank", "RLAgent")

# What a revision became through its own runs, say by a counter or a cache in its module.
_drifted: dict[str, str] = {}


def pin(kind: str, specs: list[Spec]) -> list[Spec]:
    """Each spec, loaded, with its revision and a name that no different one has."""
    pinned: list[Spec] = []
    names: dict[tuple[str, str], str] = {}
    count: Counter[str] = Counter()
    known: dict[str, str] = {}  # A study may name one built-in many times.
    given = {spec.alias for spec in specs}
    for spec in specs:
        if not spec.built_in:
            spec = replace(spec, loaded=spec.resolve(kind))
        plain = spec.built_in and "<" not in spec.label
        found = known[spec.label] = (plain and known.get(spec.label)) or _digest(kind, spec).text
        revision = _drifted.get(found, found)
        if (spec.name, revision) not in names:
            count[spec.name] += 1
            if (number := count[spec.name]) > 1 and spec.name in given:
                raise ValueError(f"two different {kind}s are named {spec.name}; rename one")
            names[spec.name, revision] = spec.name + f" #{number}" * (number > 1)
        pinned.append(replace(spec, revision=revision, alias=names[spec.name, revision]))
    return pinned


def note_drift(kind: str, spec: Spec) -> None:
    """Call after running `spec` in this process: what its runs changed is no edit."""
    if not spec.built_in and (found := _digest(kind, spec).text) != spec.revision:
        _drifted[found] = spec.revision


def running_code(kind: str, spec: Spec) -> str:
    """A hash that is equal in two processes only if they would run `spec` alike."""
    return _digest(kind, spec, function_code.bytecode).text


def continues(kind: str, spec: Spec, source: str | None) -> bool:
    """Whether `spec` made the runs of format 1 under its name. `source` is their file's hash."""
    if spec.name != spec.label:
        return False
    ours = [cls for cls in _digest(kind, spec).classes if cls.__module__.startswith("ol2r_agents")]
    if any(cls.__name__ in CHANGED_SINCE_FORMAT_1 for cls in ours):
        return False
    if spec.built_in or _package(spec.loaded) in ("ol2r_agents", "ol2r_env"):
        return True
    try:
        text = Path(inspect.getfile(spec.loaded)).read_bytes()
    except (OSError, TypeError):
        return False
    return hashlib.sha256(text).hexdigest()[:16] == source


def _digest(
    kind: str, spec: Spec, read: Callable[[CodeType], str] = function_code.portable
) -> Digest:
    settings = tuple(sorted(spec.settings.items()))
    if not spec.built_in:
        target = spec.resolve(kind)
        return Digest((target, settings), _package(target), read)
    if kind == "agent":
        start = warm.checked(spec.settings.get("warm_start"))  # It may name a file.
        return Digest((agent_factory(spec), settings, start), read=read)
    users = []  # As they are built, so that a new user in their table does not change the others.
    for n_grades in (2, 3, 5):
        with suppress(TypeError, ValueError):
            users.append(make_user(spec, n_grades))
    return Digest((users, settings), read=read)


def _package(target: Any) -> str:
    while isinstance(target, partial):
        target = target.func
    package = (getattr(target, "__module__", None) or "").partition(".")[0]
    return "" if package in ("abc", "types") else package  # Claimed by classes made on the fly.
