"""`Results.plot`: the report's learning curves, in axes that the caller can go on with."""

from dataclasses import replace
from typing import Any

import numpy as np

from ol2r_env.experiments.results import Results
from ol2r_env.report import figures
from ol2r_env.report.charts import curve_chart
from ol2r_env.report.view import View
from ol2r_env.toolkit import checks


def plot(results: Results, metric: str | None, ax: Any, log_x: bool) -> Any:
    if not results.records:
        first = f"; the first failure is {results.failures[0]['error']}" if results.failures else ""
        raise ValueError(f"there is no finished run to plot{first}")
    curves = [name + kind for name in results.records[0]["curves"] for kind in ("", "_std")]
    column = checks.choice("metric", metric or results.metrics[-1], curves)
    chart = curve_chart(replace(View.of(results), log_x=checks.flag("log_x", log_x)), column)
    count = len(chart.panels)
    if ax is None:
        from matplotlib import pyplot

        # The first figure starts a notebook's inline backend, which leaving the style would undo.
        figure = pyplot.figure(dpi=140, layout="none")
        with figures.style():
            axes = [figure.add_subplot(1, count, i + 1) for i in range(count)]
            figures.draw(chart, axes)
            figures.arrange(chart, figure, figures.TWO_COLUMNS if count > 1 else 4.5)
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"these results need {count} axes, one for each data set and user, not "
                f"{len(axes)}; to plot fewer, use select(dataset=..., user=...) first"
            )
        used = [one for one in axes if one.has_data()]
        with figures.style(for_print=False):
            figures.draw(chart, axes)
            figures.legend(chart, axes[0], title=chart.footnote or None, handlelength=3.4)
            for one in used:  # What they held before stays in sight, and in the legend.
                one.autoscale()
                one.legend(title=chart.footnote or None, handlelength=3.4)
    return axes[0] if count == 1 else np.array(axes)
