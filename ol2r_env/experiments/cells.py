"""Runs grouped by data set, user and agent, and whether the groups can be compared."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ol2r_env.experiments import statistics
from ol2r_env.experiments.run import Record

Row = dict[str, Any]
COLUMNS = ("dataset", "user", "agent")


@dataclass
class Cell:
    """The runs of one agent under one user on one data set."""

    dataset: str
    user: str
    agent: str
    runs: list[Record] = field(default_factory=list)
    failed: int = 0
    expected: int = 0  # The pairs of a fold and a run that any cell of the data set has tried.

    @property
    def key(self) -> Row:
        return {name: getattr(self, name) for name in COLUMNS}

    @property
    def complete(self) -> bool:
        return len(self.runs) == self.expected

    @property
    def folds(self) -> list[int]:
        return [run["fold"] for run in self.runs]

    @property
    def supervised(self) -> bool:
        return any(run["supervised"] for run in self.runs)

    @property
    def marks(self) -> list[str]:
        return list(dict.fromkeys(mark for run in self.runs for mark in run.get("marks", ())))

    def estimate(self, name: str, values: list[Any]) -> Row:
        """The mean, deviation and 95% half-width of a number or a curve from each run."""
        array = np.array(values, float)
        return {
            name: array.mean(axis=0).tolist(),
            f"{name}_std": statistics.deviation(array).tolist(),
            f"{name}_ci": statistics.half_width(array, self.folds).tolist(),
        }

    def scores(self, metrics: Iterable[str]) -> Row:
        """Estimates of the metrics, and of the diagnostics that all the runs have."""
        metrics = list(metrics)
        scores = [run["diagnostics"] | {name: run[name] for name in metrics} for run in self.runs]
        row: Row = {}
        for name in scores[0] if scores else ():
            if all(name in score for score in scores):
                row |= self.estimate(name, [score[name] for score in scores])
        return row

    def curves(self) -> Row:
        """Estimates of each curve, as lists with a number for each checkpoint."""
        row: Row = {}
        for name in self.runs[0]["curves"] if self.runs else ():
            row |= self.estimate(name, [run["curves"][name] for run in self.runs])
        return row

    def tests(self, baseline: "Cell", metrics: Iterable[str]) -> Iterator[Row]:
        """A paired t-test of each metric, on the runs that both cells have."""
        own, others = ({(r["fold"], r["run"]): r for r in c.runs} for c in (self, baseline))
        for metric in metrics:
            if gaps := [own[key][metric] - others[key][metric] for key in own if key in others]:
                test = {"baseline": baseline.agent, "metric": metric, "pairs": len(gaps)}
                result = {"difference": float(np.mean(gaps)), "p": statistics.paired_p(gaps)}
                yield self.key | test | result


def group(records: Iterable[Record], failures: Iterable[Record]) -> dict[tuple[str, ...], Cell]:
    """The cells by their key. One whose runs all failed is there too, without runs."""
    cells: dict[tuple[str, ...], Cell] = {}
    tried = defaultdict(set)

    def cell_of(run: Record) -> Cell:
        tried[run["dataset"]].add((run["fold"], run["run"]))
        key = run["dataset"], run["user"], run["agent"]
        return cells.get(key) or cells.setdefault(key, Cell(*key))

    for run in records:
        cell_of(run).runs.append(run)
    for run in failures:
        cell_of(run).failed += 1
    for cell in cells.values():
        cell.expected = len(tried[cell.dataset])
    return cells
