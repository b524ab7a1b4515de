"""The bridge for subclasses that override `act`, `rank`, `update` or `observe`.

Release 0.1 had only `act` and `update`, and its agents override those. Whichever of `act` and
`rank` is called must pass through the subclass's own version of the other, exactly once, and
likewise for `update` and `observe`. So each override is wrapped to record that it is running, and
`Agent` hands the calls of such a subclass to the functions of the same names here.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np

from ol2r_env.ranking import as_action
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array

from .. import mistakes, validation
from ..common import sessions
from ..common.spaces import padded
from ..features import FIRST_QUERIES
from ..impression import Impression

_TRACKED = ("act", "rank", "update", "observe")
# Overriding one of these helpers counts as overriding the method that calls it.
_CALLERS = {"documents": "act", "show": "act", "feedback": "update"}
# A subclass that was written for 0.1 may use these two names for something else. For each: the
# method that calls it, its number of arguments, and how to write what may have been meant.
_NEWER = {
    "rank": ("act", 1, "return super().rank(features), or choose the list in _choose"),
    "observe": ("update", 2, "take (impression, clicks), or learn in _learn"),
}


def rank(agent: Any, documents: Array) -> Impression:
    """Rank checked documents, through the subclass's own `act` if that is not running yet."""
    if not _must_call(agent, "act"):
        return agent._ledger.issue(documents, *agent._checked_choice(documents))
    waiting, agent._pending = agent._pending, None
    try:
        action = validation.order(agent.act(padded(documents, agent.max_docs)), agent.list_length)
        made = agent._pending
    finally:
        agent._pending = waiting
    # Like the environment, drop padding and repeats from the action.
    shown = np.array(list(dict.fromkeys(action[action < len(documents)])), np.int64)
    if made and np.array_equal(made._shown, shown):
        return _numbered(agent, made)
    shown = validation.shown_list(shown, len(documents), agent.list_length)
    return agent._ledger.issue(documents, shown, None)


def observe(agent: Any, impression: Impression, clicks: Array) -> None:
    """Learn from checked clicks, through the subclass's own `update` if that is not running yet."""
    if _must_call(agent, "update"):
        slots = np.zeros(agent.list_length, np.int8)
        slots[: len(clicks)] = clicks
        reward = 1 / (int(clicks.argmax()) + 1) if clicks.any() else 0.0
        waiting, agent._pending = agent._pending, impression
        try:
            agent.update(reward, {"clicks": slots})
        finally:
            agent._pending = waiting
        agent._ledger.close(impression)
    else:
        agent._ledger.close(impression)
        agent._learn(impression._documents, impression._shown, clicks, impression._memo)
    if agent._pending and agent._ledger.has_seen(agent._pending):
        agent._pending = None


def act(agent: Any, obs: dict[str, Array]) -> Array:
    """Act, through the subclass's own `documents`, `rank` and `show`."""
    if agent._overrides.isdisjoint(("act", "rank")):
        documents = validation.observed_documents(obs, agent.n_features)
        if agent._feature_watch.queries < FIRST_QUERIES:
            agent._feature_watch.note(agent, documents)
        agent._pending = Impression(documents, *agent._checked_choice(documents))
        return as_action(agent._pending._shown, agent.list_length)
    impression = None
    if _must_call(agent, "rank"):
        impression = _from_own_rank(agent, obs)
    if impression is None:
        documents = _copy_of(agent, agent.documents(obs))
        impression = Impression(documents, *agent._checked_choice(documents))
    agent._pending = impression
    return agent.show(impression._documents, impression._shown)


def update(agent: Any, info: dict[str, Any]) -> None:
    """Update, through the subclass's own `observe` or `feedback`."""
    if _must_call(agent, "observe"):
        pending, clicks = validation.answer(agent._pending, info, agent.list_length)
        agent._pending = _numbered(agent, pending)
        with inside(agent, "update"):
            agent.observe(agent._pending, clicks)
        agent._pending = None
    elif agent._has_own_hook("_learn"):
        pending = agent._pending
        documents, shown, clicks = agent.feedback(info)
        if "update" in agent._overrides:  # A subclass's own `feedback` may have changed the three.
            documents = validation.documents(documents, agent.n_features)
            shown = validation.shown_list(shown, len(documents), agent.list_length)
            clicks = validation.place_clicks(clicks, len(shown), agent.list_length)
            if not _matches(pending, documents, shown):
                agent._learn(documents, shown, clicks, None)
                return
        agent._learn(documents, pending._shown, clicks, pending._memo)


def show(agent: Any, documents: Any, shown: Any) -> Array:
    """Make `shown` the list that waits for clicks. If `_choose` made it, it keeps its memo."""
    documents = _copy_of(agent, documents)
    shown = validation.order(shown, agent.list_length)
    shown = validation.shown_list(shown, len(documents), agent.list_length)
    if not _matches(agent._pending, documents, shown):
        if agent._has_own_hook("_learn"):  # Otherwise the subclass's own code may mask the rows.
            mistakes.warn_of_padding(agent, documents, "show", stacklevel=4)
        agent._pending = Impression(documents, shown, None)
    return as_action(shown, agent.list_length)


