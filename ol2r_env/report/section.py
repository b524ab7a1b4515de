"""A part of the report, and the usual one: scores with their tests."""

from dataclasses import dataclass, field

from ol2r_env.report import scores
from ol2r_env.report.charts import Chart
from ol2r_env.report.table import Table
from ol2r_env.report.view import View


@dataclass
class Section:
    title: str
    texts: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    details: dict[str, list[Table]] = field(default_factory=dict)  # Folded away on the page.
    charts: list[Chart] = field(default_factory=list)

    @property
    def all_tables(self) -> list[Table]:
        return [*self.tables, *(table for tables in self.details.values() for table in tables)]


def score_section(view: View, title: str, stem: str, baseline: str | None = None) -> Section:
    """A table for each metric on one data set. `baseline` stands in if the view has none."""
    results, section = view.results, Section(title)
    baseline = view.baseline or baseline
    if baseline is None or baseline in results.names("agent"):
        tests = results.tests(baseline)
    else:
        tests = []
        name = view.names["agent"].get(baseline, baseline)
        section.texts.append(f"There are no tests, as the baseline, {name}, has no runs here.")
    section.tables = [scores.score_table(view, m, f"{stem}-{m}", tests) for m in results.metrics]
    if tests:
        section.details["Paired tests"] = [scores.test_table(view, tests, f"{stem}-tests")]
    return section
