"""The sections of a report: which it has, and what stands in each."""

from collections.abc import Iterator
from dataclasses import replace

from ol2r_env.experiments.analysis import normalized_scores
from ol2r_env.report import overall, scores
from ol2r_env.report.charts import curve_chart
from ol2r_env.report.rankers import ranker_section
from ol2r_env.report.reproduction import study_sections
from ol2r_env.report.scorecard_sections import benchmark_sections
from ol2r_env.report.scores import Section
from ol2r_env.report.traces import add_traces
from ol2r_env.report.view import View


def sections(view: View) -> Iterator[Section]:
    """Yield the summary over the data sets, if there are several, and then each one's sections."""
    if view.protocol.kind.has_scorecard:
        yield from benchmark_sections(view)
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
        add_traces(section, view, dataset)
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
