"""The runs of an experiment as plain tables, which are lists of dictionaries."""

import os
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from ol2r_env.experiments.analysis import normalized_scores, statistics
from ol2r_env.experiments.analysis.cells import COLUMNS, UNITS, Cell, Row, diagnostics, group
from ol2r_env.experiments.analysis.standings import standings
from ol2r_env.experiments.request.protocol import Key, Protocol, Record
from ol2r_env.experiments.request.specs import parse_spec
from ol2r_env.experiments.storage import saved, store
from ol2r_env.experiments.storage.study_file import Study, earlier_names
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.toolkit import checks

_Self = TypeVar("_Self", bound="ResultTables")
_TABLES = (
    "runs",
    "summary",
    "curves",
    "tests",
    "overall",
    "weights",
    "grid",
    "scorecard",
    "standings",
    "preferences",
    "failures",
)


@dataclass(frozen=True, repr=False)
class ResultTables:
    """All of `Results` but its printing and drawing. The report is made from this."""

    study: Study
    records: list[Record]
    failures: list[Row] = field(default_factory=list)
    folder: Path | None = None
    selected: bool = field(default=False, compare=False)

    @classmethod
    def ordered(cls: type[_Self], study: Study, records: Iterable[Record], **fields: Any) -> _Self:
        """Order the runs as they were asked for, not as they ended."""
        orders = {name: list(study[f"{name}s"]) for name in COLUMNS}

        def position(run: Record) -> tuple[int, ...]:
            return *(orders[name].index(run[name]) for name in COLUMNS), run["fold"], run["run"]

        fields["failures"] = sorted(fields.get("failures", ()), key=position)
        return cls(study, sorted(records, key=position), **fields)

    @classmethod
    def load(cls: type[_Self], folder: str | os.PathLike[str]) -> _Self:
        """Read a results folder."""
        path = Path(folder).expanduser()
        study, records, failures = store.read(path)
        return cls.ordered(study, records, failures=failures, folder=path)

    @cached_property
    def protocol(self) -> Protocol:
        """The settings that all the runs share."""
        return Protocol.from_stored(self.study["protocol"])

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names of the scores that each run ends with."""
        return tuple(metric.name for metric in self.protocol.scored)

    @cached_property
    def cells(self) -> dict[tuple[str, ...], Cell]:
        """The runs grouped by data set, user and agent, with the cells whose runs all failed."""
        return group(self.records, self.failures)

    def names(self, column: str) -> list[str]:
        """Return the distinct values of `dataset`, `user` or `agent` that have finished runs."""
        column = _column(column, COLUMNS)
        present = {run[column] for run in self.records}
        return [name for name in self.study[f"{column}s"] if name in present]

    def find(self, column: str, text: str) -> str:
        """Return the study's name for a `dataset`, `user` or `agent`, given that name or its spec.

        Raises:
            ValueError: If the study has no such name. The message lists those that it has.
        """
        column = _column(column, COLUMNS)
        names, label = list(self.study[f"{column}s"]), text
        if text not in names and column != "dataset":
            with suppress(ValueError):
                label = parse_spec(column, text).label
        if label in names:
            return label
        specs = self.study.get("specs", {}) if column == "agent" else {}
        found = [name for name in names if specs.get(name) == label]
        found.sort(key=lambda name: name in earlier_names(self.study, column))
        return found[0] if found else checks.choice(column, text, names)

    def select(self: _Self, **allowed: Any) -> _Self:
        """Return the runs whose columns have the given values: `select(agent=["nsgd", "mgd"])`.

        An agent or user may be given by its name or its spec. Failures are selected in the
        same way. A condition that a failed run cannot answer, such as `supervised=False`, keeps it.
        """
        for column, values in allowed.items():
            if column in (*COLUMNS, "method"):
                allowed[column] = self._find_all(column, checks.several(values))
        return self.select_exactly(**allowed)

    def select_exactly(self: _Self, **allowed: Any) -> _Self:
        """Select like `select`, but by the study's own names, which may be absent."""
        known = [*Key._fields, "supervised", *(key for run in self.records for key in run)]
        sets = {
            _column(column, dict.fromkeys(known)): set(checks.several(values))
            for column, values in allowed.items()
        }
        records = [run for run in self.records if all(run.get(key) in sets[key] for key in sets)]
        failures = [
            run for run in self.failures if all(run[key] in sets[key] for key in sets if key in run)
        ]
        return replace(self, records=records, failures=failures, selected=True)

    def runs(self) -> list[Row]:
        """Return a row for each finished run. `complete` says whether its cell is complete."""
        extra = ("seed", "supervised", "chosen") if self.protocol.kind.subject == "agent" else ()
        columns = (*Key._fields, *self.metrics, *extra)
        return [
            diagnostics(run)
            | self.titled({name: run[name] for name in columns if name in run})
            | self._flags(run)
            for run in self.records
        ]

    def summary(self) -> list[Row]:
        """Return a row for each cell that has a finished run.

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
        """Return rows like those of `summary`, one for each `step` at which a cell was scored."""
        rows = []
        for cell in self._finished():
            columns = {"step": self.protocol.checkpoints, **cell.curves()}
            key, flags = self.titled(cell.key), self._flags(*cell.runs)
            points = zip(*columns.values(), strict=True)
            rows += [key | dict(zip(columns, point, strict=True)) | flags for point in points]
        return rows

    def tests(self, baseline: str | None = None, unit: str = "run") -> list[Row]:
        """Return paired t-tests of each agent against `baseline`.

        Runs pair up by fold and run, so a test is fair even where `complete` says that one of its
        two cells lacks runs. `p_holm` is corrected for all the tests that are returned.

        Args:
            baseline: By default the study's baseline, else MGD, else the first agent.
            unit: With `"run"`, a test asks whether the agents differ on these very queries. With
                `"fold"`, the mean difference on each fold is one observation, so the test asks
                whether they would differ on other queries too.
        """
        baseline, unit = self._baseline(baseline), checks.choice("unit", unit, UNITS)
        rows: list[Row] = []
        for cell in self._finished():
            base = self.cells.get((cell.dataset, cell.user, baseline))
            if base is None or base is cell:
                continue
            flags = self._flags(*cell.runs) | {"complete": cell.complete and base.complete}
            for test in cell.tests(base, self.metrics, unit):
                rows.append(test | {"p_holm": None} | flags)
        for row, p in zip(rows, statistics.holm([row["p"] for row in rows]), strict=True):
            row["p_holm"] = float(p)
        return rows

    def overall(self) -> list[Row]:
        """Return one score over all data sets and users, for each agent and metric.

        `share` is the mean share of the way from `random` (0) to `lambdarank` (1), `low` and
        `high` bound its 95% stratified bootstrap interval, and `below_random` is the share of
        runs that end below `random`. A warning names any data that is left out, because it lacks
        those two agents or `lambdarank` does not beat `random` there.

        Raises:
            ValueError: If all the data is left out.
        """
        scales = normalized_scores.scales(self.cells.values(), self.protocol.scored, self.study)
        problems = " ".join(normalized_scores.problems(scales))
        if not any(scale.ends for scale in scales):
            raise ValueError(f"no score can be scaled. {problems}")
        if problems:
            warnings.warn(problems, stacklevel=2)
        rows = [row for scale in scales for row in scale.rows(self.records, self.failures)]
        if self._marked:
            for row in rows:
                row["marks"] = _marks(run for run in self.records if run["agent"] == row["agent"])
        return rows

    def weights(self) -> list[Row]:
        """Return the final weights of the linear agents, in a row for each run and `feature`.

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
        """Return the grid of `tune`, with a row for each cell, fold and combination of `settings`.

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

    def scorecard(self) -> list[Row]:
        """Return the `share`, `low` and `high` of each `task` and `agent` of a `benchmark`.

        It has the reference agents too, and the means as further tasks. An agent has no row for a
        task that it cannot do, nor for a mean that includes one. If any agent was supervised or has
        marks, the rows also have `marks`.
        """
        if not self.protocol.kind.has_scorecard:
            return []
        rows = Scorecard.of(self.study, self.records).table()
        marks = {}
        for agent in {row["agent"] for row in rows}:
            own = [run for run in self.records if run["agent"] == agent]
            supervised = "supervised" if any(run["supervised"] for run in own) else ""
            marks[agent] = "; ".join(filter(None, (supervised, _marks(own))))
        if any(marks.values()):
            for row in rows:
                row["marks"] = marks[row["agent"]]
        return rows

    def standings(self) -> list[Row]:
        """Return a row for each cell and named `ranker` of `multileave`, best first.

        `place` is the ranker's place by the method's preferences, and `ndcg` its offline score.
        `found_after` is the number of queries from which it was preferred to every other ranker:
        the median of the runs, in which one that did not end so counts as infinite.
        """
        return [
            self.titled(one.cell.key) | row | {"complete": one.cell.complete}
            for one in standings(self.cells.values())
            for row in one.ranker_rows()
        ]

    def preferences(self) -> list[Row]:
        """Return rows like those of `standings`, one for each `ranker` and `opponent`.

        `preference` is the method's mean preference for the ranker over the opponent, for each
        query, and `preference_ci` the half-width of its 95% interval.
        """
        return [
            self.titled(one.cell.key) | row | {"complete": one.cell.complete}
            for one in standings(self.cells.values())
            for row in one.pair_rows()
        ]

    def titled(self, row: Row) -> Row:
        """Return `row` as tables give it: after `multileave`, `agent` is called `method`."""
        names = {"agent": self.protocol.kind.subject}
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
        """Return the agent as one run left it, if the experiment had `save_agents=True`.

        Give as many arguments as it takes to name one run. Folds count from 1 and runs from 0.
        This unpickles a file, which can run any code: use it only on folders that you trust.

        Raises:
            ValueError: If the arguments fit no run or several, or the run saved no agent.
        """
        given = dict(zip(Key._fields, (dataset, user, agent, fold, run), strict=True))
        record = self._one_run(given)
        if self.folder is None:
            raise ValueError("no agent was saved; give the experiment `out` and save_agents=True")
        return saved.load(self.folder, record)

    def to_frame(self, table: str = "runs") -> Any:
        """Return a table as a pandas DataFrame.

        Args:
            table: `runs`, `summary`, `curves`, `tests`, `overall`, `weights`, `grid`, `scorecard`,
                `standings`, `preferences` or `failures`.
        """
        rows = getattr(self, checks.choice("table", table, _TABLES))
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(rows() if callable(rows) else rows)

    def _finished(self) -> list[Cell]:
        return [cell for cell in self.cells.values() if cell.runs]

    @cached_property
    def _marked(self) -> bool:
        return any(run.get("marks") for run in self.records)

    def _flags(self, *runs: Record) -> Row:
        """Return what a reader must know before comparing these runs of one cell with others."""
        complete = self.cells[tuple(runs[0][name] for name in COLUMNS)].complete
        if self._marked:
            return {"complete": complete, "marks": _marks(runs)}
        return {"complete": complete}

    def _find_all(self, column: str, texts: list[Any]) -> list[str]:
        """Return the study's names for those of `texts` that it has, and warn if it has none."""
        column, found = _column(column, COLUMNS), []
        for text in texts:
            with suppress(ValueError):
                found.append(self.find(column, text))
        if texts and not found:
            known = ", ".join(self.study[f"{column}s"])
            message = f"nothing is selected: the {column}s are {known}, not {texts}"
            warnings.warn(message, stacklevel=3)
        return found

    def _baseline(self, text: str | None) -> str:
        agents = self.names("agent")
        if text is None:
            choices = self.study.get("baseline"), "mgd", *agents
            return next((name for name in choices if name in agents), "")
        with suppress(ValueError):
            text = self.find("agent", text)
        return checks.choice("baseline", text, agents)

    def _one_run(self, given: dict[str, Any]) -> Record:
        """Return the one run that has the given values. None stands for any value."""
        runs = [*self.records, *self.failures]
        for column, value in given.items():
            if value is None:
                continue
            if column in COLUMNS:
                value = self.find(column, value)
            kept = [run for run in runs if run[column] == value]
            if not kept:
                raise ValueError(f"no run has {column} {value!r}; {_choices(runs, [column])}")
            runs = kept
        if len(runs) != 1:
            undecided = [column for column in given if len({run[column] for run in runs}) > 1]
            raise ValueError(f"{len(runs)} runs fit; {_choices(runs, undecided)}")
        if runs[0] in self.failures:
            raise ValueError(f"that run failed: {runs[0]['error']}")
        return runs[0]


def _column(text: str, known: Collection[str]) -> str:
    """Check the name of a column. In tables of `multileave`, `method` stands for `agent`."""
    return checks.choice("a column", "agent" if text == "method" else text, known)


def _choices(runs: list[Record], columns: Iterable[str]) -> str:
    values = {column: dict.fromkeys(str(run[column]) for run in runs) for column in columns}
    choices = [f"{column} from {', '.join(names)}" for column, names in values.items()]
    return "choose " + " and ".join(choices) if runs else "there are none"


def _marks(runs: Iterable[Record]) -> str:
    return "; ".join(dict.fromkeys(mark for run in runs for mark in run.get("marks", ())))
