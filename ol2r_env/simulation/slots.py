"""Tells the clicks of a list slot by slot, before the environment has the whole of it.

A slot is answered with a copy of the random numbers that the environment will use for the whole
list. A user who reads from the top down therefore gives that list exactly the same clicks.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ol2r_env.simulation.stages import Stage
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import ClickModel
from ol2r_env.users.base import checked_flags
from ol2r_env.users.states import answer_slot

_PROBES = 40


class ListReading:
    """The present user's way down the list for the query that is waiting in `env`.

    Attributes:
        rows: The rows of the observation that have been shown, from the top.
        clicks: A flag for each slot of the action.
    """

    def __init__(self, env: Any, length: int) -> None:
        self._env, self._length = env, length
        self._stage: Stage = env._stage_now
        self._position = env._query_stream.item()
        self._stream, self._state = env._click_stream.copy(), 0
        self.rows: list[int] = []
        self.clicks = np.zeros(env._task.list_length, np.int8)

    def is_current(self) -> bool:
        """Return whether the query still waits: the environment was neither stepped nor reset."""
        return self._env._query_stream.item() == self._position

    def show(self, row: int) -> int:
        """Put a row in the next slot, and return whether it is clicked."""
        rank = len(self.rows)
        if not rank:  # A user may have been assigned since the query was drawn.
            self._user, self._table = self._stage.user, self._stage.user_table
        if self._table is None:
            clicked = self._ask_in_python(row)
        else:
            grade = self._env._labels.item(row)
            clicked, self._state = answer_slot(self._table, rank, grade, self._state, self._stream)
        self.rows.append(row)
        self.clicks[rank] = clicked
        return clicked

    @contextmanager
    def same_user(self) -> Iterator[None]:
        """Let the user who began the list answer the whole of it, if another was assigned since."""
        stage = self._stage
        assigned = stage.user, stage.user_table
        stage.user, stage.user_table = self._user, self._table
        try:
            yield
        finally:
            if assigned[0] is not self._user:
                stage.user, stage.user_table = assigned

    def _ask_in_python(self, row: int) -> int:
        """Ask about a list of the final length, in which the slots to come have the grade 0."""
        rank, labels = len(self.rows), np.zeros(self._length, np.int64)
        labels[: rank + 1] = self._env._labels[[*self.rows, row]]
        flags = _trial_clicks(self._user, labels, self._env._click_rng)
        if (flags[:rank] != self.clicks[:rank]).any():
            raise _not_top_down(self._user)
        return int(flags[rank])


def check_top_down(stage: Stage, length: int) -> None:
    """Refuse a user whose clicks on the top of a list depend on what stands below it."""
    if stage.user_table is not None:
        return
    rng, n_grades = np.random.default_rng(0), stage.dataset.n_grades
    for probe in range(_PROBES):
        labels = rng.integers(n_grades, size=length)
        top = 1 + probe % length
        cut = np.where(np.arange(length) < top, labels, 0)
        whole, part = (_trial_clicks(stage.user, one, rng) for one in (labels, cut))
        if (whole[:top] != part[:top]).any():
            raise _not_top_down(stage.user)


def _trial_clicks(user: ClickModel, labels: Array, rng: np.random.Generator) -> Array:
    """Return a user's clicks, and leave both the user and the generator as they were."""
    try:
        twin = copy.deepcopy(user)  # It may remember the lists that it has seen.
    except (TypeError, copy.Error):
        twin = user
    state = rng.bit_generator.state
    try:
        return checked_flags(user, twin.clicks(labels.copy(), rng), len(labels))
    finally:
        rng.bit_generator.state = state


def _not_top_down(user: ClickModel) -> ValueError:
    return ValueError(
        f"{type(user).__name__} cannot answer one slot at a time, as it does not read from the top "
        "down: given the same rng, its click on a result must not depend on the results below it, "
        "and it must draw from no other generator"
    )
