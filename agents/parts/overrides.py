"""Keeps `act` and `rank`, and `update` and `observe`, one mechanism when a subclass overrides one.

Whichever of a pair is called must pass through the subclass's own version of the other, exactly
once. So each override is wrapped to note, in the agent's `_inside`, that it is running.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from inspect import getattr_static, isfunction
from typing import Any

_NOTED = ("act", "rank", "update", "observe")
# Overriding one of these helpers changes the method that calls it.
_CALLERS = {"documents": "act", "show": "act", "feedback": "update"}


def note_overrides(cls: type, base: type) -> frozenset[str]:
    """Wrap the overrides of `cls`, and return which of the four methods differ from `base`'s."""
    own = {name for name in (*_NOTED, *_CALLERS) if getattr(cls, name) is not getattr(base, name)}
    for name in own.intersection(_NOTED):
        method = getattr_static(cls, name)
        if isfunction(method) and not hasattr(method, "_noted"):
            setattr(cls, name, _noting(name, method))
    return frozenset(_CALLERS.get(name, name) for name in own)


@contextmanager
def inside(agent: Any, name: str) -> Iterator[None]:
    outer, agent._inside = agent._inside, (*agent._inside, name)
    try:
        yield
    finally:
        agent._inside = outer


def _noting(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def noted(self: Any, *arguments: Any, **options: Any) -> Any:
        with inside(self, name):
            return method(self, *arguments, **options)

    noted._noted = True  # type: ignore[attr-defined]
    return noted
