"""Which sections a report has."""

from collections.abc import Callable, Iterator

from ol2r_env.experiments import shares
from ol2r_env.report import overall
from ol2r_env.report.charts import curve_chart
from ol2r_env.report.reproduction import study_sections
from ol2r_env.report.section import Section, score_section
from ol2r_env.report.tuning import grid_tables
from ol2r_env.report.view import View


def sections(view: View) -> Iterator[Section]:
    if overall.wanted(view) and view.results.records:
        yield _overall(view)
    for dataset in view.listed("dataset"):
        describe = _BY_COMMAND.get(view.results.protocol.command, _comparison)
        yield from describe(view.select(dataset=dataset), dataset)


def _comparison(view: View, dataset: str) -> Iterator[Section]:
    section = score_section(view, view.dataset(dataset), dataset)
    section.tables += grid_tables(view)
    for metric in reversed(view.results.metrics) if view.results.records else ():
        section.charts.append(curve_chart(view, metric, f"{dataset}-{metric}"))
    yield section


def _overall(view: View) -> Section:
    scales = overall.scales(view)
    if not (table := overall.overall_table(view, scales)):
        problems = shares.problems(scales) or ["It needs an agent besides random and lambdarank."]
        return Section(overall.TITLE, ["There is no summary over the data sets.", *problems])
    details = [overall.dataset_table(view, scale) for scale in scales if scale.spans]
    return Section(overall.TITLE, tables=[table], details={"By data set": details})


# The sections for one data set, by the command that made the folder.
_BY_COMMAND: dict[str, Callable[[View, str], Iterator[Section]]] = {"reproduce": study_sections}
