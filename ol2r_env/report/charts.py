"""What a figure shows, whatever its size."""

import math
from dataclasses import dataclass, field

from ol2r_env.experiments.cells import Cell
from ol2r_env.report import notes
from ol2r_env.report.scores import describe_means
from ol2r_env.report.styles import Style
from ol2r_env.report.table import INCOMPLETE
from ol2r_env.report.view import View


@dataclass
class Line:
    name: str
    x: list[float]
    mean: list[float]
    half: list[float]  # Of the 95% band.
    marked: list[int] = field(default_factory=list)  # The points that get a dagger.


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str
    lines: list[Line]


@dataclass
class Chart:
    name: str  # Of its files.
    caption: str
    panels: list[Panel]
    legend: dict[str, Style]  # By the names of the lines, some of which may not be drawn.
    curves: bool = True  # Learning curves, on shared axes. Otherwise each point is a setting.
    log_x: bool = False

    @property
    def footnote(self) -> str:
        marked = any(line.marked for panel in self.panels for line in panel.lines)
        return f"{INCOMPLETE} Incomplete: lacks some of the runs" * marked


def curve_chart(view: View, column: str, name: str = "") -> Chart:
    """A panel for each data set and user, and a line for each agent."""
    about, datasets, users = view.metric(column), view.listed("dataset"), view.listed("user")
    labels = {agent: _label(view, agent) for agent in view.listed("agent")}
    steps = view.results.protocol.checkpoints
    first = int(view.log_x)  # A logarithmic axis has no place for 0.
    panels = []
    for dataset, user in ((dataset, user) for dataset in datasets for user in users):
        cells = [cell for a in labels if (cell := view.results.cells.get((dataset, user, a)))]
        lines = []
        for cell in (cell for cell in cells if cell.runs):
            mean, half = (values[first:] for values in _curve(cell, column))
            marked = [] if cell.complete else [len(mean) - 1]
            lines.append(Line(labels[cell.agent], [*steps[first:]], mean, half, marked))
        title = [view.dataset(dataset)] * (len(datasets) > 1) + [view.user(user)]
        if cells:
            panels.append(Panel(", ".join(title), "Queries", about.axis, lines))
    caption = f"{about.caption} by the number of queries"
    if column.endswith("_std"):
        caption += f", over {notes.count(len(cell.runs) for cell in view.cells if cell.runs)}"
    else:
        caption += f": {describe_means(view, 'and 95% band')}"
    caption = " ".join([f"{caption}.", *notes.incomplete(view)])
    legend = {label: view.styles[agent] for agent, label in labels.items()}
    return Chart(name, caption, panels, legend, log_x=view.log_x)


def _curve(cell: Cell, column: str) -> tuple[list[float], list[float]]:
    name = column.removesuffix("_std")
    curves = cell.estimate(name, [run["curves"][name] for run in cell.runs])
    return curves[column], curves.get(f"{column}_ci", [math.nan] * len(curves[column]))


def _label(view: View, agent: str) -> str:
    cells = [cell for cell in view.cells if cell.agent == agent]
    if not any(cell.runs for cell in cells):
        return f"{view.agent(agent)} (failed)"
    return view.agent(agent) + f" {INCOMPLETE}" * any(not cell.complete for cell in cells)
