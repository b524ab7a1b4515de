"""Results as they are to be shown: which, in what order, under what names and in what styles."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ol2r_env import registry
from ol2r_env.experiments.analysis.cells import COLUMNS, Cell
from ol2r_env.experiments.analysis.tables import ResultTables
from ol2r_env.experiments.request.metrics import Metric
from ol2r_env.experiments.request.protocol import Protocol
from ol2r_env.experiments.storage import study_file
from ol2r_env.report.styles import Style, agent_styles

_ENTRIES = {"agent": registry.AGENTS | registry.METHODS, "user": registry.USERS}
_PARTS = re.compile(r"(?P<head>[\w.:<>-]+)(?P<settings>\(.*\))?")


@dataclass(frozen=True)
class View:
    """A choice of runs, with how to show them.

    Attributes:
        results: The runs that are shown.
        whole: All the runs, before any choice was made.
        names: For each column, the name of each id, in the order in which to show them.
        baseline: The agent that the tests compare with, if it is not the study's.
        unit: What the marks of significance count as one observation.
        log_x: Whether the number of queries is on a logarithmic axis.
    """

    results: ResultTables
    whole: ResultTables
    names: dict[str, dict[str, str]]
    baseline: str | None = None
    unit: str = "run"
    log_x: bool = False

    @classmethod
    def of(
        cls,
        results: ResultTables,
        renamed: Mapping[str, Mapping[str, str]] | None = None,
        order: Mapping[str, Iterable[str]] | None = None,
        proper: bool = True,
    ) -> "View":
        """Show all the runs, under the names that a paper would print unless `proper` is false."""
        names = {}
        for column in COLUMNS:
            ids = list((order or {}).get(column, results.study[f"{column}s"]))
            chosen = (renamed or {}).get(column, {}) if proper else {id_: id_ for id_ in ids}
            names[column] = _distinct_names(results, column, ids, chosen)
        return cls(results, results, names)

    def select(self, **allowed: Any) -> "View":
        """Show only the runs with these ids, some or all of which may be absent."""
        return replace(self, results=self.results.select_exactly(**allowed))

    def listed(self, column: str) -> list[str]:
        """Return the data sets, users or agents that have finished or failed runs."""
        present = {getattr(cell, column) for cell in self.cells}
        return [id_ for id_ in self.names[column] if id_ in present]

    @property
    def protocol(self) -> Protocol:
        """The settings that all the runs share."""
        return self.results.protocol

    @property
    def cells(self) -> list[Cell]:
        """The cells that are shown."""
        return list(self.results.cells.values())

    @cached_property
    def styles(self) -> dict[str, Style]:
        """The style of each agent's curves."""
        earlier = study_file.earlier_names(self.whole.study, "agent")
        return agent_styles(self.whole.study["agents"], _specs(self.whole), earlier)

    @property
    def subject(self) -> str:
        """The heading of the agents' column."""
        return self.protocol.kind.subject.title()

    def metric(self, name: str) -> Metric:
        """Return the metric of this name."""
        return self.protocol.metric(name)

    def user(self, user: str) -> str:
        """Return a user's name."""
        return self.names["user"][user]

    def agent(self, agent: str) -> str:
        """Return an agent's name, with whatever gave it an advantage in these runs."""
        cells = [cell for cell in self.cells if cell.agent == agent]
        marks = ["supervised"] if any(cell.supervised for cell in cells) else []
        users = {cell.user for cell in cells if cell.runs}
        for mark in dict.fromkeys(mark for cell in cells for mark in cell.marks):
            under = dict.fromkeys(self.user(cell.user) for cell in cells if mark in cell.marks)
            marks.append(f"{mark} under {' and '.join(under)}" if len(under) < len(users) else mark)
        name = self.names["agent"][agent]
        return f"{name} ({', '.join(marks)})" if marks else name

    def dataset(self, dataset: str) -> str:
        """Return a data set's name, saying whether it is generated and whether it is scrambled."""
        name = self.names["dataset"][dataset]
        if self.results.study["datasets"][dataset]["generated"]:
            name += " (generated data)"
        if self.protocol.scramble:
            name += ", scrambled"
        return name


def _distinct_names(
    results: ResultTables, column: str, ids: Iterable[str], renamed: Mapping[str, str]
) -> dict[str, str]:
    """Return a distinct name for each id. A name that the user chose stays as it is."""
    names = {id_: renamed.get(id_) or _proper(results, column, id_) for id_ in ids}
    while clashes := [name for name, count in Counter(names.values()).items() if count > 1]:
        ours = [
            i for i, name in names.items() if name in clashes and i not in renamed and name != i
        ]
        if not ours:
            raise ValueError(f"two {column}s would both be named {clashes[0]}")
        names |= {id_: id_ for id_ in ours}
    return names


def _proper(results: ResultTables, column: str, id_: str) -> str:
    """Return the name that a paper would print, if `id_` is a spec and no name of the user's."""
    made_as = study_file.earlier_names(results.study, column).get(id_, id_)
    spec = _specs(results).get(id_, made_as) if column == "agent" else made_as
    parts = _PARTS.fullmatch(made_as)
    if column == "dataset" or not parts or spec != made_as:
        return id_
    name = parts["head"]
    if name in _ENTRIES[column]:
        name = _ENTRIES[column][name].title
    elif ":" in name:
        name = re.split(r"[:.]", name)[-1]
    if parts["settings"]:
        name += " " + re.sub(r",(?=\w+=)", ", ", parts["settings"])
    if made_as != id_:
        return study_file.earlier(name, results.study[f"{column}s"][id_])
    return name


def _specs(results: ResultTables) -> dict[str, str]:
    """Return each agent's spec. Multileaving methods have none here, as they go by their names."""
    return results.study.get("specs", {}) if results.protocol.kind.subject == "agent" else {}
