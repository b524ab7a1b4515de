"""What a reader must be told about the runs: which intervals they give, and which are missing."""

from collections import defaultdict
from collections.abc import Iterable

from ol2r_env.experiments import statistics
from ol2r_env.experiments.cells import COLUMNS, Cell
from ol2r_env.report.table import INCOMPLETE, Table
from ol2r_env.report.view import View

GENERATED = "This data is generated. Its scores are not benchmark results."
_ERROR_LENGTH = 200


def count(numbers: Iterable[int], noun: str = "run") -> str:
    low, *_, high = sorted(2 * list(numbers) or [0, 0])
    return (f"{low:,}" if low == high else f"{low:,} to {high:,}") + f" {noun}" + "s" * (high != 1)


def interval_kinds(cells: Iterable[Cell]) -> set[str]:
    return {statistics.interval_kind(cell.folds) for cell in cells if cell.runs}


def intervals(cells: Iterable[Cell]) -> str:
    """A description of the intervals that these cells really have."""
    kinds = interval_kinds(cells)
    mixed = len(kinds) > 1
    texts = {
        statistics.POOLED: ("Where a fold has several runs, intervals" if mixed else "Intervals")
        + " are 95% Student intervals of the mean, with the variance pooled within folds. They "
        "cover the randomness of queries, clicks and agents on this data, not that of drawing new "
        "data.",
        statistics.PLAIN: ("Where there is" if mixed else "As there is")
        + " one run on each fold, intervals are plain 95% Student intervals of the mean across "
        "folds. They include the differences between folds, and so tend to be wide.",
        statistics.NO_INTERVAL: "A single run has no interval.",
    }
    return " ".join(text for kind, text in texts.items() if kind in kinds)


def incomplete(view: View) -> list[str]:
    """The footnote to the cells of one data set that lack runs, if any do."""
    lacking = defaultdict(list)
    for cell in view.cells:
        if not cell.complete:
            lacking[cell.agent].append(cell)
    if not lacking:
        return []
    parts = []
    for agent in (agent for agent in view.listed("agent") if agent in lacking):
        cells = lacking[agent]
        failed = sum(cell.failed for cell in cells)
        has = count(len(cell.runs) for cell in cells)
        parts.append(
            f"{view.names['agent'][agent]} has {has}"
            + f" ({failed:,} failed in all)" * bool(failed)
        )
    return [
        f"{INCOMPLETE} Incomplete, and not comparable with the other cells. "
        f"Of {count([view.cells[0].expected])} in a full cell, {'; '.join(parts)}."
    ]


def notices(view: View) -> list[str]:
    """What is wrong with the results as a whole."""
    results, texts = view.results, []
    if not results.records:
        texts.append("No run has finished.")
    if failed := len(results.failures):
        texts.append(f"{count([failed])} failed and {'is' if failed == 1 else 'are'} left out.")
    if hidden := len(view.whole.failures) - failed:
        texts.append(f"Outside this selection, {count([hidden])} failed; see failures.csv.")
    if results.cells and not results.selected:
        absent = [n for c in COLUMNS for i, n in view.names[c].items() if i not in view.listed(c)]
        if absent:
            texts.append(f"Asked for, but without any run so far: {', '.join(absent)}.")
    return texts


def failure_table(view: View) -> Table | None:
    """The failures, with a row for each agent, data set and type of error."""
    groups = defaultdict(list)
    for run in view.results.failures:
        groups[run["agent"], run["dataset"], run["error"].partition(":")[0]].append(run)
    rows = []
    for (agent, dataset, _), runs in groups.items():
        error = " ".join(runs[0]["error"].split())
        error = error[:_ERROR_LENGTH] + "..." * (len(error) > _ERROR_LENGTH)
        names = view.names["agent"][agent], view.names["dataset"][dataset]
        rows.append([*names, f"{len(runs):,}", error])
    header = [view.subject, "Data set", "Failed", "First error"]
    caption = "Runs that failed, and are in no mean"
    return Table(caption, header, rows, "failures", keys=2, prose=True) if rows else None
