"""Drawing charts with Matplotlib, at the widths of a two-column paper."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from ol2r_env.experiments.analysis.tables import ResultTables
from ol2r_env.report.charts import Chart, Panel, curve_chart, diagnostic_names
from ol2r_env.report.table import INCOMPLETE
from ol2r_env.report.view import View
from ol2r_env.toolkit import checks

ONE_COLUMN, TWO_COLUMNS = 3.3, 7.0  # In inches, like all lengths here.
_FONT = 8.5
_FAMILY = ["STIXGeneral", "DejaVu Sans"]  # The first suits a paper, and is quick to embed.
_LINE = 1.2 * _FONT / 72
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # Names are the user's text: a $ must not start a formula.
    "text.usetex": False,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "font.family": _FAMILY,
    "font.size": _FONT,
    "axes.titlesize": _FONT + 0.5,
    "axes.titlepad": 4,
    "axes.titley": 1,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.35,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.7,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    **{f"{axis}tick.major.{name}": 2 for axis in "xy" for name in ("size", "pad")},
}


@contextmanager
def style(for_print: bool = True) -> Iterator[None]:
    """Use the style of our figures, or only its safe handling of text."""
    settings = {key: _SETTINGS[key] for key in _SETTINGS if for_print or key.startswith("text.")}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def plot(results: ResultTables, metric: str | None, ax: Any, log_x: bool) -> Any:
    """Draw the learning curves in axes that the caller can go on with. See `Results.plot`."""
    if not results.records:
        first = f"; the first failure is {results.failures[0]['error']}" if results.failures else ""
        raise ValueError(f"there is no finished run to plot{first}")
    names = [*results.records[0]["curves"], *diagnostic_names(View.of(results))]
    curves = [name + kind for name in names for kind in ("", "_std")]
    default = "offline" if "offline" in curves else results.metrics[0]
    column = checks.choice("metric", metric or default, curves)
    chart = curve_chart(replace(View.of(results), log_x=checks.flag("log_x", log_x)), column)
    count = len(chart.panels)
    if ax is None:
        from matplotlib import pyplot

        # The first figure starts a notebook's inline backend, which leaving the style would undo.
        figure = pyplot.figure(dpi=140, layout="none")
        with style():
            axes = [figure.add_subplot(1, count, i + 1) for i in range(count)]
            draw(chart, axes)
            arrange(chart, figure, TWO_COLUMNS if count > 1 else 4.5)
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"these results need {count} axes, one for each data set and user, not "
                f"{len(axes)}; to plot fewer, use select(dataset=..., user=...) first"
            )
        used = [one for one in axes if one.has_data()]
        with style(for_print=False):
            draw(chart, axes)
            legend(chart, axes[0], title=chart.footnote or None, handlelength=3.4)
            for one in used:  # What they held before stays in sight, and in the legend.
                one.autoscale()
                one.legend(title=chart.footnote or None, handlelength=3.4)
    return axes[0] if count == 1 else np.array(axes)


def draw(chart: Chart, axes: Sequence[Any]) -> None:
    """Draw each panel in its axes."""
    for panel, ax in zip(chart.panels, axes, strict=True):
        _panel(chart, panel, ax)
    lines = [line for panel in chart.panels for line in panel.lines]
    means = np.concatenate([line.mean for line in lines])
    if chart.curves and (spread := np.ptp(means)) > 0:
        # The wide bands of a few runs must not squeeze the lines together.
        halves = np.nan_to_num(np.concatenate([line.half for line in lines]))
        low = max((means - halves).min(), means.min() - 0.1 * spread) - 0.04 * spread
        high = min((means + halves).max(), means.max() + 0.1 * spread) + 0.04 * spread
        for ax in axes:
            ax.set_ylim(low, high)


def legend(chart: Chart, parent: Any, wrap: int = 60, **options: Any) -> Any:
    """Add the legend to a figure or to axes."""
    drawn = {line.name for panel in chart.panels for line in panel.lines}
    handles = [
        Line2D([], [], **style.options(), visible=name in drawn)
        for name, style in chart.legend.items()
    ]
    labels = [textwrap.fill(name, wrap) for name in chart.legend]
    # Some versions leave out a label that starts with _, so the texts are set afterwards.
    box = parent.legend(handles, ["-"] * len(handles), **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
    return box


def arrange(chart: Chart, figure: Figure, width: float) -> None:
    """Lay the figure out. Doing so by arithmetic takes a fraction of a layout engine's time."""
    axes, wide = figure.axes, width > ONE_COLUMN
    if wide:
        columns = 4 if len(axes) in (4, 7, 8) or len(axes) > 9 else min(len(axes), 3)
    else:
        columns = 1 if len(axes) < 4 else 2
    rows = math.ceil(len(axes) / columns)
    left, right, below = 0.48, 0.15, 0.34
    gap = 0.24 if chart.curves else 0.62
    panel_width = (width - left - right - gap * (columns - 1)) / columns
    panel_height = min(max(0.8 * panel_width, 1.2), 2.3 if wide else 1.45)
    titles = [textwrap.fill(panel.title, int(panel_width * 17)) for panel in chart.panels]
    above = 0.06 + 1.15 * _LINE * max(len(title.splitlines()) for title in titles)
    between = above + (0.08 if chart.curves else below)
    foot = _legend(chart, figure, width)
    height = foot + below + rows * panel_height + (rows - 1) * between + above
    figure.set_size_inches(width, height)
    for i, (ax, panel) in enumerate(zip(axes, chart.panels, strict=True)):
        row, column = divmod(i, columns)
        x = left + column * (panel_width + gap)
        y = height - above - panel_height - row * (panel_height + between)
        ax.set_position((x / width, y / height, panel_width / width, panel_height / height))
        # Learning curves share their axes, so only the outer panels have labels.
        has_y = not chart.curves or column == 0
        has_x = not chart.curves or i + columns >= len(axes)
        ax.tick_params(labelleft=has_y, labelbottom=has_x)
        ax.set_title(titles[i])
        ax.set(xlabel=panel.xlabel if has_x else "", ylabel=panel.ylabel if has_y else "")
        if chart.curves and not chart.log_x:
            ax.locator_params("x", nbins=5 if panel_width > 1.8 else 2)


