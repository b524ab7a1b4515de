"""What made a run: a revision for each agent and user, which changes when its results may.

A built-in's revision is its version in the registry and a hash of its settings, as in
`v1-3fa2c19d`. The revision of a user's own class is a hash of its settings and its code.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import CodeType
from typing import Any

from ol2r_env.experiments.request import warm
from ol2r_env.experiments.request.specs import BUILT_IN, Spec, is_fixed_ranker
from ol2r_env.experiments.storage import function_code
from ol2r_env.experiments.storage.digest import Digest, version_of

# Running a class may change its hash, say through a counter or a cache in its module. This maps
# each such later hash to the revision that the class had before it ran.
_before_running: dict[str, str] = {}


def pin(kind: str, specs: list[Spec]) -> list[Spec]:
    """Return each spec loaded and with its revision. Different specs of one name are numbered."""
    pinned: list[Spec] = []
    names: dict[tuple[str, str], str] = {}
    count: Counter[str] = Counter()
    aliases = {spec.alias for spec in specs}
    for spec in specs:
        if not spec.built_in:
            spec = replace(spec, loaded=spec.resolve(kind))
        revision = revision_of(kind, spec)
        if (spec.name, revision) not in names:
            count[spec.name] += 1
            name = spec.name
            if count[name] > 1:
                if name in aliases:
                    raise ValueError(f"two different {kind}s are named {name}; rename one")
                name = f"{name} #{count[name]}"
            names[spec.name, revision] = name
        pinned.append(replace(spec, revision=revision, alias=names[spec.name, revision]))
    return pinned


def revision_of(kind: str, spec: Spec) -> str:
    """Return the revision that the runs of `spec` get today."""
    version = built_in_version(kind, spec)
    found = digest(kind, spec).text
    if version is not None:
        found = f"v{version}-{found[:8]}"
    return _before_running.get(found, found)


def built_in_version(kind: str, spec: Spec) -> int | None:
    """Return the version of a built-in, given by name, class or instance; None for others."""
    if spec.built_in:
        return BUILT_IN[kind][spec.target].version
    return version_of(_class_of(spec.resolve(kind)))


def note_run(kind: str, spec: Spec) -> None:
    """Record that `spec` has run here, so that state which its runs changed counts as no edit."""
    found = revision_of(kind, spec)
    if found != spec.revision and not spec.built_in:
        _before_running[found] = spec.revision


def running_code(kind: str, spec: Spec) -> str:
    """Return a hash that is equal in two processes only if they would run `spec` alike."""
    return f"{built_in_version(kind, spec)}-{digest(kind, spec, function_code.bytecode).text}"


def digest(
    kind: str, spec: Spec, read: Callable[[CodeType], str] = function_code.portable
) -> Digest:
    """Hash the settings of `spec`, with its name if it is built in and else with its code."""
    settings = tuple(sorted(spec.settings.items()))
    if spec.built_in:
        start = warm.checked(spec.settings.get("warm_start"))  # A file counts by its weights.
        return Digest((spec.target, settings, start, *warm.named_parts(spec)), read=read)
    target = spec.resolve(kind)
    if kind == "agent" and is_fixed_ranker(target):  # A model counts, but not its library's code.
        return Digest((target, settings), read=read)
    if built_in_version(kind, spec) is None:
        return Digest((target, settings), _package(target), read)
    state = {} if isinstance(target, type) else vars(target)
    return Digest((_class_of(target).__name__, sorted(state.items()), settings), read=read)


def _class_of(target: Any) -> type:
    return target if isinstance(target, type) else type(target)


def _package(target: Any) -> str:
    """Return the package that defines `target`, whose code counts even if it is installed."""
    while isinstance(target, partial):
        target = target.func
    package = (getattr(target, "__module__", None) or "").partition(".")[0]
    if package in ("abc", "types"):  # Classes that are made on the fly claim these modules.
        return ""
    return package
