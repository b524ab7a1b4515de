"""The tables of one data set: its scores, their tests, and the grid of `tune`."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ol2r_env.experiments.analysis.cells import Cell, Row, diagnostics
from ol2r_env.experiments.running.meters import ByTurn
from ol2r_env.report import notes
from ol2r_env.report.charts import Chart, Picture
from ol2r_env.report.table import BETTER, INCOMPLETE, WORSE, Number, Table
from ol2r_env.report.view import View

_CLAIMS = {
    "run": "which is a claim about these queries only",
    "fold": "with each fold as one observation",
}
_TURN_STEPS = 5  # A table has room for the first turn and this many more. runs.csv has them all.


@dataclass
class Section:
    """A part of the report. `details` are tables that the page folds away, under their headings."""

    title: str
    texts: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    details: dict[str, list[Table]] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)  # These stand before the tables.

    @property
    def all_tables(self) -> list[Table]:
        """The tables, with those that are folded away."""
        return [*self.tables, *(table for tables in self.details.values() for table in tables)]


def score_section(view: View, title: str, stem: str, baseline: str | None = None) -> Section:
    """Return a table for each metric, with the tests. `baseline` stands in if the view has none."""
    results, section = view.results, Section(title)
    baseline = view.baseline or baseline
    tests: dict[str, list[Row]] = {"run": [], "fold": []}
    if baseline is None or baseline in results.names("agent"):
        tests = {unit: results.tests(baseline, unit) for unit in tests}
    else:
        name = view.names["agent"].get(baseline, baseline)
        section.texts.append(f"There are no tests, as the baseline, {name}, has no runs here.")
    for metric in results.metrics:
        section.tables.append(score_table(view, metric, f"{stem}-{metric}", tests[view.unit]))
    if tests["run"]:
        section.details["Paired tests"] = [test_table(view, tests["run"], f"{stem}-tests", "run")]
    # With one run on each fold, both tests are the same.
    if tests["fold"] != tests["run"] and any(test["pairs"] > 1 for test in tests["fold"]):
        by_fold = test_table(view, tests["fold"], f"{stem}-tests-by-fold", "fold")
        section.details["Paired tests"].append(by_fold)
    return section


def score_table(
    view: View, metric: str, label: str = "", tests: list[Row] | None = None, plain: bool = False
) -> Table:
    """Return the table of agents by users, with the significant differences in `tests` marked.

    A `plain` table is for the terminal: it has deviations, and nothing in bold.
    """
    (dataset,), agents, users = map(view.listed, ("dataset", "agent", "user"))
    about = view.metric(metric)
    marks = {
        (test["agent"], test["user"]): BETTER if about.sign * test["difference"] > 0 else WORSE
        for test in tests or []
        if test["metric"] == metric and test["p_holm"] < 0.05
    }
    columns = []
    for user in users:
        cells = {agent: view.results.cells.get((dataset, user, agent)) for agent in agents}
        column = {a: estimate(cell, metric, about.digits, plain) for a, cell in cells.items()}
        for agent, number in column.items():
            if isinstance(number, Number):
                column[agent] = replace(number, marks=marks.get((agent, user), "") + number.marks)
        rivals = [a for a, cell in cells.items() if cell and cell.complete and not cell.saw_labels]
        columns.append(embolden(column, [] if plain else rivals, about.sign))
    rows = [[view.agent(agent), *(column[agent] for column in columns)] for agent in agents]

    interval = "± 95% interval (deviation)" if plain else "± 95% interval"
    caption = f"{about.caption(view.protocol)} after {view.protocol.steps:,} queries: "
    caption += notes.describe_means(view, interval)
    if about.less_is_better:
        caption += "; less is better"
    if any(isinstance(cell, Number) and cell.best for row in rows for cell in row):
        caption += f"; {_the_best(view.cells)} is in bold"
    if tests and any(not math.isnan(test["p"]) for test in tests):
        baseline = view.names["agent"][tests[0]["baseline"]]
        caption += f"; {BETTER} better and {WORSE} worse than {baseline} at corrected p < 0.05, "
        caption += _CLAIMS[view.unit]
    header = [view.subject.lower() if plain else view.subject, *map(view.user, users)]
    return Table(caption, header, rows, label, notes.incomplete(view) + notes.ridge(view))


def test_table(view: View, tests: list[Row], label: str, unit: str) -> Table:
    """Return a row for each agent and user, with each metric's difference and corrected p."""
    rows: dict[tuple[str, str], list[str | Number]] = {}
    for test in tests:
        pairs = Number(str(test["pairs"]), marks="" if test["complete"] else INCOMPLETE)
        difference = Number(f"{test['difference']:+.{view.metric(test['metric']).digits}f}")
        row = rows.setdefault((test["agent"], test["user"]), [pairs])
        row += [difference, p_value(test["p_holm"])]
    keys = [(a, u) for u in view.listed("user") for a in view.listed("agent") if (a, u) in rows]
    done = sum(not math.isnan(test["p"]) for test in tests)
    header = [view.subject, "User", "Pairs" if unit == "run" else "Folds"]
    for metric in view.results.metrics:
        header += [f"{notes.heading(metric)} difference", "p"]
    footnotes = []
    if not all(test["complete"] for test in tests):
        footnotes.append(
            f"{INCOMPLETE} One of the two agents lacks runs; the test uses those that both have."
        )
    caption = f"Paired t-tests against {view.names['agent'][tests[0]['baseline']]}, "
    if unit == "fold":
        caption += f"{_CLAIMS[unit]}, "
    caption += f"Holm-corrected for {notes.count(done, 'comparison')}"
    body = [[view.agent(agent), view.user(user), *rows[agent, user]] for agent, user in keys]
    return Table(caption, header, body, label, footnotes, keys=2)


