"""The sections of a report: which it has, and what stands in each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ol2r_env import registry
from ol2r_env.experiments.analysis import normalized_scores
from ol2r_env.experiments.request.kinds import CEILING, RANDOM
from ol2r_env.experiments.suite.scorecard import Scorecard
from ol2r_env.report import overall, scorecard, scorecard_pictures, scores
from ol2r_env.report.charts import Picture, curve_chart
from ol2r_env.report.rankers import ranker_section
from ol2r_env.report.reproduction import study_sections
from ol2r_env.report.scores import Section
from ol2r_env.report.table import Table
from ol2r_env.report.view import View


def sections(view: View) -> Iterator[Section]:
    """Yield the summary over the data sets, if there are several, and then each one's sections."""
    if view.protocol.kind.has_scorecard:
        yield from _benchmark(view)
        return
    if overall.wanted(view) and view.results.records:
        yield _overall(view)
    for dataset in view.listed("dataset"):
        own = view.select(dataset=dataset)
        if view.protocol.kind.follows_paper:
            yield from study_sections(own, dataset)
        elif rankers := ranker_section(own, dataset):
            yield rankers
            yield replace(_comparison(own, dataset), title=f"{own.dataset(dataset)}: the methods")
        else:
            yield _comparison(own, dataset)


def _comparison(view: View, dataset: str) -> Section:
    section = scores.score_section(view, view.dataset(dataset), dataset)
    section.tables += scores.turn_tables(view) + scores.grid_tables(view)
    if view.results.records:
        # The offline curve shows learning best, so it comes first.
        for metric in sorted(view.results.metrics, key=lambda name: name != "offline"):
            section.charts.append(curve_chart(view, metric, f"{dataset}-{metric}"))
    return section


def _overall(view: View) -> Section:
    scales = overall.scales(view)
    table = overall.overall_table(view, scales)
    if table is None:
        problems = normalized_scores.problems(scales)
        problems = problems or ["It needs an agent besides random and lambdarank."]
        return Section(overall.TITLE, ["There is no summary over the data sets.", *problems])
    details = [overall.dataset_table(view, scale) for scale in scales if scale.ends]
    return Section(overall.TITLE, tables=[table], details={"By data set": details})


def _benchmark(view: View) -> Iterator[Section]:
    """Yield a section for each agent that was run, and then those on all the agents."""
    card, names = scorecard.card_of(view)
    if not card.shares:
        yield Section("All agents", [scorecard.NONE])
        return
    kinds = scorecard.kinds_of_data(card)
    for number, agent in enumerate(card.own, start=1):
        stem = "scorecard" if number == 1 else f"scorecard-{number}"
        section = Section(f"The scorecard of {names[agent]}", scorecard.missing(view, card, agent))
        caption = (
            f"Each row is a task, and each score is {scorecard.SHARE}. "
            f"The line through a dot is its 95% interval. {kinds}"
        )
        draw = partial(scorecard_pictures.profile, card, names, agent)
        section.pictures.append(Picture(stem, caption, draw))
        section.tables.append(scorecard.own_table(card, names, agent, stem))
        if card.references:
            tests = scorecard.test_table(card, names, agent, f"{stem}-tests")
            section.details["Paired tests"] = [tests]
        yield section

    section = Section("All agents", scorecard.about_references(view, card))
    caption = (
        f"Each cell is {scorecard.SHARE}, in percent. "
        f"Darker is better, and the best of a row without supervision is bold. {kinds}"
    )
    draw = partial(scorecard_pictures.grid, card, names)
    section.pictures.append(Picture("all-agents", caption, draw))
    section.details["With intervals"] = [scorecard.table_of_all(card, names, list(card.rows))]
    yield section
    yield _tasks_section(view, card)


def _tasks_section(view: View, card: Scorecard) -> Section:
    rows = [[name, task.asks] for name, task in card.suite.tasks.items() if name in card.rows]
    section = Section(
        "The tasks",
        tables=[Table("What each task asks", ["Task", "Question"], rows, "tasks", prose=True)],
    )
    tuned = [[registry.AGENTS[x].title, card.suite.references[x]] for x in card.references.values()]
    if tuned:
        caption = "The settings of the reference agents"
        table = Table(caption, ["Agent", "Spec"], tuned, "references", prose=True)
        section.details["The reference agents"] = [table]
    drawn = view.select(agent=[*card.own, RANDOM, CEILING])
    if card.own and drawn.results.records:
        chart = curve_chart(drawn, "offline", "offline")
        for panel, task in zip(chart.panels, drawn.listed("dataset"), strict=True):
            panel.title = task
        section.charts.append(chart)
    return section
