"""What the report says: its sections, each with tables and figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from ol2r_env.experiments import paper
from ol2r_env.experiments.results import METRICS, Results
from ol2r_env.experiments.studies import STUDIES, Study
from ol2r_env.report import figures, scores
from ol2r_env.report.table import Table


@dataclass
class Section:
    title: str
    text: str
    tables: list[Table]
    tests: Table | None
    figures: dict[str, Figure] = field(default_factory=dict)  # By file name.


def sections(results: Results) -> Iterator[Section]:
    for name in results.names("dataset"):
        own, title = results.select(dataset=name), scores.dataset_title(results, name)
        if results.protocol.command == "compare":
            agents = own.names("agent")
            section = _scores(own, title, "", agents, None)
            for column in ("offline", "online"):
                section.figures[f"{name}-{column}"] = figures.curve_figure(
                    own, column, agents, title
                )
            yield section
            continue
        for key, study in STUDIES.items():
            runs = own.select(user=study.users, agent=study.agents)
            if {(run["user"], run["agent"]) for run in runs.records} == set(study.pairs):
                yield _study_section(runs, key, study, name, title)


def _scores(
    results: Results,
    title: str,
    text: str,
    agents: list[str],
    baseline: str | None,
    beside_paper: bool = False,
) -> Section:
    tests = results.tests(baseline)
    tables = [scores.score_table(results, m, agents, tests, beside_paper) for m in METRICS]
    return Section(title, text, tables, scores.test_table(tests) if tests else None)


def _study_section(runs: Results, key: str, study: Study, dataset: str, title: str) -> Section:
    agents, stem = list(study.agents), f"{dataset}-{key}"
    comparable = key == "main" and dataset in paper.DATASETS and runs.protocol.steps == 1000
    heading = f"{title}: {study.title}"
    section = _scores(runs, heading, study.text, agents, study.baseline, comparable)
    if key == "cosine":
        agents.remove("lambdarank")
        runs = runs.select(agent=agents)
        section.tables.append(scores.cosine_table(runs, agents))
        section.figures[stem] = figures.curve_figure(runs, "cosine", agents, title)
    elif key == "selection":
        section.tables.insert(0, scores.selection_table(runs, study.agents, study.values))
        section.figures[stem] = figures.selection_figure(runs, study, title)
    elif study.setting:
        section.figures[stem] = figures.sweep_figure(runs, study, title)
    else:
        for column in ("offline", "offline_std", "online") if key == "main" else ("offline",):
            section.figures[f"{stem}-{column}"] = figures.curve_figure(runs, column, agents, title)
    return section
