"""What a reader must be told about the runs: which intervals they give, and which are missing."""

from collections import defaultdict
from collections.abc import Iterable

from ol2r_env import registry
from ol2r_env.experiments.analysis import statistics
from ol2r_env.experiments.analysis.cells import COLUMNS, Cell
from ol2r_env.experiments.storage.study_file import brief
from ol2r_env.report.table import INCOMPLETE, Table
from ol2r_env.report.view import View

GENERATED = "This data is generated. Its scores are not benchmark results."
_ERROR_LENGTH = 200


def count(numbers: int | Iterable[int], noun: str = "run") -> str:
    """Return a number or a range with its noun, as in "1 run" or "3 to 5 runs"."""
    listed = [numbers] if isinstance(numbers, int) else list(numbers)
    low, high = min(listed, default=0), max(listed, default=0)
    amount = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return f"{amount} {noun}" if high == 1 else f"{amount} {noun}s"


def heading(metric: str) -> str:
    """Return a metric's name as the start of a column's heading."""
    return metric.upper() if metric in ("err", "mrr", "map") else metric[:1].upper() + metric[1:]


def describe_means(view: View, interval: str) -> str:
    """Say over how many runs the means are, and which kind of `interval` they have."""
    kinds = interval_kinds(view.cells)
    if not kinds:
        return "no run has finished"
    if kinds == {statistics.NO_INTERVAL}:
        return "1 run, so no interval"
    text = f"mean {interval} of {count(len(cell.runs) for cell in view.cells if cell.runs)}"
    if statistics.PLAIN not in kinds:
        return text
    if len(kinds) == 1:
        return text + ", one on each fold, so the interval is across folds"
    return text + "; with one run on each fold, the interval is across folds"


def interval_kinds(cells: Iterable[Cell]) -> set[str]:
    """Return the kinds of interval that these cells have."""
    return {statistics.interval_kind(cell.folds) for cell in cells if cell.runs}


def intervals(cells: Iterable[Cell]) -> str:
    """Describe the intervals that these cells really have."""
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
    """Return the footnote to the cells of one data set that lack runs, if any do."""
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
        text = f"{view.names['agent'][agent]} has {count(len(cell.runs) for cell in cells)}"
        parts.append(f"{text} ({failed:,} failed in all)" if failed else text)
    return [
        f"{INCOMPLETE} Incomplete, and not comparable with the other cells. "
        f"Of {count(view.cells[0].expected)} in a full cell, {'; '.join(parts)}."
    ]


def ridge(view: View) -> list[str]:
    """Return the footnote to the learners that are simpler than in their papers, if any."""
    specs, names = view.results.study.get("specs", {}), []
    for agent in view.listed("agent"):
        entry = registry.AGENTS.get(specs.get(agent, agent).partition("(")[0])
        if entry and entry.title.endswith("(ridge)"):
            names.append(view.names["agent"][agent])
    if not names:
        return []
    return [
        f"Ridge regressions, where the papers train ranking SVMs or networks: {', '.join(names)}."
    ]


def notices(view: View) -> list[str]:
    """Say what is wrong with the results as a whole."""
    results, texts = view.results, []
    if not results.records:
        texts.append("No run has finished.")
    if failed := len(results.failures):
        texts.append(f"{count(failed)} failed and {'is' if failed == 1 else 'are'} left out.")
    if hidden := len(view.whole.failures) - failed:
        texts.append(f"Outside this selection, {count(hidden)} failed; see failures.csv.")
    if results.cells and not results.selected:
        # A benchmark leaves out an agent that can do none of its tasks, and no run is to come.
        tasks, reasons = set(results.study["datasets"]), results.study.get("unsuited", {})
        unsuited = {("agent", agent) for agent in reasons if tasks <= set(reasons[agent])}
        absent = [
            name
            for column in COLUMNS
            for id_, name in view.names[column].items()
            if id_ not in view.listed(column) and (column, id_) not in unsuited
        ]
        if absent:
            texts.append(f"Asked for, but without any run so far: {', '.join(absent)}.")
    return texts


