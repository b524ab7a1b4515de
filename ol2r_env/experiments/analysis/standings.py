"""Which of the named rankers the users of a `multileave` study prefer, and how soon that shows.

A run whose rankers have names stores the field `rankers`. It holds their `names`, their `ndcg`, and
the matrix of their mean `preferences` for a query. `leader` is the name of the ranker that was
preferred to every other at the end, or None, and it had been so `since` that number of queries.
`decides` says whether the method may name a winner. `groups` has the number of `lists` for each
group of queries, and the `sums` of their preferences above the diagonal. Runs of release 0.3 lack
these two.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.analysis.cells import Cell, Row
from ol2r_env.toolkit.jit import Array

_ROUNDING = 1e-9  # A sum of preferences that is smaller than this is a tie.
# Each query has sums of its own, unless a run would store too many. Then queries share groups, the
# same in every run and fold, which keeps the intervals valid and makes them a little less exact.
_MOST_SUMS, _FEWEST_GROUPS = 10_000, 19


class Tally:
    """Sums the preferences of one run, and notes since when one ranker has led."""

    def __init__(self, n_rankers: int, n_queries: int) -> None:
        self.total = np.zeros((n_rankers, n_rankers))
        n_groups = min(n_queries, max(_FEWEST_GROUPS, _MOST_SUMS // math.comb(n_rankers, 2)))
        self._sums, self._lists = np.zeros((n_groups, n_rankers, n_rankers)), [0] * n_groups
        self._queries = self._since = 0
        self._leader: int | None = None

    def add(self, preferences: Array, query: int) -> None:
        """Count the preferences from one more list, given the index of its query."""
        self.total += preferences
        group = query % len(self._lists)
        self._sums[group] += preferences
        self._lists[group] += 1
        self._queries += 1
        wins = (self.total > _ROUNDING).sum(axis=1)
        best = int(wins.argmax())
        leader = best if wins[best] == len(wins) - 1 else None
        if leader != self._leader:
            self._leader, self._since = leader, self._queries

    def stored(self, names: list[str], ndcg: Array) -> dict[str, Any]:
        """Return the field `rankers` of the run's record, but for `decides`."""
        above = self._sums[:, ~np.tri(len(names), dtype=bool)]
        return {
            "names": names,
            "ndcg": ndcg.round(6).tolist(),
            "preferences": (self.total / self._queries).round(8).tolist(),
            "leader": None if self._leader is None else names[self._leader],
            "since": self._since,
            "groups": {"lists": self._lists, "sums": above.round(3).tolist()},
        }


@dataclass(frozen=True)
class Standing:
    """What the runs of one method under one user say of the rankers, which stand best first.

    The rankers are ordered by the number of others that they are preferred to, and then by the sum
    of their preferences.

    Attributes:
        cell: The runs, less any that name no rankers or others than the first run does.
        names: The rankers.
        ndcg: Their mean offline NDCG.
        preferences: The mean preference for each ranker over each other.
        half_widths: Half of the 95% interval of each preference.
        covers_queries: Whether those cover the choice of queries too, and not only the clicks.
        places: Each ranker's place, from 1. Rankers that tie in both respects share one.
    """

    cell: Cell
    names: list[str]
    ndcg: Array
    preferences: Array
    half_widths: Array
    covers_queries: bool
    places: list[int]

    @classmethod
    def of(cls, cell: Cell, names: list[str]) -> "Standing":
        """Combine the runs of `cell`, each of which has the rankers `names` in some order."""
        ndcg, matrices, sums, lists = [], [], [], []
        for run in cell.runs:
            stored = run["rankers"]
            own = [stored["names"].index(name) for name in names]
            ndcg.append(np.array(stored["ndcg"])[own])
            matrices.append(np.array(stored["preferences"])[np.ix_(own, own)])
            if groups := stored.get("groups"):
                above = np.zeros((len(groups["lists"]), len(names), len(names)))
                above[:, ~np.tri(len(names), dtype=bool)] = groups["sums"]
                sums.append((above - above.transpose(0, 2, 1))[:, own][:, :, own])
                lists.append(groups["lists"])
        if lists:
            half_widths = statistics.clustered_half_width(np.sum(sums, 0), np.sum(lists, 0))
        else:
            half_widths = statistics.half_width(matrices, cell.folds)
        mean = np.mean(matrices, axis=0)
        merits = [(int((row > _ROUNDING).sum()), round(row.sum(), 9)) for row in mean]
        places = np.array([1 + sum(other > merit for other in merits) for merit in merits])
        order = np.argsort(places, kind="stable")
        pairs = np.ix_(order, order)
        return cls(
            cell=cell,
            names=[names[i] for i in order],
            ndcg=np.mean(ndcg, axis=0)[order],
            preferences=mean[pairs],
            half_widths=half_widths[pairs],
            covers_queries=bool(lists),
            places=places[order].tolist(),
        )

    @property
    def first(self) -> str | None:
        """The ranker that has the first place to itself, if any."""
        return self.names[0] if self.places[1] > 1 else None

    @property
    def decides(self) -> bool:
        """Whether the method may name a winner, and its runs have the intervals for that."""
        return any(run["rankers"].get("decides") for run in self.cell.runs)

    @property
    def close_rivals(self) -> list[str]:
        """The rankers over which the lead of the first one is within its interval."""
        is_clear = self.preferences[0] > self.half_widths[0] + _ROUNDING
        return [name for name, clear in zip(self.names[1:], is_clear[1:], strict=True) if not clear]

    def queries_to_find(self, name: str | None) -> list[float]:
        """For each run, the queries after which `name` led to the end; infinite if it did not."""
        stored = [run["rankers"] for run in self.cell.runs]
        return [one["since"] if name and one["leader"] == name else math.inf for one in stored]

    def ranker_rows(self) -> list[Row]:
        """Return a row for each ranker."""
        return [
            {
                "ranker": name,
                "place": place,
                "ndcg": ndcg,
                "found_after": float(np.median(self.queries_to_find(name))),
            }
            for name, place, ndcg in zip(self.names, self.places, self.ndcg.tolist(), strict=True)
        ]

    def pair_rows(self) -> list[Row]:
        """Return a row for each ranker and each of its opponents."""
        return [
            {
                "ranker": ranker,
                "opponent": opponent,
                "preference": float(self.preferences[i, j]),
                "preference_ci": float(self.half_widths[i, j]),
            }
            for i, ranker in enumerate(self.names)
            for j, opponent in enumerate(self.names)
            if i != j
        ]


def standings(cells: Iterable[Cell]) -> list[Standing]:
    """Return the standing of each cell that has runs with named rankers."""
    names: dict[str, list[str]] = {}  # By data set.
    found = []
    for cell in cells:
        runs = [run for run in cell.runs if "rankers" in run]
        if runs:
            own = names.setdefault(cell.dataset, sorted(runs[0]["rankers"]["names"]))
            runs = [run for run in runs if sorted(run["rankers"]["names"]) == own]
        if runs:
            found.append(Standing.of(replace(cell, runs=runs), own))
    return found


def winner(of_methods: Iterable[Standing]) -> str | None:
    """Return the ranker that clearly leads by the first method that decides, if there is one.

    One method does the test, as the best of several would find too many winners. Another that
    decides can only take the verdict away, by clearly putting another ranker first.
    """
    leaders = [None if one.close_rivals else one.first for one in of_methods if one.decides]
    if leaders and set(leaders) <= {leaders[0], None}:
        return leaders[0]
    return None
