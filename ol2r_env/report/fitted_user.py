"""The tables and the page of `ol2r estimate user`, which hold a simulator against its log."""

import base64
import io
from typing import NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from ol2r_env.logs.click_models.choice import Trial
from ol2r_env.logs.click_models.fitted import FittedClicks
from ol2r_env.logs.click_models.replay import MOST_CLICKS, Behaviour, Replay
from ol2r_env.logs.click_models.request import MODELS
from ol2r_env.report import figures
from ol2r_env.report.charts import Chart, Line, Panel
from ol2r_env.report.styles import Style
from ol2r_env.report.table import Number, Table

#: How the page starts, by which an earlier one is told from a file of the user's.
MARK = "<!DOCTYPE html>\n<!-- ol2r estimate user -->"
_STYLES = Style("black", "solid", "o"), Style("blue", "dashed", "s"), Style("red", "dotted", "^")
_RANKS_IN_TABLE = (1, 2, 3, 5, 10)
_NOTHING_TO_REPLAY = "No held-out list has a query of the data, so the simulator is unchecked."


class UserReport(NamedTuple):
    """A trial of the click models, the one that was fitted to the whole log, and its replay."""

    trial: Trial
    fitted: FittedClicks
    replay: Replay | None

    def text(self) -> str:
        """Return the report for the terminal."""
        clicks = self._clicks(self.replay).text() if self.replay else _NOTHING_TO_REPLAY
        summary = "\n".join([str(self.fitted), *self.fitted.caveats])
        return "\n\n".join([self._models().text(), clicks, summary])

    def page(self) -> str:
        loader = jinja2.PackageLoader(__package__, ".")
        template = jinja2.Environment(loader=loader, autoescape=True).get_template(
            "fitted_user.html.jinja"
        )
        chart = self._chart(self.replay) if self.replay else None
        return MARK + template.render(
            name=self.trial.request.name,
            fitted=self.fitted,
            models=self._models(),
            clicks=self.replay and self._clicks(self.replay),
            unchecked=_NOTHING_TO_REPLAY,
            chart=chart,
            images=chart and _images(chart),
            grades=self._grades() if self.fitted._in_data.any() else None,
        )

    def _models(self) -> Table:
        trial = self.trial
        rows: list[list[str | Number]] = []
        for name, value in trial.log_likelihood.items():
            numbers = value, trial.perplexity[name]
            cells = [Number(f"{number:.4f}", best=name == trial.best) for number in numbers]
            rows.append([name, MODELS[name].title, *cells])
        notes = [f"The best is {trial.best}."]
        if trial.log_likelihood[trial.best] < max(trial.log_likelihood.values()):
            notes = ["The best is pbm, a special case of ubm, whose lead is within chance."]
        if len(rows) < len(MODELS):
            notes.append("A log of counts or single showings allows only these models.")
        caption = (
            f"How well each model predicts {trial.held.n_lists:,} held-out lists; a higher "
            "log-likelihood and a lower perplexity are better"
        )
        header = ["Model", "Name", "Log-likelihood", "Perplexity"]
        return Table(caption, header, rows, notes=notes, keys=2)

    def _behaviours(self, replay: Replay) -> dict[str, Behaviour]:
        named = {"Held-out log": replay.real, f"Fitted {self.fitted.model}": replay.fitted}
        if replay.nearest:
            named[f"Nearest built-in: {replay.nearest[0]}"] = replay.nearest[1]
        return named

    def _clicks(self, replay: Replay) -> Table:
        shown = np.flatnonzero(~np.isnan(replay.real.by_rank)) + 1
        ranks, rows = [rank for rank in _RANKS_IN_TABLE if rank in shown], []
        for name, one in self._behaviours(replay).items():
            rows.append([name, *(f"{one.by_rank[rank - 1]:.3f}" for rank in ranks)])
            if one.by_number is not None:
                rows[-1] += [f"{one.per_list:.2f}", f"{one.by_number[0]:.1%}"]
        header = ["Clicks of", *(f"Rank {rank}" for rank in ranks)]
        if replay.real.by_number is not None:
            header += ["For each list", "No click"]
        caption = (
            f"Clicks on {replay.n_lists:,} held-out lists of the data's queries, with a user and "
            "grades that were fitted without them"
        )
        return Table(caption, header, rows)

    def _chart(self, replay: Replay) -> Chart:
        behaviours = self._behaviours(replay)
        by_rank = Panel("Clicks by rank", "Rank", "Click rate", [])
        numbers = f"Clicks ({MOST_CLICKS} stands for {MOST_CLICKS} or more)"
        by_number = Panel("Clicks for each list", numbers, "Share of the lists", [])
        for name, one in behaviours.items():
            for panel, values, first in ((by_rank, one.by_rank, 1), (by_number, one.by_number, 0)):
                if values is not None:
                    x = np.arange(len(values)) + float(first)
                    panel.lines.append(Line(name, x.tolist(), values.tolist(), [0.0] * len(x)))
        panels = [panel for panel in (by_rank, by_number) if panel.lines]
        legend = dict(zip(behaviours, _STYLES, strict=False))
        return Chart("clicks", "The clicks on the same lists.", panels, legend, curves=False)

    def _grades(self) -> Table:
        fitted, user = self.fitted, self.fitted.user
        chances = {"Click once examined": getattr(user, "click", ())}
        if hasattr(user, "stop"):
            chances["Stop after a click"] = user.stop
        grades, sources = fitted._grades[fitted._in_data], fitted._sources[fitted._in_data]
        kinds, rows = sorted(set(sources)), []
        for grade, values in enumerate(zip(*chances.values(), strict=True)):
            counts = [f"{np.count_nonzero(sources[grades == grade] == kind):,}" for kind in kinds]
            rows.append([str(grade), *counts, *(f"{value:.3f}" for value in values)])
        header = ["Grade", *(f"Documents, by {kind}" for kind in kinds), *chances]
        caption = "The documents of each grade, by what mostly decided it, and the user's chances"
        return Table(caption, header, rows)


def _images(chart: Chart) -> list[str]:
    """Return the chart as a wide and a narrow PNG, in base64."""
    images = []
    with figures.style():
        figure = Figure()
        figures.draw(chart, [figure.add_axes((0, 0, 1, 1)) for _ in chart.panels])
        for axes in figure.axes:
            axes.locator_params("x", nbins=10, integer=True)
            axes.set_ylim(bottom=0)
        for width in (figures.TWO_COLUMNS, figures.ONE_COLUMN):
            figures.arrange(chart, figure, width)
            figure.savefig(png := io.BytesIO(), format="png", dpi=200)
            images.append(base64.b64encode(png.getvalue()).decode())
    return images