def failure_table(view: View) -> Table | None:
    """Return the failures, with a row for each agent, data set and type of error."""
    groups = defaultdict(list)
    for run in view.results.failures:
        groups[run["agent"], run["dataset"], run["error"].partition(":")[0]].append(run)
    rows = []
    for (agent, dataset, _), runs in groups.items():
        error = " ".join(runs[0]["error"].split())
        if len(error) > _ERROR_LENGTH:
            error = error[:_ERROR_LENGTH] + "..."
        names = view.names["agent"][agent], view.names["dataset"][dataset]
        rows.append([*names, f"{len(runs):,}", error])
    header = [view.subject, "Data set", "Failed", "First error"]
    caption = "Runs that failed, and are in no mean"
    return Table(caption, header, rows, "failures", keys=2, prose=True) if rows else None


def settings(view: View) -> str:
    """List the settings of the study, less those that hold nothing."""
    stored = view.results.study["protocol"]
    shown = {name: value for name, value in stored.items() if value not in (None, [], {}, ())}
    if not view.protocol.kind.tunes:
        shown.pop("tuned_for", None)
    if "metrics" in shown:
        shown["metrics"] = " and ".join(shown["metrics"])
    return ", ".join(f"{name} = {brief(value)}" for name, value in shown.items())


def version(revision: str | None) -> str:
    """Return what to print after the spec of an agent: its version, if it is built in."""
    if revision and revision.startswith("v"):
        return f", version {revision[1:].partition('-')[0]}"
    return ""


def about_data(view: View, dataset: str) -> list[str]:
    """Return what a reader must know of one data set before reading its scores."""
    facts, texts = view.results.study["datasets"][dataset], []
    if facts["generated"]:
        texts.append(GENERATED)
    if facts.get("unjudged"):
        texts.append(
            f"{facts['unjudged']:.1%} of its pooled documents are unjudged and count as "
            "irrelevant, which works against a system that took no part in the judging."
        )
    return [*texts, *facts.get("caveats", ())]


def change_lines(view: View) -> list[str]:
    """Return the sentence that explains the lines with which a figure marks the changes."""
    changes = _changes(view)
    return [f"A vertical line marks each change: {changes}."] if changes else []


def task(view: View) -> list[str]:
    """Say how the task differs from the plain one, so that no table is read as if it were that."""
    protocol, stored, texts = view.protocol, view.results.study["protocol"], []
    if protocol.traffic != "uniform":
        named = isinstance(protocol.traffic, str)
        texts.append(f"The traffic is {protocol.traffic if named else 'weighted by query'}.")
    if protocol.changes:
        texts.append(f"The task changes: {_changes(view)}.")
    if protocol.sessions:
        texts.append(
            f"A user asks {protocol.sessions} queries in a row, with one hidden intent. Offline "
            "scores are means over the intents, of a ranker that gets no history. Supervised "
            "agents and warm starts know only the first intent."
        )
    if protocol.delay:
        texts.append(f"Clicks reach the agents in batches of {count(protocol.delay, 'list')}.")
    if protocol.reward not in ("first_click", "clicks"):
        texts.append(f"The reward is {_without_hash(stored['reward'])}.")
    if stored.get("wrappers"):
        texts.append(f"The wrappers are {' and '.join(map(_without_hash, stored['wrappers']))}.")
    if warning := protocol.discount_warning():
        texts.append(warning)
    return texts


def _changes(view: View) -> str:
    parts = []
    for start, change in (view.protocol.changes or {}).items():
        values = [f"{name} = {brief(_without_hash(value))}" for name, value in change.items()]
        parts.append(f"after {start:,} queries, {' and '.join(values)}")
    return "; ".join(parts)


def _without_hash(value: object) -> str:
    return str(value).partition(" #")[0]
