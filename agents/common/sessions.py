"""The history of a search session, on its way from `rank` or an observation to an agent."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array

from .. import validation

#: For each earlier list, the features that were shown, top first, and a click flag for each.
History = tuple[tuple[Array, Array], ...]
KEYS = ("turn", "history", "history_clicks")


def checked(history: Any, n_features: int) -> History:
    """Return a copy of a history as `rank` takes it. None stands for an empty one."""
    if history is None:
        return ()
    if not isinstance(history, list | tuple) or not all(map(_is_pair, history)):
        raise ValueError("history must be a list of pairs, each of shown features and their clicks")
    lists = []
    for turn, (features, clicks) in enumerate(history):
        try:
            shown = validation.documents(features, n_features)
            if np.shape(clicks) != (len(shown),):
                raise ValueError(f"clicks must hold {len(shown)} flags, one for each row")
            lists.append((shown, validation.place_clicks(clicks, len(shown), len(shown))))
        except ValueError as error:
            raise ValueError(f"history[{turn}]: {error}") from None
    return tuple(lists)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


def is_in(obs: Any) -> bool:
    """Return whether an observation holds a search session."""
    return isinstance(obs, dict) and "history" in obs


def observed(obs: dict[str, Any], n_features: int) -> History:
    """Return the history of an observation, without the zeros that follow a short list."""
    turn = int(obs["turn"])
    pairs = list(zip(obs["history"][:turn], obs["history_clicks"][:turn], strict=True))
    return tuple(trimmed(*pair) for pair in checked(pairs, n_features))


def trimmed(shown: Array, clicks: Array) -> tuple[Array, Array]:
    """Return a list without its last rows that are all zero and have no click. One row stays."""
    length = len(shown)
    while length > 1 and not (clicks[length - 1] or shown[length - 1].any()):
        length -= 1
    return shown[:length], clicks[:length]


def without(obs: dict[str, Any]) -> dict[str, Any]:
    """Return an observation without its search session."""
    return {key: value for key, value in obs.items() if key not in KEYS}


@contextmanager
def told(agent: Any, history: History) -> Iterator[None]:
    """Let an agent that has a use for it find `history` in its `search_history`."""
    if not agent.uses_history:
        yield
        return
    before, agent.search_history = agent.search_history, history
    try:
        yield
    finally:
        agent.search_history = before


def is_taken_by(rank: Callable[..., Any], keyword: str = "history") -> bool:
    """Return whether a subclass's own `rank` can be called with this keyword."""
    parameters = inspect.signature(rank).parameters.values()
    return any(one.name == keyword or one.kind is one.VAR_KEYWORD for one in parameters)
