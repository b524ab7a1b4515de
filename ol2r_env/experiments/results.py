"""Results as plain tables: lists of dictionaries, ready for `pandas.DataFrame`."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.experiments import statistics, store
from ol2r_env.experiments.protocol import Key, Protocol
from ol2r_env.experiments.run import Record
from ol2r_env.experiments.specs import parse_spec
from ol2r_env.toolkit import checks

Row = dict[str, Any]
METRICS = ("online", "offline")
_CELL = ("dataset", "user", "agent")


@dataclass(frozen=True)
class Results:
    """Finished runs. `study` holds their settings, versions and data fingerprints."""

    study: store.Study = field(repr=False)
    records: list[Record] = field(repr=False)
    #: The runs of the last call that raised: their keys, `error` and `traceback`.
    failures: list[Row] = field(default_factory=list, repr=False)
    folder: Path | None = None

    @classmethod
    def ordered(cls, study: store.Study, records: Iterable[Record], **fields: Any) -> "Results":
        """Order the runs as they were asked for, not as they ended."""
        orders = {name: list(study[f"{name}s"]) for name in _CELL}

        def position(run: Record) -> tuple[int, ...]:
            return *(orders[name].index(run[name]) for name in _CELL), run["fold"], run["run"]

        return cls(study, sorted(records, key=position), **fields)

    @cached_property
    def protocol(self) -> Protocol:
        return Protocol(**self.study["protocol"])

    def names(self, column: str) -> list[str]:
        """The distinct values of `dataset`, `user` or `agent` that have runs."""
        present = {run[column] for run in self.records}
        return [name for name in self.study[f"{column}s"] if name in present]

    def select(self, **allowed: Iterable[Any]) -> "Results":
        """The runs whose columns have one of the given values: `select(agent=["nsgd", "mgd"])`."""
        sets = {name: {v} if isinstance(v, str | int) else set(v) for name, v in allowed.items()}
        kept = [run for run in self.records if all(run[name] in sets[name] for name in sets)]
        return replace(self, records=kept)

    def runs(self) -> list[Row]:
        """A row for each run."""
        columns = (*Key._fields, *METRICS, "seed", "supervised")
        rows = [{name: run[name] for name in columns} for run in self.records]
        return [run["diagnostics"] | row for run, row in zip(self.records, rows, strict=True)]

    def summary(self) -> list[Row]:
        """For each data set, user and agent: means, deviations and 95% half-widths."""
        rows = []
        for cell, runs in self._cells():
            row = {**cell, "runs": len(runs), "supervised": runs[0]["supervised"]}
            scores = [{**run["diagnostics"], **{m: run[m] for m in METRICS}} for run in runs]
            for name in (name for name in scores[0] if all(name in score for score in scores)):
                estimate = _estimate(name, [score[name] for score in scores], runs)
                row |= {column: float(value) for column, value in estimate.items()}
            rows.append(row)
        return rows

    def curves(self) -> list[Row]:
        """Like `summary`, with a row for each number of queries at which the agents were scored."""
        rows = []
        for cell, runs in self._cells():
            columns: dict[str, Any] = {"step": self.protocol.checkpoints}
            for name in runs[0]["curves"]:
                estimate = _estimate(name, [run["curves"][name] for run in runs], runs)
                columns |= {column: values.tolist() for column, values in estimate.items()}
            points = zip(*columns.values(), strict=True)
            rows += [cell | dict(zip(columns, point, strict=True)) for point in points]
        return rows

    def tests(self, baseline: str | None = None) -> list[Row]:
        """Paired t-tests of each agent against `baseline`: by default MGD, else the first agent.

        Runs pair up by fold and run. `p_holm` is corrected for all the tests that are returned.
        """
        agents = self.names("agent")
        if baseline is None:
            baseline = "mgd" if "mgd" in agents else next(iter(agents), None)
        elif baseline not in agents:
            baseline = checks.choice("baseline", parse_spec("agent", baseline).label, agents)
        by_key = {store.key_of(run): run for run in self.records}
        rows = []
        for cell, runs in self._cells():
            others = [by_key.get(store.key_of({**run, "agent": baseline})) for run in runs]
            pairs = [(run, other) for run, other in zip(runs, others, strict=True) if other]
            for metric in METRICS if pairs and cell["agent"] != baseline else ():
                gaps = [run[metric] - other[metric] for run, other in pairs]
                test = {"difference": float(np.mean(gaps)), "p": statistics.paired_p(gaps)}
                rows.append(
                    {**cell, "baseline": baseline, "metric": metric, "pairs": len(gaps)} | test
                )
        for row, p in zip(rows, statistics.holm([row["p"] for row in rows]), strict=True):
            row["p_holm"] = float(p)
        return rows

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the CSV files, `report.html`, `tables.tex` and `figures/`; return the report."""
        from ol2r_env.report.files import write_report

        return write_report(self, Path(folder))

    def __str__(self) -> str:
        from ol2r_env.report.scores import overview

        return overview(self)

    def _cells(self) -> Iterator[tuple[Row, list[Record]]]:
        cells = defaultdict(list)
        for run in self.records:
            cells[run["dataset"], run["user"], run["agent"]].append(run)
        return ((dict(zip(_CELL, cell, strict=True)), runs) for cell, runs in cells.items())


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The runs that `compare` or `reproduce` has stored in `folder` so far."""
    path = Path(folder)
    runs = store.read_runs(path)  # First, so that a study still running has named them all.
    return Results.ordered(store.read_study(path), runs.values(), folder=path)


def _estimate(name: str, values: list[Any], runs: list[Record]) -> Row:
    array = np.array(values)
    return {
        name: array.mean(axis=0),
        f"{name}_std": statistics.deviation(array),
        f"{name}_ci": statistics.half_width(array, [run["fold"] for run in runs]),
    }
