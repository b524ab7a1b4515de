"""Results as they are to be shown: which, in what order, under what names and in what styles."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ol2r_env.experiments import lookup
from ol2r_env.experiments.cells import COLUMNS, Cell
from ol2r_env.experiments.results import Results
from ol2r_env.report.metrics import Metric, metric
from ol2r_env.report.names import proper_names
from ol2r_env.report.styles import Style, agent_styles


@dataclass(frozen=True)
class View:
    results: Results
    whole: Results  # Before any choice was made.
    names: dict[str, dict[str, str]]  # For each column, from id to name, in the order to show.
    baseline: str | None = None
    log_x: bool = False

    @classmethod
    def of(
        cls,
        results: Results,
        renamed: Mapping[str, Mapping[str, str]] | None = None,
        order: Mapping[str, Iterable[str]] | None = None,
        proper: bool = True,
    ) -> "View":
        names = {}
        for column in COLUMNS:
            ids = list((order or {}).get(column, results.study[f"{column}s"]))
            specs = _specs(results) if column == "agent" else {}
            chosen = (renamed or {}).get(column, {}) if proper else {id_: id_ for id_ in ids}
            names[column] = proper_names(column, ids, specs, chosen)
        return cls(results, results, names)

    def select(self, **allowed: Any) -> "View":
        """By ids, some or all of which may be absent."""
        records, failures = lookup.selected(self.results.records, self.results.failures, allowed)
        chosen = replace(self.results, records=records, failures=failures, selected=True)
        return replace(self, results=chosen)

    def listed(self, column: str) -> list[str]:
        """The data sets, users or agents that have finished or failed runs."""
        present = {getattr(cell, column) for cell in self.cells}
        return [id_ for id_ in self.names[column] if id_ in present]

    @property
    def cells(self) -> list[Cell]:
        return list(self.results.cells.values())

    @cached_property
    def styles(self) -> dict[str, Style]:
        return agent_styles(self.whole.study["agents"], _specs(self.whole))

    @property
    def subject(self) -> str:
        """The heading of the agents' column."""
        return next(iter(self.results.titled({"agent": None}))).title()

    def metric(self, name: str) -> Metric:
        return metric(name, self.results.protocol)

    def user(self, user: str) -> str:
        return self.names["user"][user]

    def agent(self, agent: str) -> str:
        """The agent's name, with whatever gave it an advantage in these runs."""
        cells = [cell for cell in self.cells if cell.agent == agent]
        marks = ["supervised"] * any(cell.supervised for cell in cells)
        users = dict.fromkeys(cell.user for cell in cells if cell.runs)
        for mark in dict.fromkeys(mark for cell in cells for mark in cell.marks):
            under = dict.fromkeys(self.user(cell.user) for cell in cells if mark in cell.marks)
            marks.append(mark + f" under {' and '.join(under)}" * (len(under) < len(users)))
        return self.names["agent"][agent] + f" ({', '.join(marks)})" * bool(marks)

    def dataset(self, dataset: str) -> str:
        generated = self.results.study["datasets"][dataset]["generated"]
        scrambled = self.results.protocol.scramble
        name = self.names["dataset"][dataset]
        return name + " (generated data)" * generated + ", scrambled" * scrambled


def _specs(results: Results) -> dict[str, str]:
    """Multileaving methods are stored under their classes, but known by their names."""
    return {} if results.protocol.command == "multileave" else results.study.get("specs", {})
