"""The sections of `ol2r reproduce`, one for each of the paper's studies."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ol2r_env.experiments.analysis.cells import Cell
from ol2r_env.experiments.request import paper
from ol2r_env.experiments.request.paper import STUDIES, Study
from ol2r_env.report import notes, styles
from ol2r_env.report.charts import Chart, Line, Panel, curve_chart
from ol2r_env.report.scores import Section, estimate, score_section, score_table
from ol2r_env.report.table import Number, Table
from ol2r_env.report.view import View

_RATES = {"null_space_win_rate": "null-space", "uniform_win_rate": "uniform"}


def study_sections(view: View, dataset: str) -> Iterator[Section]:
    """Yield a section for each study whose agents are all there, and one for any other runs."""
    shown = set()
    for key, study in STUDIES.items():
        own = view.select(user=study.users, agent=study.agents)
        if set(own.listed("agent")) == set(study.agents):
            order = {agent: view.names["agent"][agent] for agent in study.agents}
            shown |= set(own.results.cells)
            yield _section(replace(own, names=own.names | {"agent": order}), key, study, dataset)
    if rest := {agent for *_, agent in set(view.results.cells) - shown}:
        own, stem = view.select(agent=rest), f"{dataset}-other"
        section = score_section(own, f"{view.dataset(dataset)}: Other runs", stem)
        section.texts.insert(0, "These runs belong to no study that has all its agents here.")
        if own.results.records:
            section.charts.append(curve_chart(own, "offline", f"{stem}-offline"))
        yield section


def _section(view: View, key: str, study: Study, dataset: str) -> Section:
    stem, title = f"{dataset}-{key}", f"{view.dataset(dataset)}: {study.title}"
    if view.baseline not in study.agents:
        view = replace(view, baseline=None)
    section = score_section(view, title, stem, study.baseline)
    section.texts.insert(0, study.text)
    if not view.results.records:
        return section
    if key == "main" and dataset in paper.DATASETS and view.protocol.steps == 1000:
        tables = zip(section.tables, view.results.metrics, strict=True)
        section.tables = [_beside_paper(view, table, metric, dataset) for table, metric in tables]
    if key == "cosine":
        learners = view.select(agent=set(study.agents) - {"lambdarank"})
        if learners.results.records:
            section.tables.append(score_table(learners, "cosine", stem))
            section.charts.append(curve_chart(learners, "cosine", stem))
    elif key == "selection":
        cells = [view.results.cells[dataset, study.users[0], agent] for agent in study.agents]
        section.tables.insert(0, _selection_table(view, study, cells, stem))
        section.charts.append(_selection_chart(view, study, cells, stem))
    elif study.setting:
        section.charts.append(_sweep_chart(view, study, dataset, stem))
    else:
        for column in ("offline", "offline_std", "online") if key == "main" else ("offline",):
            section.charts.append(curve_chart(view, column, f"{stem}-{column}"))
    return section


def _beside_paper(view: View, table: Table, metric: str, dataset: str) -> Table:
    users, digits = view.listed("user"), view.metric(metric).digits
    rows = []
    for agent, (name, *ours) in zip(view.listed("agent"), table.rows, strict=True):
        theirs = [f"{paper.published(metric, dataset, user, agent):.{digits}f}" for user in users]
        rows.append([name, *(cell for pair in zip(ours, theirs, strict=True) for cell in pair)])
    header = ["Agent", *(cell for user in users for cell in (view.user(user), "paper"))]
    return replace(table, header=header, rows=rows)


def _selection_table(view: View, study: Study, cells: list[Cell], label: str) -> Table:
    rows = []
    for cell, count in zip(cells, study.values, strict=True):
        rates = [estimate(cell, rate, 3) for rate in _RATES]
        null_space, uniform = map(cell.scores(()).get, _RATES)
        ratio: str | Number = "-"
        if null_space and uniform and isinstance(rates[0], Number):
            ratio = Number(f"{null_space / uniform:.2f}", marks=rates[0].marks)
        rows.append([str(count), *rates, ratio, estimate(cell, "online", 1)])
    return Table(
        "Win rates per candidate and their selection ratio: "
        + notes.describe_means(view, "± 95% interval"),
        ["Null-space candidates", "Null-space win rate", "Uniform win rate", "Ratio", "Online"],
        rows,
        label,
        notes.incomplete(view),
    )


def _selection_chart(view: View, study: Study, cells: list[Cell], name: str) -> Chart:
    rates = [_line(f"{kind} candidates", study, cells, rate) for rate, kind in _RATES.items()]
    online, xlabel = _line("online score", study, cells, "online"), "Null-space candidates, of 4"
    panels = [
        Panel("", xlabel, "Win rate per candidate", rates),
        Panel("", xlabel, view.metric("online").axis(view.protocol), [online]),
    ]
    return _chart(view, name, "Win rates and the online score", study, panels)


def _sweep_chart(view: View, study: Study, dataset: str, name: str) -> Chart:
    panels = []
    for metric in view.results.metrics:
        panels.append(Panel("", str(study.setting), view.metric(metric).axis(view.protocol), []))
        for user in view.listed("user"):
            cells = [view.results.cells.get((dataset, user, agent)) for agent in study.agents]
            panels[-1].lines.append(_line(view.user(user), study, cells, metric))
    return _chart(view, name, "The final scores", study, panels)


def _chart(view: View, name: str, what: str, study: Study, panels: list[Panel]) -> Chart:
    names = dict.fromkeys(line.name for panel in panels for line in panel.lines)
    caption = f"{what} against {study.setting}: {notes.describe_means(view, 'and 95% band')}."
    legend = dict(zip(names, styles.PLAIN, strict=False))
    return Chart(name, " ".join([caption, *notes.incomplete(view)]), panels, legend, curves=False)


def _line(name: str, study: Study, cells: list[Cell] | list[Cell | None], column: str) -> Line:
    rows = [cell.scores(("online", "offline")) if cell else {} for cell in cells]
    mean, half = ([row.get(c, math.nan) for row in rows] for c in (column, f"{column}_ci"))
    marked = [i for i, cell in enumerate(cells) if cell and column in rows[i] and not cell.complete]
    return Line(name, list(study.values), mean, half, marked)
