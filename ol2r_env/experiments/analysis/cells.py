"""Runs grouped by data set, user and agent, and whether the groups can be compared."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.request.metrics import RESERVED
from ol2r_env.experiments.request.protocol import Record
from ol2r_env.experiments.running.guard import LABEL_REWARD, READ

Row = dict[str, Any]
COLUMNS = ("dataset", "user", "agent")
#: What a paired test can take as one observation.
UNITS = ("run", "fold")


@dataclass
class Cell:
    """The runs of one agent under one user on one data set."""

    dataset: str
    user: str
    agent: str
    runs: list[Record] = field(default_factory=list)
    failed: int = 0
    expected: int = 0  # The number of (fold, run) pairs that any cell of the data set has tried.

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
    def saw_labels(self) -> bool:
        """Whether the agent was supervised, or read something that comes from the labels."""
        return self.supervised or any(
            mark.startswith(READ) or mark == LABEL_REWARD for mark in self.marks
        )

    @property
    def marks(self) -> list[str]:
        return list(dict.fromkeys(mark for run in self.runs for mark in run.get("marks", ())))

    def estimate(self, name: str, values: list[Any]) -> Row:
        """Return the mean, deviation and 95% half-width of a number or a curve from each run."""
        array = np.array(values, float)
        return {
            name: array.mean(axis=0).tolist(),
            f"{name}_std": statistics.deviation(array).tolist(),
            f"{name}_ci": statistics.half_width(array, self.folds).tolist(),
        }

    def scores(self, metrics: Iterable[str]) -> Row:
        """Return estimates of the metrics, and of the diagnostics that all the runs have."""
        metrics = list(metrics)
        scores = [diagnostics(run) | {name: run[name] for name in metrics} for run in self.runs]
        row: Row = {}
        for name in scores[0] if scores else ():
            if all(name in score for score in scores):
                row |= self.estimate(name, [score[name] for score in scores])
        return row

    def curves(self) -> Row:
        """Return estimates of each curve that all the runs have, with a number for each point."""
        curves = [run["curves"] | diagnostics(run, "diagnostic_curves") for run in self.runs]
        row: Row = {}
        for name in curves[0] if curves else ():
            if all(name in own for own in curves):
                row |= self.estimate(name, [own[name] for own in curves])
        return row

    def tests(self, baseline: "Cell", metrics: Iterable[str], unit: str) -> Iterator[Row]:
        """Yield a paired t-test of each metric, on the runs that both cells have."""
        others = {(run["fold"], run["run"]): run for run in baseline.runs}
        for metric in metrics:
            by_unit = defaultdict(list)
            for run in self.runs:
                key = run["fold"], run["run"]
                if key in others:
                    gap = run[metric] - others[key][metric]
                    by_unit[key if unit == "run" else run["fold"]].append(gap)
            if by_unit:
                gaps = [np.mean(own) for own in by_unit.values()]
                test = {"baseline": baseline.agent, "metric": metric, "pairs": len(gaps)}
                result = {"difference": float(np.mean(gaps)), "p": statistics.paired_p(gaps)}
                yield self.key | test | result


def diagnostics(run: Record, part: str = "diagnostics") -> dict[str, Any]:
    """Return a run's diagnostics or their curves. A name that tables need gets `diagnostic_`."""
    own = run.get(part, {})
    scores = {*run["curves"], *own}
    renamed = {}
    for name, value in own.items():
        stem, _, suffix = name.rpartition("_")
        if (
            name in RESERVED
            or name in run["curves"]
            or (suffix in ("std", "ci") and stem in scores)
        ):
            name = f"diagnostic_{name}"
            while name in own:
                name = f"diagnostic_{name}"
        renamed[name] = value
    return renamed


def group(records: Iterable[Record], failures: Iterable[Record]) -> dict[tuple[str, ...], Cell]:
    """Return the cells by their key. One whose runs all failed is there too, without runs."""
    cells: dict[tuple[str, ...], Cell] = {}
    tried = defaultdict(set)

    def cell_of(run: Record) -> Cell:
        tried[run["dataset"]].add((run["fold"], run["run"]))
        key = run["dataset"], run["user"], run["agent"]
        if key not in cells:
            cells[key] = Cell(*key)
        return cells[key]

    for run in records:
        cell_of(run).runs.append(run)
    for run in failures:
        cell_of(run).failed += 1
    for cell in cells.values():
        cell.expected = len(tried[cell.dataset])
    return cells
