"""The one check that an agent can take late clicks, for `check_agent` and for studies."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ol2r_env.toolkit.jit import Array

ADVICE = (
    "it passes state from one list to its update in attributes. Take the documents and the list "
    "from feedback(info), or return that state as the memo of _choose()"
)
# An agent may learn only now and then, so the check goes on until it has been seen to learn.
_FEWEST_LISTS, _FEWEST_UPDATES = 50, 3


class UncheckedError(Exception):
    """The agent cannot be checked. The message says why."""


def relies_on_last_list(build: Callable[[], Any], query: Callable[[], Array], lists: int) -> bool:
    """Return whether what an agent learns from a list depends on what it has ranked since.

    That is so if it keeps its last list in attributes, as an agent written for `act` and `update`
    may. Two copies rank different queries between each list and its clicks, and must still agree.

    Args:
        build: Returns a new agent.
        query: Returns the features of a new query.
        lists: The most lists to try.

    Raises:
        UncheckedError: If the agent cannot be copied, or its copies differ in any case.
    """
    parted_after = _lists_until_copies_part(build(), query, lists, differ=True)
    if parted_after and _lists_until_copies_part(build(), query, 2 * parted_after, differ=False):
        raise UncheckedError("two copies of it learn differently from the same clicks")
    return parted_after > 0


def _lists_until_copies_part(
    agent: Any, query: Callable[[], Array], lists: int, differ: bool
) -> int:
    """Return the number of the list from whose clicks the copies learn differently, or 0."""
    rng, twin, updates = np.random.default_rng(0), _copy(agent), 0
    probe = max((query() for _ in range(10)), key=len).copy()  # A lone document would show little.
    for count in range(1, lists + 1):
        features, later = query(), query()
        impression, twin_impression = agent.rank(features.copy()), twin.rank(features.copy())
        if not np.array_equal(impression.order, twin_impression.order):
            twin, twin_impression = _copy((agent, impression))
        agent.rank(later.copy())
        # A query of the same size keeps the copies' own random generators in step.
        twin.rank(np.resize(query(), later.shape) if differ else later.copy())
        for generator in ("rng", "_stream"):  # Learning may draw random numbers too.
            if hasattr(agent, generator):
                state = getattr(agent, generator)
                for one in (agent, twin):  # Assigning `rng` seeds an agent's other streams.
                    setattr(one, generator, _copy(state))
        before = np.array(agent.score(probe))
        agreed = _alike(before, twin.score(probe))  # Ranking alone may change its scores.
        clicks = rng.random(len(impression.order)) < 0.4
        agent.observe(impression, clicks.copy())
        twin.observe(twin_impression, clicks.copy())
        after = np.array(agent.score(probe))
        if not agreed:
            twin = _copy(agent)
        elif not _alike(after, twin.score(probe)):
            return count
        updates += not _alike(before, after)
        if count >= _FEWEST_LISTS and updates >= _FEWEST_UPDATES:
            break
    return 0


def _alike(scores: Any, others: Any) -> bool:
    return np.allclose(scores, others, rtol=1e-9, atol=1e-12, equal_nan=True)


def _copy(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception as error:
        raise UncheckedError(f"it cannot be copied ({error})") from error
