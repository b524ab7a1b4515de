"""The sections of a benchmark's page."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ol2r_env import registry
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.storage.study_file import brief, checkpoints
from ol2r_env.experiments.suite.definition import Question
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.report import scorecard, scorecard_pictures, styles
from ol2r_env.report.charts import Chart, Line, Picture, curve_chart
from ol2r_env.report.scores import Section
from ol2r_env.report.table import Table
from ol2r_env.report.traces import add_traces
from ol2r_env.report.view import View

_REFERENCES_DRAWN = 3


def benchmark_sections(view: View) -> Iterator[Section]:
    """Yield a section for each agent that was run, and then those on all the agents."""
    card, names = scorecard.card_of(view)
    if not card.shares:
        yield Section("All agents", [scorecard.NONE, *scorecard.unscaled(view, card)])
        return
    for number, agent in enumerate(card.own, start=1):
        yield _of_agent(
            view, card, names, agent, "scorecard" if number == 1 else f"scorecard-{number}"
        )

    section = Section("All agents", scorecard.about_references(view, card))
    caption = (
        f"Each cell is {scorecard.SHARE}, in percent. Darker is better. {scorecard.BOLD} "
        f"{scorecard.kinds_of_data(card)}"
    )
    draw = partial(scorecard_pictures.grid, card, names)
    section.pictures.append(Picture("all-agents", caption, draw))
    section.details["With intervals"] = [scorecard.table_of_all(card, names, list(card.rows))]
    yield section
    yield _tasks(view, card, names)


def _of_agent(view: View, card: Scorecard, names: dict[str, str], agent: str, stem: str) -> Section:
    texts = [*scorecard.departures(view, card), *scorecard.missing(view, card, agent)]
    section = Section(f"The scorecard of {names[agent]}", texts)
    caption = (
        f"Each score is {scorecard.SHARE}. The line through a dot is its 95% interval. "
        f"{scorecard.kinds_of_data(card)}"
    )
    draw = partial(scorecard_pictures.profile, card, names, agent)
    section.pictures.append(Picture(stem, caption, draw))
    section.tables.append(scorecard.own_table(card, names, agent, stem))
    if card.tests(agent):
        section.details["Paired tests"] = [
            scorecard.test_table(card, names, agent, f"{stem}-tests")
        ]
    section.tables += scorecard.grid_tables(view, agent, f"{stem}-grid")

    def gap(task: str) -> float:
        best = [card.shares[task, x]["share"] for x in card.leaders(task, card.references)[:1]]
        return max(best, default=1) - card.shares[task, agent]["share"]

    if done := [task for task in view.listed("dataset") if (task, agent) in card.shares]:
        weakest = max(done, key=gap)
        section.texts.append(f"It stands worst on {weakest}, from which its worst lists are taken.")
        add_traces(section, view.select(dataset=weakest, agent=agent), stem)
    return section


def _tasks(view: View, card: Scorecard, names: dict[str, str]) -> Section:
    tasks = {name: task for name, task in card.suite.tasks.items() if name in card.rows}
    asks = Table(
        "What each task asks",
        ["Task", "Question"],
        [[name, task.asks] for name, task in tasks.items()],
        "tasks",
        prose=True,
    )
    rows = [[name, task.user, _described(task)] for name, task in tasks.items()]
    caption = f"The settings of each task. By default a run has {card.suite.steps:,} queries"
    settings = Table(
        caption, ["Task", "User", "Data and settings"], rows, "settings", keys=2, prose=True
    )
    section = Section("The tasks", tables=[asks, settings])
    tuned = [[registry.AGENTS[x].title, card.suite.references[x]] for x in card.references.values()]
    if tuned:
        caption = "The settings of the reference agents"
        table = Table(caption, ["Agent", "Spec"], tuned, "references", prose=True)
        section.details["The reference agents"] = [table]
    if view.results.records:
        section.charts += [_curves(view, card, names, metric) for metric in ("offline", "online")]
    return section


def _described(task: Question) -> str:
    """Return the data of a task and the settings that it changes."""
    data = "Its own data" if task.is_own else "Real data, scrambled"
    parts = [task.recipe.name.replace(",", ", ") if task.recipe else data]
    for name, value in task.settings.items():
        if name == "traffic" and not isinstance(value, str):
            value = f"weighted over {np.count_nonzero(value):,} queries"
        parts.append(f"{name} = {brief(value)}")
    if task.on_unseen:
        parts.append("scored by unseen")
    return "; ".join(parts)


def _curves(view: View, card: Scorecard, names: dict[str, str], metric: str) -> Chart:
    """Return a panel for each task, with the references that were asked for or else the best."""
    references = [agent for agent in card.agents if agent in card.references]
    if view.references is None:
        references = references[:_REFERENCES_DRAWN]
    drawn = view.select(agent=[*card.own, *references, RANDOM, CEILING])
    chart = curve_chart(drawn, metric, metric)
    study, curves = view.whole.study, card.suite.shipped.get("curves", {})
    shipped, ran = card.suite.shipped_tasks(study), drawn.listed("agent")
    for panel, task in zip(chart.panels, drawn.listed("dataset"), strict=True):
        panel.title, steps = task, checkpoints(study, task)[view.log_x :]
        for agent in references if task in shipped else ():
            curve = curves.get(task, {}).get(card.references[agent])
            if curve and not drawn.select(dataset=task, agent=agent).cells:
                label = drawn.agent(agent) if agent in ran else names[agent]
                mean = curve[metric][view.log_x :]
                panel.lines.append(Line(label, [*steps], mean, [math.nan] * len(mean)))
                style = styles.FIXED[card.references[agent]]
                chart.legend.setdefault(
                    label, style._replace(hollow=style in chart.legend.values())
                )
    if metric == "online":
        _by_stretch(chart, view)
    if len({card.suite.steps_of(task) for task in drawn.listed("dataset")}) > 1:
        for panel in chart.panels:  # The panels share their axes.
            panel.xlabel = "Percent of the run"
            for line in panel.lines:
                line.x = [100 * step / line.x[-1] for step in line.x]
    return chart


def _by_stretch(chart: Chart, view: View) -> None:
    """Turn running sums into the mean of each stretch, in which a change and its cure show."""
    chart.caption = (
        f"The mean NDCG@{view.protocol.cutoff} of the lists shown in each stretch of a run."
    )
    for panel in chart.panels:
        panel.ylabel = "NDCG of the lists shown"
        for line in panel.lines:
            line.mean = (np.diff(line.mean) / np.diff(line.x)).tolist()
            line.x, line.half, line.marked = line.x[1:], [math.nan] * len(line.mean), []