def feedback(agent: Any, info: dict[str, Any]) -> tuple[Array, Array, Array]:
    """Hand out the list that waits for clicks, which then counts as observed."""
    impression, clicks = validation.answer(agent._pending, info, agent.list_length)
    agent._pending = None
    if impression._series:
        agent._ledger.close(impression)
    return impression._documents, impression._shown, clicks


def _from_own_rank(agent: Any, obs: dict[str, Array]) -> Impression | None:
    """The impression from a subclass's own `rank`, or None if that method has another meaning."""
    with inside(agent, "act"):
        impression = agent.rank(agent.documents(obs))
    if isinstance(impression, Impression):
        agent._ledger.check(impression)
        return impression
    _warn_of_other_meaning(type(agent), "rank")
    agent._overrides -= {"rank"}
    return None


def _numbered(agent: Any, impression: Impression) -> Impression:
    """Return the impression with a number from the ledger, which `observe` will ask for."""
    if impression._series:
        return impression
    return agent._ledger.issue(impression._documents, impression._shown, impression._memo)


def _copy_of(agent: Any, documents: Any) -> Array:
    """Copy and check documents. Those that only a subclass's own code sees may have any form."""
    if agent._overrides and not (agent._has_own_hook("_choose") or agent._has_own_hook("_learn")):
        return np.array(documents)
    return validation.documents(documents, agent.n_features)


def _matches(impression: Impression | None, documents: Array, shown: Array) -> bool:
    return (
        impression is not None
        and np.array_equal(impression._shown, shown)
        and np.array_equal(impression._documents, documents)
    )


def _must_call(agent: Any, name: str) -> bool:
    """Whether the subclass overrides `name`, and that override is not running."""
    return name in agent._overrides and name not in getattr(agent, "_inside", ())


@contextmanager
def inside(agent: Any, name: str) -> Iterator[None]:
    """Record in `agent._inside` that the method `name` is running."""
    outer = getattr(agent, "_inside", ())
    agent._inside = (*outer, name)
    try:
        yield
    finally:
        agent._inside = outer


def track(cls: type, root: type) -> frozenset[str]:
    """Wrap the overrides of a new subclass of `root`, and return their names from `_TRACKED`."""
    members = {name: _definition(cls.__mro__, name) for name in (*_TRACKED, *_CALLERS)}
    own = {name for name in members if members[name] is not getattr(root, name)}
    for name in own.intersection(_NEWER):
        caller, n_arguments, _ = _NEWER[name]
        if not _takes(members[name], n_arguments):
            own.remove(name)
            if inspect.isfunction(vars(cls).get(name)) and caller not in own:
                _warn_of_other_meaning(cls, name)
    for name in own.intersection(_TRACKED):
        if not _needs_wrapping(members[name]):
            continue
        if name in vars(cls):
            setattr(cls, name, _wrapped(name, members[name]))
        else:
            setattr(cls, name, _FromMixin(name))
    return frozenset(_CALLERS.get(name, name) for name in own)


class _FromMixin:
    """Wraps a method that an agent inherits from a mixin, which is not ours to change.

    A wrapped copy in the agent's class would hide any other parent that a later subclass puts
    between that class and the mixin. So the method is looked up anew, in the order of the class
    that asks for it.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, agent: Any, owner: type) -> Any:
        holders = [vars(cls).get(self._name) is self for cls in owner.__mro__]
        member = _definition(owner.__mro__[holders.index(True) :], self._name)
        if _needs_wrapping(member):
            member = _wrapped(self._name, member)
        return member.__get__(agent, owner) if hasattr(member, "__get__") else member


def _definition(classes: Iterable[type], name: str) -> Any:
    """The first definition of `name` in `classes`, as it would be without any `_FromMixin`."""
    definitions = (vars(cls)[name] for cls in classes if name in vars(cls))
    return next(member for member in definitions if not isinstance(member, _FromMixin))


def _needs_wrapping(member: Any) -> bool:
    return inspect.isfunction(member) and not hasattr(member, "_noted")


def _wrapped(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def tracked(self: Any, *arguments: Any, **options: Any) -> Any:
        if "history" in options and name == "rank" and not sessions.is_taken_by(method):
            history = sessions.checked(options.pop("history"), self.n_features)
            with sessions.told(self, history):
                return tracked(self, *arguments, **options)
        if "ids" in options and name == "rank" and not sessions.is_taken_by(method, "ids"):
            features = arguments[0] if arguments else options["features"]
            with self._knowing(validation.documents(features, self.n_features), options.pop("ids")):
                return tracked(self, *arguments, **options)
        # This is `inside`, written out because a context manager would slow every query.
        outer = getattr(self, "_inside", ())
        self._inside = (*outer, name)
        try:
            return method(self, *arguments, **options)
        finally:
            self._inside = outer

    tracked._noted = True  # type: ignore[attr-defined]
    return tracked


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
