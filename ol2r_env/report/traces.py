"""What helps to see why an agent lost: the curves of its diagnostics, and its worst lists."""

from ol2r_env.experiments.analysis.cells import diagnostics
from ol2r_env.report.charts import curve_chart, diagnostic_names
from ol2r_env.report.scores import Section
from ol2r_env.report.table import Number, Table
from ol2r_env.report.view import View

_MOST_CHARTS, _LISTS_OF_AN_AGENT, _MOST_NAMES = 4, 3, 3


def add_traces(section: Section, view: View, stem: str) -> None:
    """Add both to a section, for the runs that `view` shows."""
    for name in diagnostic_names(view)[:_MOST_CHARTS]:
        runs = view.results.records
        agents = {run["agent"] for run in runs if name in diagnostics(run, "diagnostic_curves")}
        section.charts.append(curve_chart(view.select(agent=agents), name, f"{stem}-{name}"))
    if table := _worst_lists(view, f"{stem}-worst-lists"):
        section.details["The worst lists"] = [table]


def _worst_lists(view: View, label: str) -> Table | None:
    rows: list[list[str | Number]] = []
    for agent in view.listed("agent"):
        runs = [run for run in view.results.records if run["agent"] == agent]
        lists = [(one, run) for run in runs for one in run.get("worst_lists", ())]
        lists.sort(key=lambda pair: pair[0]["ndcg"])
        for one, run in lists[:_LISTS_OF_AN_AGENT]:
            grades = [
                f"{x}*" if rank in one["clicks"] else str(x) for rank, x in enumerate(one["labels"])
            ]
            where = f"{one['query']}, {view.user(run['user'])}"
            top = "; ".join(one.get("names", ())[:_MOST_NAMES])
            best, ndcg = " ".join(map(str, one["best"])), Number(f"{one['ndcg']:.2f}")
            rows.append([view.agent(agent), where, ndcg, " ".join(grades), best, top])
    header = ["Agent", "Query and user", "NDCG", "Grades shown", "Best possible", "First documents"]
    has_names = any(row[-1] for row in rows)
    if not has_names:
        header, rows = header[:-1], [row[:-1] for row in rows]
    caption = (
        "The lists with the least NDCG in the last tenth of the first run on each fold, among "
        "queries with a relevant document; * marks a click"
    )
    return Table(caption, header, rows, label, keys=2, prose=has_names) if rows else None
