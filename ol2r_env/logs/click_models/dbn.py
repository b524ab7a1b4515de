"""The dynamic Bayesian network model (Chapelle and Zhang, WWW 2009).

The user reads from the top, clicks a document with its attraction a, and is then satisfied with
its chance s. A user who is not satisfied reads on with the persistence g. Relevance is a s.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ol2r_env.logs.click_models.base import Model
from ol2r_env.logs.click_models.chances import ROUNDS, Chances
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit.jit import Array
from ol2r_env.users import DBNUser


class DBN(Model):
    """Works on all lists at once, place by place. It passes over a rank that a list skips."""

    title = "Dynamic Bayesian network"
    needs_lists = True
    by_document = ("attraction", "satisfaction")

    def __init__(self, lists: Showings, new_chances: Callable[[], Chances]) -> None:
        super().__init__(lists, new_chances)
        self.satisfaction, self.persistence = new_chances(), 0.5
        order, places = _by_place(lists)
        documents, clicked = lists.document[order].astype(np.intp), lists.click[order] > 0
        has_next, is_before_click = np.zeros((2, len(order)), bool)
        for above, here in reversed(_steps(places)):
            has_next[above] = True
            is_before_click[above] = is_before_click[here] | clicked[here]
        last_clicks = np.flatnonzero(clicked & ~is_before_click)
        for _ in range(ROUNDS):
            read, satisfied = self._expect(
                documents, places, clicked | is_before_click, last_clicks
            )
            self.attraction.update(documents, clicked, read)
            self.satisfaction.update(documents[clicked], satisfied[clicked], read[clicked])
            read_on, could_read_on = read[places[0].stop :].sum(), (read - satisfied) @ has_next
            self.persistence = (1 + read_on) / (2 + could_read_on)

    def _expect(
        self, documents: Array, places: list[slice], surely_read: Array, last_clicks: Array
    ) -> tuple[Array, Array]:
        """Return the chances that each entry was read and that it satisfied, given all clicks."""
        g = self.persistence
        # `silent` is the chance of no click from an entry on if it is read, and `silent_after` that
        # of none below it if it does not satisfy.
        silent, silent_after = 1 - self.attraction.value[documents], np.ones(len(documents))
        for above, here in reversed(_steps(places)):
            silent_after[above] = 1 - g + g * silent[here]
            silent[above] *= silent_after[above]
        s, satisfied = self.satisfaction.value[documents[last_clicks]], np.zeros(len(documents))
        satisfied[last_clicks] = s / (s + (1 - s) * silent_after[last_clicks])
        read = np.ones(len(documents))
        for above, here in _steps(places):
            goes_on = (read[above] - satisfied[above]) * g * silent[here] / silent_after[above]
            read[here] = np.where(surely_read[here], 1, goes_on)
        return read, satisfied

    def predict(self, lists: Showings) -> Array:
        order, places = _by_place(lists)
        documents, clicked = lists.document[order], lists.click[order] > 0
        a, read = self.attraction.value[documents], np.ones(len(order))
        for above, here in _steps(places):
            after_click = 1 - self.satisfaction.value[documents[above]]
            without = read[above] * (1 - a[above]) / (1 - read[above] * a[above])
            read[here] = self.persistence * np.where(clicked[above], after_click, without)
        chances = np.empty(len(order))
        chances[order] = a * read
        return chances

    def user(self) -> DBNUser:
        click, stop = self.attraction.value.tolist(), self.satisfaction.value.tolist()
        return DBNUser(click, stop, float(self.persistence))


def _by_place(lists: Showings) -> tuple[Array, list[slice]]:
    """Order the entries by their place in their list, and return the slice of each place.

    The longest lists come first, so those that go on to the next place start each slice.
    """
    sizes = np.diff(lists.starts)
    firsts = lists.starts[np.argsort(-sizes, kind="stable")]
    reaching = len(sizes) - np.cumsum(np.bincount(sizes))[:-1]
    order = np.concatenate([firsts[:n] + place for place, n in enumerate(reaching)])
    return order, [slice(*ends) for ends in pairwise([0, *np.cumsum(reaching)])]


def _steps(places: list[slice]) -> list[tuple[slice, slice]]:
    """Return, for each place but the first, the entries just above its own, and its own."""
    return [
        (slice(above.start, above.start + here.stop - here.start), here)
        for above, here in pairwise(places)
    ]
