"""The summary over several data sets."""

from dataclasses import replace

from ol2r_env.experiments.analysis import normalized_scores, statistics
from ol2r_env.experiments.analysis.cells import Row
from ol2r_env.experiments.analysis.normalized_scores import Scale
from ol2r_env.report.notes import heading
from ol2r_env.report.scores import embolden
from ol2r_env.report.table import INCOMPLETE, Number, Table
from ol2r_env.report.view import View

TITLE = "All data sets"


def wanted(view: View) -> bool:
    """Return whether the report has this summary."""
    return view.protocol.kind.has_overall and len(view.listed("dataset")) > 1


def scales(view: View) -> list[Scale]:
    """Return the scales. They come from the whole folder, so the anchors need not be shown."""
    folds = {run["fold"] for run in view.results.records}
    whole = view.whole.select(dataset=view.listed("dataset"), user=view.listed("user"), fold=folds)
    return normalized_scores.scales(whole.cells.values(), whole.protocol.scored, whole.study)


def overall_table(view: View, found: list[Scale], bold: bool = True) -> Table | None:
    """Return each agent's mean shares with their intervals, and its runs below random."""
    rows = {scale.metric: _rows(view, scale) for scale in found if scale.ends}
    every = [row for own in rows.values() for row in own.values()]
    if not every:
        return None
    agents = _agents(view, found[0])
    header, columns = ["Agent"], []
    for metric, own in rows.items():
        header += [f"{heading(metric)} share", "Below random"]
        columns += [
            _column(view, own, agents, bold),
            {a: _below(own[a]) if a in own else _absent(view, a) for a in agents},
        ]
    kinds = {row["interval"] for row in every}
    used = [d for d in view.listed("dataset") if any(d == t[0] for s in found for t in s.ends)]
    caption = (
        f"Scores (NDCG@{view.protocol.cutoff}) as a share of the way from random (0) to "
        f"LambdaRank (1): the mean over users and data sets ({'; '.join(map(view.dataset, used))})"
    )
    if kinds != {statistics.NO_INTERVAL}:
        caption += ", with its 95% stratified bootstrap interval"
    caption += "; and the share of runs that end below random"
    notes = normalized_scores.problems(found) + _incomplete(columns)
    if statistics.PLAIN in kinds:
        notes.append("Where a fold has one run, runs are resampled across its data set's folds.")
    if statistics.NO_INTERVAL in kinds:
        notes.append("An interval needs two runs on each data set.")
    body = [[view.agent(agent), *(column[agent] for column in columns)] for agent in agents]
    return Table(caption, header, body, "overall", notes)


def dataset_table(view: View, scale: Scale) -> Table:
    """Return the shares that `overall_table` averages."""
    datasets, agents = view.listed("dataset"), _agents(view, scale)
    columns = []
    for dataset in datasets:
        own = view.select(dataset=dataset)
        rows = _rows(own, scale).items()
        bare = {agent: row | {"interval": statistics.NO_INTERVAL} for agent, row in rows}
        columns.append(_column(own, bare, agents, True))
    return Table(
        f"{view.metric(scale.metric).caption(view.protocol)} as a share of the way from random to "
        "LambdaRank: the mean over users",
        ["Agent", *map(view.dataset, datasets)],
        [[view.agent(agent), *(column[agent] for column in columns)] for agent in agents],
        f"overall-{scale.metric}",
        _incomplete(columns),
    )


def _agents(view: View, scale: Scale) -> list[str]:
    return [agent for agent in view.listed("agent") if agent not in scale.anchors]


def _rows(view: View, scale: Scale) -> dict[str, Row]:
    return {row["agent"]: row for row in scale.rows(view.results.records, view.results.failures)}


def _column(
    view: View, rows: dict[str, Row], agents: list[str], bold: bool
) -> dict[str, str | Number]:
    column = {a: _share(rows[a]) if a in rows else _absent(view, a) for a in agents}
    supervised = {cell.agent for cell in view.cells if cell.saw_labels}
    rivals = [a for a, row in rows.items() if bold and row["complete"] and a not in supervised]
    return embolden(column, rivals)


def _share(row: Row) -> Number:
    number = Number(f"{row['share']:.2f}", marks="" if row["complete"] else INCOMPLETE)
    if row["interval"] == statistics.NO_INTERVAL:
        return number
    return replace(number, interval=f"[{row['low']:.2f}, {row['high']:.2f}]")


def _below(row: Row) -> Number:
    text = "< 0.1%" if 0 < row["below_random"] < 0.001 else f"{row['below_random']:.1%}"
    return Number(text, marks="" if row["complete"] else INCOMPLETE)


def _absent(view: View, agent: str) -> str | Number:
    cells = [cell for cell in view.cells if cell.agent == agent]
    if cells and not any(cell.runs for cell in cells):
        return Number("failed", marks=INCOMPLETE)
    return "-"


def _incomplete(columns: list[dict[str, str | Number]]) -> list[str]:
    cells = [cell for column in columns for cell in column.values()]
    if not any(isinstance(cell, Number) and cell.marks for cell in cells):
        return []
    return [
        f"{INCOMPLETE} Incomplete, and not comparable with the other cells: the agent lacks runs "
        "that others have, or has runs on folds that random or lambdarank lacks."
    ]
