"""Keeps `act` and `rank`, and `update` and `observe`, one mechanism when a subclass overrides one.

Whichever of a pair is called must pass through the subclass's own version of the other, exactly
once. So each override is wrapped to note, in the agent's `_inside`, that it is running.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np

from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from . import door
from .impression import Impression
from .spaces import padded

_NOTED = ("act", "rank", "update", "observe")
# Overriding one of these helpers changes the method that calls it.
_CALLERS = {"documents": "act", "show": "act", "feedback": "update"}
# A subclass that was written for 0.1 may use these two names for something else. For each: the
# method that calls it, its number of arguments, and how to write what may have been meant.
_NEWER = {
    "rank": ("act", 1, "return super().rank(features), or choose the list in _choose"),
    "observe": ("update", 2, "take (impression, clicks), or learn in _learn"),
}


def note_overrides(cls: type, base: type) -> frozenset[str]:
    """Wrap the overrides of `cls`, and return which of the four methods differ from `base`'s."""
    own = {name for name in (*_NOTED, *_CALLERS) if getattr(cls, name) is not getattr(base, name)}
    for name in own.intersection(_NEWER):
        caller, n_arguments, _ = _NEWER[name]
        if not _takes(inspect.getattr_static(cls, name), n_arguments):
            own.remove(name)
            if inspect.isfunction(vars(cls).get(name)) and caller not in own:
                _warn_of_other_meaning(cls, name)
    for name in own.intersection(_NOTED):
        method = inspect.getattr_static(cls, name)
        if inspect.isfunction(method) and not hasattr(method, "_noted"):
            setattr(cls, name, _noting(name, method))
    return frozenset(_CALLERS.get(name, name) for name in own)


@contextmanager
def inside(agent: Any, name: str) -> Iterator[None]:
    outer, agent._inside = agent._inside, (*agent._inside, name)
    try:
        yield
    finally:
        agent._inside = outer


def act_by_rank(agent: Any, obs: dict[str, Array]) -> Impression | None:
    """The impression for `act` from a subclass's own `rank`, or None if that makes none."""
    with inside(agent, "act"):
        impression = agent.rank(agent.documents(obs))
    if isinstance(impression, Impression):
        agent._ledger.check(impression)
        return impression
    _warn_of_other_meaning(type(agent), "rank")
    agent._overrides -= {"rank"}
    return None


def rank_by_act(agent: Any, documents: Array) -> Impression:
    """`rank` through a subclass's own `act`."""
    waiting, agent._pending = agent._pending, None
    try:
        action = door.order(agent.act(padded(documents, agent.max_docs)), agent.list_length)
        made: Impression | None = agent._pending
    finally:
        agent._pending = waiting
    shown = np.array(list(dict.fromkeys(action[action < len(documents)])), np.int64)
    if made and np.array_equal(made._shown, shown):
        return made
    return agent._issue(documents, shown, None)


def observe_by_update(agent: Any, impression: Impression, clicks: Array) -> None:
    """`observe` through a subclass's own `update`."""
    slots = np.zeros(agent.list_length, np.int8)
    slots[: len(clicks)] = clicks
    waiting, agent._pending = agent._pending, impression
    try:
        agent.update(1 / (int(clicks.argmax()) + 1) if clicks.any() else 0.0, {"clicks": slots})
    finally:
        agent._pending = waiting
    agent._ledger.close(impression)


def _takes(member: Any, n_arguments: int) -> bool:
    if not inspect.isfunction(member):
        return not isinstance(member, staticmethod | classmethod) and callable(member)
    return checks.takes(member, 1 + n_arguments)


def _warn_of_other_meaning(cls: type, name: str) -> None:
    caller, _, advice = _NEWER[name]
    warnings.warn(
        f"{cls.__name__}.{name} does not have the form of Agent.{name}, so {caller}() passes over "
        f"it. Rename it; or if it is meant to override, {advice}",
        stacklevel=2,
    )


def _noting(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def noted(self: Any, *arguments: Any, **options: Any) -> Any:
        with inside(self, name):
            return method(self, *arguments, **options)

    noted._noted = True  # type: ignore[attr-defined]
    return noted