def turn_tables(view: View) -> list[Table]:
    """Return a table for each user, with the score at each turn of a search session."""
    if not (view.protocol.sessions and view.results.records):
        return []
    last = min(view.protocol.sessions, view.protocol.steps) - 1
    turns = sorted({round(last * step / _TURN_STEPS) for step in range(_TURN_STEPS + 1)})
    (dataset,), tables = view.listed("dataset"), []
    for user in view.listed("user"):
        rows = []
        for agent in view.listed("agent"):
            cell = view.results.cells.get((dataset, user, agent))
            rows.append([view.agent(agent), *(estimate(cell, ByTurn.column(t), 3) for t in turns)])
        caption = (
            f"NDCG@{view.protocol.cutoff} of the lists shown to the user {view.user(user)}, by the "
            "turn, which counts the earlier queries of the search session: "
            f"{notes.describe_means(view, '± 95% interval')}"
        )
        header = [view.subject, *(f"Turn {turn}" for turn in turns)]
        tables.append(
            Table(caption, header, rows, f"{dataset}-turns-{user}", notes.incomplete(view))
        )
    return tables


def grid_tables(view: View) -> list[Table]:
    """Return a table for each user, with each combination's score in the trials of each fold."""
    numbers: dict[str, dict[tuple[str, str], dict[int, Number]]] = defaultdict(dict)
    for row in view.results.grid():
        digits = view.metric(view.protocol.tuned_for).digits + 1
        text = "failed" if row["validation"] is None else f"{row['validation']:.{digits}f}"
        number = Number(text, marks="*" if row["chosen"] else "", best=row["chosen"])
        numbers[row["user"]].setdefault((row["agent"], row["settings"]), {})[row["fold"]] = number
    if view.protocol.tuned_for == "offline":
        score = f"mean NDCG@{view.protocol.cutoff} on each fold's validation split"
    else:
        score = f"the mean {view.protocol.tuned_for} score of each fold's trials, on other seeds"
    tables = []
    for user in view.listed("user"):
        if user not in numbers:
            continue
        (dataset,), own = view.listed("dataset"), numbers[user]
        folds = sorted({fold for by_fold in own.values() for fold in by_fold})
        rows = [
            [view.agent(agent), settings or "-", *(by_fold.get(fold, "-") for fold in folds)]
            for agent in view.listed("agent")
            for (owner, settings), by_fold in own.items()
            if owner == agent
        ]
        caption = (
            f"The grid under the user {view.user(user)}: {score}; "
            "* is the choice that was scored on test"
        )
        header = ["Agent", "Settings", *(f"Fold {fold}" for fold in folds)]
        tables.append(Table(caption, header, rows, f"{dataset}-grid-{user}", keys=2))
    return tables


def estimate(cell: Cell | None, column: str, digits: int, deviation: bool = False) -> str | Number:
    """Return a cell's final score, diagnostic or last point of a curve, with its 95% interval."""
    if cell is None:
        return "-"
    if not cell.runs:
        return Number("failed", marks=INCOMPLETE)
    values = [_final(run, column) for run in cell.runs]
    if None in values:
        return "-"
    mean, spread, half = cell.estimate(column, values).values()
    interval = ""
    if len(values) > 1:
        interval = f"± {half:.{digits}f}"
        if deviation:
            interval += f" ({spread:.{digits}f})"
    return Number(f"{mean:.{digits}f}", interval, "" if cell.complete else INCOMPLETE)


def embolden(
    column: Mapping[Any, str | Number], rivals: list[Any], sign: int = 1
) -> dict[Any, Any]:
    """Mark the best of `rivals` in a column, as printed. It takes two for one to be best."""
    marked: dict[Any, Any] = dict(column)
    values = {
        key: sign * float(marked[key].value) for key in rivals if isinstance(marked[key], Number)
    }
    values = {key: value for key, value in values.items() if not math.isnan(value)}
    for key, value in values.items():
        if len(values) > 1 and value == max(values.values()):
            marked[key] = replace(marked[key], best=True)
    return marked


def p_value(p: float) -> str:
    """Return a p-value as a table prints it."""
    if math.isnan(p):
        return "-"
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def _final(run: Row, column: str) -> float | None:
    if column in run:
        return run[column]
    if column in run["curves"]:
        return run["curves"][column][-1]
    return diagnostics(run).get(column)


def _the_best(cells: list[Cell]) -> str:
    text = "the best"
    if not all(cell.complete for cell in cells):
        text += " complete result"
    if any(cell.saw_labels for cell in cells):
        text += " without supervision"
    return text
