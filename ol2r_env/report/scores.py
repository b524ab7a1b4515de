"""The tables of scores and tests for one data set."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ol2r_env.experiments import statistics
from ol2r_env.experiments.cells import Cell, Row
from ol2r_env.report import notes
from ol2r_env.report.table import BETTER, INCOMPLETE, WORSE, Number, Table
from ol2r_env.report.view import View


def estimate(cell: Cell | None, column: str, digits: int, deviation: bool = False) -> str | Number:
    """The cell's final score, diagnostic or last point of a curve, with its 95% interval."""
    if cell is None:
        return "-"
    if not cell.runs:
        return Number("failed", marks=INCOMPLETE)
    values = [final(run, column) for run in cell.runs]
    if None in values:
        return "-"
    mean, spread, half = cell.estimate(column, values).values()
    interval = f"± {half:.{digits}f}" + f" ({spread:.{digits}f})" * deviation
    marks = "" if cell.complete else INCOMPLETE
    return Number(f"{mean:.{digits}f}", interval * (len(values) > 1), marks)


def final(run: Row, column: str) -> float | None:
    last = run["curves"].get(column, [None])[-1]
    return run.get(column, run["diagnostics"].get(column, last))


def embolden(
    column: Mapping[Any, str | Number], rivals: list[Any], sign: int = 1
) -> dict[Any, Any]:
    """Mark the best of `rivals` in a column, as printed. It takes two for one to be best."""
    numbers = {key: cell for key in rivals if isinstance(cell := column[key], Number)}
    values = {key: sign * float(cell.value) for key, cell in numbers.items()}
    values = {key: value for key, value in values.items() if not math.isnan(value)}
    best = [key for key in values if len(values) > 1 and values[key] == max(values.values())]
    return {**column, **{key: replace(numbers[key], best=True) for key in best}}


def score_table(
    view: View, metric: str, label: str = "", tests: list[Row] | None = None, plain: bool = False
) -> Table:
    """Agents by users, with the significant differences in `tests` marked.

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
        rivals = [a for a, cell in cells.items() if cell and cell.complete and not cell.supervised]
        columns.append(embolden(column, [] if plain else rivals, about.sign))
    rows = [[view.agent(agent), *(column[agent] for column in columns)] for agent in agents]

    caption = f"{about.caption} after {view.results.protocol.steps:,} queries: "
    caption += describe_means(view, "± 95% interval" + " (deviation)" * plain)
    if any(isinstance(cell, Number) and cell.best for row in rows for cell in row):
        caption += "; the best" + best_among(view.cells) + " is in bold"
    if tests and any(not math.isnan(test["p"]) for test in tests):
        baseline = view.names["agent"][tests[0]["baseline"]]
        caption += f"; {BETTER} better and {WORSE} worse than {baseline} at corrected p < 0.05"
    header = [view.subject.lower() if plain else view.subject, *map(view.user, users)]
    return Table(caption, header, rows, label, notes.incomplete(view))


def describe_means(view: View, interval: str) -> str:
    kinds = notes.interval_kinds(view.cells)
    if not kinds:
        return "no run has finished"
    if kinds == {statistics.NO_INTERVAL}:
        return "1 run, so no interval"
    text = f"mean {interval} of {notes.count(len(cell.runs) for cell in view.cells if cell.runs)}"
    if statistics.PLAIN not in kinds:
        return text
    if len(kinds) == 1:
        return text + ", one on each fold, so the interval is across folds"
    return text + "; with one run on each fold, the interval is across folds"


def best_among(cells: list[Cell]) -> str:
    complete = " complete result" * any(not cell.complete for cell in cells)
    return complete + " without supervision" * any(cell.supervised for cell in cells)


def test_table(view: View, tests: list[Row], label: str) -> Table:
    rows: dict[tuple[str, str], list[str | Number]] = {}
    for test in tests:
        p, digits = test["p_holm"], view.metric(test["metric"]).digits
        pairs = Number(str(test["pairs"]), marks="" if test["complete"] else INCOMPLETE)
        rows.setdefault((test["agent"], test["user"]), [pairs]).extend(
            [
                Number(f"{test['difference']:+.{digits}f}"),
                "-" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}",
            ]
        )
    keys = [(a, u) for u in view.listed("user") for a in view.listed("agent") if (a, u) in rows]
    done = sum(not math.isnan(test["p"]) for test in tests)
    metrics = [cell for m in view.results.metrics for cell in (f"{m.title()} difference", "p")]
    note = f"{INCOMPLETE} One of the two agents lacks runs; the test uses those that both have."
    return Table(
        f"Paired t-tests against {view.names['agent'][tests[0]['baseline']]}, "
        f"Holm-corrected for {notes.count([done], 'comparison')}",
        [view.subject, "User", "Pairs", *metrics],
        [[view.agent(agent), view.user(user), *rows[agent, user]] for agent, user in keys],
        label,
        [note] * any(not test["complete"] for test in tests),
        keys=2,
    )