def _legend(chart: Chart, figure: Figure, width: float) -> float:
    """Put the legend and the footnote at the bottom, and return their height."""
    figure.legends.clear()
    figure.texts.clear()
    wrap, font = 44, FontProperties(family=_FAMILY, size=_FONT)
    labels = [textwrap.wrap(name, wrap) or [""] for name in chart.legend]
    widths = [
        max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)
        for lines in labels
    ]
    for rows in range(1, len(labels) + 1):
        columns = np.array_split(np.arange(len(labels)), math.ceil(len(labels) / rows))
        if sum(max(widths[i] for i in column) + 4.9 * _FONT for column in columns) <= 72 * width:
            break
    foot = _LINE + 0.06 if chart.footnote else 0
    inches = figure.dpi_scale_trans
    if chart.footnote:
        figure.text(width / 2, 0.04, chart.footnote, ha="center", transform=inches)
    place = {"bbox_to_anchor": (width / 2, foot), "bbox_transform": inches, "borderaxespad": 0}
    box = legend(chart, figure, wrap, loc="lower center", ncols=len(columns), **place)
    return foot + box.get_window_extent().height / figure.dpi + 0.03


def _panel(chart: Chart, panel: Panel, ax: Any) -> None:
    if chart.log_x:
        ax.set_xscale("log")
    for query in chart.changes:
        ax.axvline(query, color="#555555", linewidth=0.7, linestyle=(0, (2, 2)), zorder=1.5)
    names = list(chart.legend)
    for line in panel.lines:
        options = chart.legend[line.name].options()
        mean, half = np.array(line.mean), np.array(line.half)
        ax.fill_between(line.x, mean - half, mean + half, color=options["color"], alpha=0.11, lw=0)
        if chart.curves:
            options["markevery"] = _marker_points(
                line.x, names.index(line.name) / len(names), chart.log_x
            )
        ax.plot(line.x, mean, label=line.name, **options)
        for i in line.marked:
            place = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
            ax.annotate(INCOMPLETE, (line.x[i], mean[i]), **place)
    ax.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel)
    ax.locator_params("y", nbins=6, steps=[1, 2, 5, 10])
    x = sorted({x for other in chart.panels for line in other.lines for x in line.x})
    if chart.curves:
        ax.xaxis.set_major_formatter(_short)
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        if len(x) > 1:
            ax.set_xlim(x[0], x[-1])
        if chart.log_x and x and x[-1] < 100 * x[0]:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    elif all(isinstance(value, int) for value in x):
        ax.set_xticks(x)
    if not panel.lines:
        ax.text(0.5, 0.5, "No run has finished", ha="center", transform=ax.transAxes)


def _marker_points(x: Sequence[float], offset: float, log: bool) -> list[int]:
    """Return four points, shifted by `offset` so that lines do not hide each other's markers."""
    places = np.log(x) if log else np.array(x)
    wanted = places[0] + (places[-1] - places[0]) * (np.arange(4) + 0.1 + 0.8 * offset) / 4
    return sorted(set(np.abs(places[:, None] - wanted).argmin(axis=0).tolist()))


def _short(value: float, _position: int) -> str:
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
