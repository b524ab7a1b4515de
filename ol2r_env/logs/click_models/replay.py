"""How a log's lists were clicked, and how simulated users click the same lists."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ol2r_env.logs.click_models.choice import Trial
from ol2r_env.logs.click_models.showings import Showings
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.streams import new_stream
from ol2r_env.users import USERS, named_user
from ol2r_env.users.base import compiled_table
from ol2r_env.users.states import answer_list

_REPLAYS = 20_000  # A user answers about this many lists, which are a sample or are repeated.
MOST_CLICKS = 5


class Behaviour(NamedTuple):
    """How some lists were clicked. Counts have no lists, and so only the first field."""

    by_rank: Array  # The click rate at each rank, or NaN where nothing was shown.
    by_number: Array | None  # The share of lists with 0, 1, ... and `MOST_CLICKS` or more clicks.
    per_list: float | None

    @classmethod
    def of(cls, lists: Showings) -> "Behaviour":
        clicks, shown = (np.bincount(lists.rank, x) for x in (lists.click, lists.counts()))
        rates = np.divide(clicks, shown, out=np.full(len(shown), np.nan), where=shown > 0)
        if lists.times is not None:
            return cls(rates, None, None)
        totals = np.add.reduceat(lists.click, lists.starts[:-1], dtype=np.int64)
        numbers = np.bincount(totals.clip(max=MOST_CLICKS), minlength=MOST_CLICKS + 1)
        return cls(rates, numbers / len(totals), float(totals.mean()))

    def distance(self, other: "Behaviour") -> float:
        """Return the sum of the differences in the rates by rank and the shares by number."""
        total = np.nansum(np.abs(self.by_rank - other.by_rank))
        if self.by_number is not None and other.by_number is not None:
            total += np.abs(self.by_number - other.by_number).sum()
        return float(total)


class Replay(NamedTuple):
    """A trial's held-out lists, as clicked by real users, the fitted one and a built-in one."""

    n_lists: int
    real: Behaviour
    fitted: Behaviour
    nearest: tuple[str, Behaviour] | None  # Counts have no lists to show to a built-in user.

    @classmethod
    def of(cls, trial: Trial, model: str, seed: int) -> "Replay | None":
        """Replay the lists of the queries in the model's data, or return None if there are none."""
        fit, held, queries = trial.fits[model], trial.held, trial.request.documents.queries
        chosen = np.isin(queries[held.first_documents()], queries[fit._in_data])
        rng = np.random.default_rng(seed)
        if held.times is None and chosen.sum() > _REPLAYS:
            chosen[rng.permutation(np.flatnonzero(chosen))[_REPLAYS:]] = False
        if not chosen.any():
            return None
        lists = held.select(chosen)
        real = Behaviour.of(lists)
        graded = lists._replace(document=fit._grades[lists.document])
        if lists.times is not None:
            expected = lists._replace(click=fit._by_grade.predict(graded) * lists.times)
            return cls(lists.n_lists, real, Behaviour.of(expected), None)
        fitted = replayed(fit._by_grade.user(), graded, rng)
        # For a built-in user, a document without a judgment is irrelevant.
        n_grades = len(fit.user.chances(1)[0])
        graded.document[graded.document >= n_grades] = 0
        others = {}
        for name in USERS:
            with suppress(ValueError):  # The user has no table for so many grades.
                others[name] = replayed(named_user(name, n_grades), graded, rng)
        nearest = min(others.items(), key=lambda item: item[1].distance(real))
        return cls(lists.n_lists, real, fitted, nearest)


def replayed(user: Any, lists: Showings, rng: np.random.Generator) -> Behaviour:
    """Show a built-in user lists whose documents are grades. A skipped rank gets grade 0."""
    n, numbers = len(lists.starts) - 1, lists.list_numbers()
    labels = np.zeros((n, lists.length), np.int64)
    labels[numbers, lists.rank] = lists.document
    table, stream, rounds = compiled_table(user, lists.length), new_stream(rng), []
    assert table is not None
    for _ in range(max(1, min(_REPLAYS // n, 100))):
        clicks = np.zeros_like(labels)
        for own_labels, own_clicks in zip(labels, clicks, strict=True):
            answer_list(table, own_labels, stream, own_clicks)
        rounds.append(Behaviour.of(lists._replace(click=clicks[numbers, lists.rank])))
    return Behaviour(*(np.mean(values, axis=0) for values in zip(*rounds, strict=True)))
