"""Results in the terminal and in Jupyter."""

from collections.abc import Iterator
from html import escape
from importlib import resources

from ol2r_env.experiments.analysis import normalized_scores
from ol2r_env.experiments.analysis.tables import ResultTables
from ol2r_env.report import notes, overall
from ol2r_env.report.rankers import ranker_section
from ol2r_env.report.scorecard import scorecard_parts
from ol2r_env.report.scores import grid_tables, score_table
from ol2r_env.report.table import Table
from ol2r_env.report.view import View

Part = tuple[str, list[Table]]  # Lines of text, and the tables under them.


def as_text(results: ResultTables) -> str:
    """Return the tables as text. Programs read it too, so it has ids, and the scores come first."""
    view = View.of(results, proper=False)
    parts = [*_scores(view, plain=True), *_overall(view, plain=True), *_trouble(view)]
    return "\n\n".join(
        text for lines, tables in parts for text in (lines, *map(Table.text, tables))
    )


def as_html(results: ResultTables) -> str:
    """Return the tables for a notebook."""
    view = View.of(results)
    body = []
    for lines, tables in (*_trouble(view), *_overall(view, False), *_scores(view, False)):
        first, _, rest = map(escape, lines.partition("\n"))
        body += [f"<p><strong>{first}</strong> {rest}</p>", *map(Table.html, tables)]
    # The two classes keep a $ in a name from starting a formula.
    opening = f'<div class="ol2r tex2jax_ignore mathjax_ignore"><style>{_table_style()}</style>'
    return "\n".join([opening, *body, "</div>"])


def _table_style() -> str:
    return resources.files("ol2r_env.report").joinpath("tables.css.jinja").read_text("utf-8")


def _scores(view: View, plain: bool) -> Iterator[Part]:
    if view.protocol.kind.has_scorecard:
        yield from scorecard_parts(view, plain)
        return
    for dataset in view.listed("dataset"):
        own = view.select(dataset=dataset)
        lines = "\n".join(
            [view.dataset(dataset), *notes.about_data(view, dataset), *notes.task(view)]
        )
        if own.results.records:
            tables = [score_table(own, metric, plain=plain) for metric in view.results.metrics]
            if rankers := ranker_section(own, dataset):
                lines, tables = "\n".join([lines, *rankers.texts]), rankers.tables + tables
            yield lines, tables + grid_tables(own)


def _overall(view: View, plain: bool) -> Iterator[Part]:
    if overall.wanted(view) and view.results.records:
        scales = overall.scales(view)
        if table := overall.overall_table(view, scales, bold=not plain):
            yield overall.TITLE, [table]
        elif not view.results.selected and (problems := normalized_scores.problems(scales)):
            yield "\n".join(["There is no summary over the data sets.", *problems]), []


def _trouble(view: View) -> Iterator[Part]:
    if notices := notes.notices(view):
        table = notes.failure_table(view)
        yield "\n".join(notices), [table] if table else []
