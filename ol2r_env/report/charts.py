"""What a figure shows, whatever its size."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from ol2r_env.experiments.analysis.cells import diagnostics
from ol2r_env.experiments.storage.study_file import checkpoints
from ol2r_env.report import notes
from ol2r_env.report.styles import Style
from ol2r_env.report.table import INCOMPLETE
from ol2r_env.report.view import View


@dataclass
class Line:
    """One line of a panel, with its band."""

    name: str
    x: list[float]
    mean: list[float]
    half: list[float]  # The half-width of the 95% band.
    marked: list[int] = field(default_factory=list)  # The points that get a dagger.


@dataclass
class Panel:
    """One pair of axes in a chart."""

    title: str
    xlabel: str
    ylabel: str
    lines: list[Line]


@dataclass
class Chart:
    """A figure of lines, in one panel or several."""

    name: str  # Its files are named after this.
    caption: str
    panels: list[Panel]
    legend: dict[str, Style]  # The style of each line by its name, even if it is not drawn.
    curves: bool = True  # True for learning curves on shared axes, False if points are settings.
    log_x: bool = False
    changes: list[int] = field(default_factory=list)  # The queries at which the task changes.

    @property
    def footnote(self) -> str:
        marked = any(line.marked for panel in self.panels for line in panel.lines)
        return f"{INCOMPLETE} Incomplete: lacks some of the runs" if marked else ""


@dataclass
class Picture:
    """A figure that is not made of lines. `draw` takes an empty Matplotlib figure and its width."""

    name: str  # Its files are named after this.
    caption: str
    draw: Callable[[Any, float], None]


def curve_chart(view: View, column: str, name: str = "") -> Chart:
    """Return the curves of a metric, or of its deviation: a panel for each data set and user."""
    datasets, users = view.listed("dataset"), view.listed("user")
    diagnosed = diagnostic_names(view)
    axis = curve = column if column in diagnosed else column.removesuffix("_std")
    caption = f"The agent's own diagnostic {curve}"
    if curve not in diagnosed:
        metric = view.metric(curve)
        axis, caption = metric.axis(view.protocol), metric.caption(view.protocol)
    if column != curve:
        runs = notes.count(len(cell.runs) for cell in view.cells if cell.runs)
        caption = f"{axis}: the deviation by the number of queries, over {runs}."
        axis = f"Deviation of {axis.removeprefix('Offline ')}"
    else:
        caption += f" by the number of queries: {notes.describe_means(view, 'and 95% band')}."

    labels = {agent: _label(view, agent) for agent in view.listed("agent")}
    first = 1 if view.log_x else 0  # A logarithmic axis has no place for 0.
    panels = []
    for dataset, user in product(datasets, users):
        keys = [(dataset, user, agent) for agent in labels]
        cells = [view.results.cells[key] for key in keys if key in view.results.cells]
        lines, steps = [], checkpoints(view.results.study, dataset)
        for cell in cells:
            if column in (curves := cell.curves()):
                mean = curves[column][first:]
                half = curves.get(f"{column}_ci", [math.nan] * len(steps))[first:]
                marked = [] if cell.complete else [len(mean) - 1]
                lines.append(Line(labels[cell.agent], [*steps[first:]], mean, half, marked))
        title = view.user(user)
        if len(datasets) > 1:
            title = f"{view.dataset(dataset)}, {title}"
        if cells:
            panels.append(Panel(title, "Queries", axis, lines))
    caption = " ".join([caption, *notes.change_lines(view), *notes.incomplete(view)])
    legend = {label: view.styles[agent] for agent, label in labels.items()}
    return Chart(
        name, caption, panels, legend, log_x=view.log_x, changes=[*(view.protocol.changes or ())]
    )


def diagnostic_names(view: View) -> list[str]:
    """Return the names of the diagnostics of which all the runs of some cell have a curve."""
    names: dict[str, None] = {}
    for cell in view.cells:
        if cell.runs:
            first, *others = (diagnostics(run, "diagnostic_curves") for run in cell.runs)
            names |= dict.fromkeys(name for name in first if all(name in own for own in others))
    return list(names)


def _label(view: View, agent: str) -> str:
    cells = [cell for cell in view.cells if cell.agent == agent]
    if not any(cell.runs for cell in cells):
        return f"{view.agent(agent)} (failed)"
    if not all(cell.complete for cell in cells):
        return f"{view.agent(agent)} {INCOMPLETE}"
    return view.agent(agent)
