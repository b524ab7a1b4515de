"""Results as plain tables, which are lists of dictionaries, and the door to their report."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ol2r_env.experiments import lookup, saved, shares, statistics, store
from ol2r_env.experiments.cells import COLUMNS, Cell, Row, group
from ol2r_env.experiments.protocol import Key, Protocol
from ol2r_env.experiments.run import Record
from ol2r_env.toolkit import checks

METRICS = ("online", "offline")
_TABLES = ("runs", "summary", "curves", "tests", "overall", "weights", "grid", "failures")


@dataclass(frozen=True, repr=False)
class Results:
    """The runs of an experiment. Print them for the scores; Jupyter shows them as tables.

    A *cell* is one agent under one user on one data set. It is `complete` if it has every pair of
    a fold and a run that any cell of its data set has finished or failed. The mean of an
    incomplete cell cannot be compared with the others. If any run has marks, such as
    "warm start", the rows also have the column `marks`.

    Attributes:
        study: The settings, versions and data fingerprints.
        records: The finished runs, as they are stored.
        failures: The runs that raised: their keys, `error` and `traceback`.
        folder: Where the runs are stored, if anywhere.
        selected: Whether these are only some of the study's runs, from `select`.
    """

    study: store.Study
    records: list[Record]
    failures: list[Row] = field(default_factory=list)
    folder: Path | None = None
    selected: bool = field(default=False, compare=False)

    @classmethod
    def ordered(cls, study: store.Study, records: Iterable[Record], **fields: Any) -> "Results":
        """Order the runs as they were asked for, not as they ended."""
        orders = {name: list(study[f"{name}s"]) for name in COLUMNS}

        def position(run: Record) -> tuple[int, ...]:
            return *(orders[name].index(run[name]) for name in COLUMNS), run["fold"], run["run"]

        fields["failures"] = sorted(fields.get("failures", ()), key=position)
        return cls(study, sorted(records, key=position), **fields)

    @cached_property
    def protocol(self) -> Protocol:
        """The settings that all the runs share."""
        return Protocol(**self.study["protocol"])

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names of the scores that each run ends with."""
        return ("error",) if self._of_methods else METRICS

    @cached_property
    def cells(self) -> dict[tuple[str, ...], Cell]:
        """The runs grouped by data set, user and agent, with the cells whose runs all failed."""
        return group(self.records, self.failures)

    def names(self, column: str) -> list[str]:
        """The distinct values of `dataset`, `user` or `agent` that have finished runs."""
        column = lookup.column(column, COLUMNS)
        present = {run[column] for run in self.records}
        return [name for name in self.study[f"{column}s"] if name in present]

    def find(self, column: str, text: str) -> str:
        """The study's name for a `dataset`, `user` or `agent`, given that name or its spec.

        Raises:
            ValueError: If the study has none such. The message lists those that it has.
        """
        return lookup.name(self.study, lookup.column(column, COLUMNS), text)

    def select(self, **allowed: Any) -> "Results":
        """The runs whose columns have one of the given values: `select(agent=["nsgd", "mgd"])`.

        An agent or user may be given by its name or its spec. Failures are selected in the
        same way. A condition that a failed run cannot answer, such
        as `supervised=False`, keeps it.
        """
        for key, values in allowed.items():
            allowed[key] = lookup.spelled(self.study, key, values)
        records, failures = lookup.selected(self.records, self.failures, allowed)
        return replace(self, records=records, failures=failures, selected=True)

    def runs(self) -> list[Row]:
        """A row for each finished run. `complete` is that of its cell."""
        extra = () if self._of_methods else ("seed", "supervised", "chosen")
        columns = (*Key._fields, *self.metrics, *extra)
        return [
            run["diagnostics"]
            | self.titled({name: run[name] for name in columns if name in run})
            | self._flags(run)
            for run in self.records
        ]

    def summary(self) -> list[Row]:
        """A row for each cell that has a finished run.

        Each metric and diagnostic has its mean, its deviation (`_std`) and the half-width of its
        95% interval (`_ci`). `interval` says whether the variance is taken `within folds` or
        `across folds`. `runs` counts the finished runs, and `failed` the others.
        """
        return [
            {**self.titled(cell.key), "runs": len(cell.runs), "supervised": cell.supervised}
            | cell.scores(self.metrics)
            | {"interval": statistics.interval_kind(cell.folds), "failed": cell.failed}
            | self._flags(*cell.runs)
            for cell in self._finished()
        ]

    def curves(self) -> list[Row]:
        """Like `summary`, with a row for each `step` at which the agents were scored."""
        rows = []
        for cell in self._finished():
            columns = {"step": self.protocol.checkpoints, **cell.curves()}
            key, flags = self.titled(cell.key), self._flags(*cell.runs)
            points = zip(*columns.values(), strict=True)
            rows += [key | dict(zip(columns, point, strict=True)) | flags for point in points]
        return rows

    def tests(self, baseline: str | None = None) -> list[Row]:
        """Paired t-tests of each agent against `baseline`.

        Runs pair up by fold and run, so a test is fair even where `complete` says that one of its
        two cells lacks runs. `p_holm` is corrected for all the tests that are returned.

        Args:
            baseline: By default the study's baseline, else MGD, else the first agent.
        """
        baseline = lookup.baseline(self.study, self.names("agent"), baseline)
        rows: list[Row] = []
        for cell in self._finished():
            base = self.cells.get((cell.dataset, cell.user, baseline))
            if base is None or base is cell:
                continue
            flags = self._flags(*cell.runs) | {"complete": cell.complete and base.complete}
            rows += [test | {"p_holm": None} | flags for test in cell.tests(base, self.metrics)]
        for row, p in zip(rows, statistics.holm([row["p"] for row in rows]), strict=True):
            row["p_holm"] = float(p)
        return rows

    def overall(self) -> list[Row]:
        """For each agent and metric, one score over all data sets and users.

        `share` is the mean share of the way from `random` (0) to `lambdarank` (1), `low` and
        `high` bound its 95% stratified bootstrap interval, and `below_random` is the share of
        runs that end below `random`. A warning names any data that is left out, because it lacks
        those two agents or `lambdarank` does not beat `random` there.

        Raises:
            ValueError: If all the data is left out.
        """
        scales = shares.scales(self.cells.values(), self.metrics, self.study)
        problems = " ".join(shares.problems(scales))
        if not any(scale.spans for scale in scales):
            raise ValueError(f"no score can be scaled. {problems}")
        if problems:
            warnings.warn(problems, stacklevel=2)
        rows = [row for scale in scales for row in scale.rows(self.records, self.failures)]
        for row in rows if self._marked else ():
            row["marks"] = _marks(run for run in self.records if run["agent"] == row["agent"])
        return rows

    def weights(self) -> list[Row]:
        """The final weights of the linear agents: a row for each run and `feature`.

        Features without names are numbered from 1, as in LETOR files.
        """
        rows = []
        for run in (run for run in self.records if run.get("weights")):
            names = self.study["datasets"][run["dataset"]].get("feature_names") or ()
            if len(names) != len(run["weights"]):
                names = [str(number + 1) for number in range(len(run["weights"]))]
            key, flags = {name: run[name] for name in Key._fields}, self._flags(run)
            pairs = zip(names, run["weights"], strict=True)
            rows += [{**key, "feature": name, "weight": value, **flags} for name, value in pairs]
        return rows

    def grid(self) -> list[Row]:
        """After `tune`: a row for each cell, fold and combination of `settings`.

        `validation` is its mean validation score, or None if one of its runs failed, and `chosen`
        says whether it was scored on test.
        """
        rows: dict[tuple[Any, ...], Row] = {}
        for run in self.records:
            key = {name: run[name] for name in (*COLUMNS, "fold")}
            for settings, score in run.get("grid", {}).items():
                row = rows.setdefault((*key.values(), settings), key | {"settings": settings})
                chosen = row.get("chosen", False) or settings == run["chosen"]
                row |= {"validation": score, "chosen": chosen}
        return list(rows.values())

    def titled(self, row: Row) -> Row:
        """`row` as tables give it: after `multileave`, the column `agent` is called `method`."""
        names = {"agent": "method"} if self._of_methods else {}
        return {names.get(name, name): value for name, value in row.items()}

    def agent(
        self,
        agent: str | None = None,
        *,
        dataset: str | None = None,
        user: str | None = None,
        fold: int | None = None,
        run: int | None = None,
    ) -> Any:
        """The agent as one run left it, if the experiment had `save_agents=True`.

        Give as many arguments as it takes to name one run. Folds count from 1 and runs from 0.
        This unpickles a file, which can run any code: use it only on folders that you trust.

        Raises:
            ValueError: If the arguments fit no run or several, or the run saved no agent.
        """
        given = dict(zip(Key._fields, (dataset, user, agent, fold, run), strict=True))
        record = lookup.run(self.study, self.records, self.failures, given)
        if self.folder is None:
            raise ValueError("no agent was saved; give the experiment `out` and save_agents=True")
        return saved.load(self.folder, record)

    def to_frame(self, table: str = "runs") -> Any:
        """A table as a pandas DataFrame.

        Args:
            table: `runs`, `summary`, `curves`, `tests`, `overall`, `weights`, `grid` or `failures`.
        """
        rows = getattr(self, checks.choice("table", table, _TABLES))
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(rows() if callable(rows) else rows)

    def plot(self, metric: str | None = None, *, ax: Any = None, log_x: bool = False) -> Any:
        """Draw the learning curves with their 95% bands, in a panel for each data set and user.

        Args:
            metric: `offline` (the default), `online`, or another column of `curves()`.
            ax: The Matplotlib axes to draw in, one for each panel. By default a new pyplot figure.
            log_x: Put the number of queries on a logarithmic axis.

        Returns:
            The axes, or an array of them if there are several panels.
        """
        from ol2r_env.report.plotting import plot

        return plot(self, metric, ax, log_x)

    def write_report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the page, the CSV files, the LaTeX and the figures; return the page's path."""
        from ol2r_env.report.files import write_report
        from ol2r_env.report.view import View

        return write_report(View.of(self), Path(folder))

    def __str__(self) -> str:
        from ol2r_env.report.display import as_text

        return as_text(self)

    def __repr__(self) -> str:
        counts = f"{len(self.records)} runs, {len(self.failures)} failed"
        return f"Results({counts}, folder={self.folder!r})"

    def _repr_html_(self) -> str:
        from ol2r_env.report.display import as_html

        return as_html(self)

    @property
    def _of_methods(self) -> bool:
        return self.protocol.command == "multileave"

    def _finished(self) -> list[Cell]:
        return [cell for cell in self.cells.values() if cell.runs]

    @cached_property
    def _marked(self) -> bool:
        return any(run.get("marks") for run in self.records)

    def _flags(self, *runs: Record) -> Row:
        """What a reader must know before comparing these runs of one cell with others."""
        complete = self.cells[tuple(runs[0][name] for name in COLUMNS)].complete
        return {"complete": complete} | ({"marks": _marks(runs)} if self._marked else {})


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The runs and the failures that are stored in `folder` so far. Nothing is unpickled."""
    path = Path(folder).expanduser()
    study, records, failures = store.read(path)
    return Results.ordered(study, records, failures=failures, folder=path)


def _marks(runs: Iterable[Record]) -> str:
    return "; ".join(dict.fromkeys(mark for run in runs for mark in run.get("marks", ())))
