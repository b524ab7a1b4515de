"""Team-draft multileaving."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.compat.subclasses import overridable_property
from ol2r_env.multileaving.base import Multileaver, Record, filled, rankings_as_scores
from ol2r_env.toolkit.jit import Array, kernel
from ol2r_env.toolkit.streams import permutation


class TeamDraft(Multileaver):
    """Team-draft multileaving (Schuth et al. 2014).

    A prefix that all rankers share belongs to no team. After it the rankers take turns, in a new
    random order each round, to add their best document. A click counts for its document's team.
    """

    priority = -1
    """A ranker that picks first in every round, or -1 for the unbiased draft."""
    teams: Array
    """For each place of the last list, the ranker that filled it, or -1."""

    @property
    def record(self) -> Record:
        """The teams of the last list, and the number of rankers."""
        return self.teams, self._n_rankers

    @record.setter
    def record(self, record: Record) -> None:
        self.teams, self._n_rankers = record

    @overridable_property
    def stream(self) -> Array:
        """The random stream, for a kernel that calls `draft` itself."""
        return self._stream

    def keep(self, teams: Array, n_rankers: int) -> None:
        """Make a list that a kernel drafted with `stream` the one that `credits` refers to."""
        self.teams, self._n_rankers, self._length = teams, n_rankers, len(teams)

    def combine(
        self, rankings: Sequence[ArrayLike] | Array, length: int = 10, *, return_teams: bool = False
    ) -> Any:
        """Merge lists of document ids, as every method does.

        With `return_teams` it returns the ids and their `teams`, which a live test must log.
        """
        shown = super().combine(rankings, length)
        return (shown, self.teams.copy()) if return_teams else shown

    def _combine_lists(self, lists: list[Array], n_docs: int, length: int) -> Array:
        """Draft until a round in which a ranker might find none of its documents left.

        That is judged before the round's order is drawn, so the draft stays unbiased.
        """
        shown = self.combine_scores(rankings_as_scores(lists, n_docs), length)
        if min(map(len, lists)) >= length:
            return shown
        for start in range(np.count_nonzero(self.teams < 0), length, len(lists)):
            free = [one[~np.isin(one, shown[:start])] for one in lists]
            earlier_picks = min(len(lists), length - start) - 1
            for ranker, own in enumerate(free):
                rivals = [
                    x for i, one in enumerate(free) if i != ranker for x in one[:earlier_picks]
                ]
                if len(own) <= earlier_picks and np.isin(own, rivals).all():
                    self.teams[start:] = -1
                    return filled(shown[:start], lists, length)
        return shown

    def draw(self, scores: Array, length: int) -> tuple[Array, Record]:
        n_rankers, n_docs = scores.shape
        length = min(length, n_docs)
        shown, teams = np.empty(length, np.int64), np.empty(length, np.int64)
        draft(scores, self.priority, self._stream, shown, teams)
        return shown, (teams, n_rankers)

    def credit(self, record: Record, clicks: Array) -> Array:
        teams, n_rankers = record
        credits = np.zeros(n_rankers)
        _count_team_clicks(teams, clicks, credits)
        return credits


@kernel
def _best_free(scores: Array, taken: Array) -> int:
    """Return the document with the highest score that is not taken. Ties go to the first."""
    best, best_score = -1, -np.inf
    for document in range(len(scores)):
        if (scores[document] > best_score or best < 0) and not taken[document]:
            best, best_score = document, scores[document]
    return best


@kernel
def draft(scores: Array, priority: int, stream: Array, shown: Array, teams: Array) -> None:
    """Fill `shown` with a team draft, and `teams` with the ranker that filled each place, or -1.

    Neither may be longer than the number of documents. `priority` is as in `TeamDraft`.
    """
    n_rankers, n_docs = scores.shape
    taken = np.zeros(n_docs, np.bool_)
    place = 0
    while place < len(shown):
        document, shared = _best_free(scores[0], taken), True
        for ranker in range(1, n_rankers):
            shared = shared and _best_free(scores[ranker], taken) == document
        if not shared:
            break
        shown[place], teams[place], taken[document] = document, -1, True
        place += 1
    while place < len(shown):
        order = permutation(stream, n_rankers)
        for turn in range(n_rankers):
            if order[turn] == priority:
                order[turn], order[0] = order[0], priority
        for ranker in order[: len(shown) - place]:
            document = _best_free(scores[ranker], taken)
            shown[place], teams[place], taken[document] = document, ranker, True
            place += 1


@kernel
def _count_team_clicks(teams: Array, clicks: Array, credits: Array) -> None:
    for place, team in enumerate(teams[: len(clicks)]):
        if 0 <= team < len(credits) and clicks[place]:
            credits[team] += 1
