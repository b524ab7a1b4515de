"""Writing a folder's readable files from its runs."""

import base64
import csv
import io
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ol2r_env.experiments.analysis.cells import COLUMNS, Row
from ol2r_env.experiments.analysis.tables import ResultTables
from ol2r_env.experiments.request import paper
from ol2r_env.experiments.request.protocol import Key
from ol2r_env.experiments.storage.store import REPORT_FILES, STUDY, write_atomically
from ol2r_env.report import figures, latex, notes
from ol2r_env.report.charts import Chart, Picture
from ol2r_env.report.scores import Section
from ol2r_env.report.sections import sections
from ol2r_env.report.view import View
from ol2r_env.toolkit.spreadsheets import as_text

PAGE = "report.html"
_WRITTEN = ".report-files"  # What the last report wrote, so that the next leaves nothing stale.
_WIDTHS = {"figures": figures.TWO_COLUMNS, "figures/one-column": figures.ONE_COLUMN}


def write_report(view: View, folder: Path) -> Path:
    """Write the CSV files, the LaTeX, the figures and the page, and return the page's path."""
    (folder / "figures/one-column").mkdir(parents=True, exist_ok=True)
    written = []

    def write(name: str, text: str) -> None:
        write_atomically(folder / name, text)
        written.append(name)

    for name, text in _sheets(view.whole).items():
        if _is_foreign_sheet(folder / name):
            warnings.warn(
                f"{folder / name} is not a report's, so it is left as it is", stacklevel=2
            )
        else:
            write(name, text)
    parts, failures = list(sections(view)), notes.failure_table(view)
    tables = [(part.title, table) for part in parts for table in part.all_tables]
    tables += [("Failures", failures)] if failures else []
    labels = _stems([table.label for _, table in tables], re.ASCII)
    floats = [
        text
        for (title, table), label in zip(tables, labels, strict=True)
        for text in latex.table_floats(table, title, label)
    ]
    write("tables.tex", latex.document(floats))

    charts: list[tuple[str, Any]] = [
        (part.title, chart) for part in parts for chart in (*part.pictures, *part.charts)
    ]
    images, floats = {}, []
    names = [chart.name for _, chart in charts]
    for (title, chart), stem, label in zip(
        charts, _stems(names), _stems(names, re.ASCII), strict=True
    ):
        images[chart.name] = _save(chart, folder, stem)
        written += [f"{place}/{stem}.{kind}" for place in _WIDTHS for kind in ("pdf", "png")]
        caption = f"{title}. {chart.caption}"
        floats.append(latex.figure_float(f"figures/{stem}.pdf", caption, label))
    write("figures.tex", latex.document(floats))
    write(PAGE, _page(view, parts, images))
    _remove_stale(folder, written)
    return folder / PAGE


def check_target(folder: Path) -> None:
    """Refuse a folder in which a report would overwrite files that are not a report's."""
    if (folder / STUDY).exists():
        raise ValueError(f"{folder} holds other results; choose another folder")
    for name in sorted(set(REPORT_FILES) - set(_last_written(folder))):
        if (folder / name).exists():
            raise ValueError(f"{folder} has a {name} that is not a report's; choose another folder")


def _sheets(results: ResultTables) -> dict[str, str]:
    """Return the text of each CSV file, by its name."""
    keys = tuple(results.titled(dict.fromkeys(Key._fields)))
    files = {
        "runs.csv": _csv(results.runs(), (*keys, *results.metrics)),
        "curves.csv": _csv(results.curves(), keys[: len(COLUMNS)]),
    }
    if scorecard := results.scorecard():
        files["scorecard.csv"] = _csv(scorecard, ())
    if grid := results.grid():
        files["grid.csv"] = _csv(grid, COLUMNS)
    if weights := results.weights():
        files["weights.csv"] = _csv(weights, Key._fields)
    if preferences := results.preferences():
        for row in preferences:
            del row["preference_ci"]
        files["preferences.csv"] = _csv(preferences, keys[: len(COLUMNS)])
    if results.failures:
        columns = (*Key._fields, "error", "traceback")
        rows = [{name: run.get(name, "") for name in columns} for run in results.failures]
        files["failures.csv"] = _csv(list(map(results.titled, rows)), keys)
    return files


def _csv(rows: list[Row], first: tuple[str, ...]) -> str:
    names = dict.fromkeys(
        [*first, *(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys)]
    )
    # The flags come last, and only with something to say, so the other columns keep their places.
    columns = [name for name in names if name not in ("complete", "marks")]
    if not all(row.get("complete", True) for row in rows):
        columns.append("complete")
    if "marks" in names:
        columns.append("marks")
    text, guarded = io.StringIO(), cache(as_text)
    writer = csv.writer(text)
    writer.writerow(map(as_text, columns))
    for row in rows:
        values: list[Any] = [row.get(name, "") for name in columns]
        writer.writerow([guarded(value) if isinstance(value, str) else value for value in values])
    return text.getvalue()


def _page(view: View, parts: list[Section], images: dict[str, list[str]]) -> str:
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    reproduces = view.protocol.kind.follows_paper
    return templates.get_template("report.html.jinja").render(
        title=view.protocol.kind.title,
        absent=[n for n in paper.DATASETS if reproduces and n not in view.whole.study["datasets"]],
        notes=notes,
        view=view,
        results=view.results,
        sections=parts,
        images=images,
    )


def _save(chart: Chart | Picture, folder: Path, stem: str) -> list[str]:
    """Write the chart at both widths as PDF and PNG, and return the PNGs in base64."""
    images = []
    with figures.style():
        figure = Figure()
        if isinstance(chart, Chart):
            figures.draw(chart, [figure.add_axes((0, 0, 1, 1)) for _ in chart.panels])
        for place, width in _WIDTHS.items():
            if isinstance(chart, Chart):
                figures.arrange(chart, figure, width)
            else:
                figure.clear()
                chart.draw(figure, width)
            figure.savefig(folder / place / f"{stem}.pdf", metadata={"CreationDate": None})
            figure.savefig(png := folder / place / f"{stem}.png", dpi=200)
            images.append(base64.b64encode(png.read_bytes()).decode())
    return images


def _stems(names: list[str], flags: int = 0) -> list[str]:
    """Return names that differ in more than case, and are safe for files or, in ASCII, labels."""
    stems: dict[str, str] = {}
    for name in names:
        stem = base = (
            re.sub(r"[^\w.-]", "_", name, flags=flags).encode()[-200:].decode(errors="ignore")
        )
        number = 1
        while stem.lower() in stems:
            number += 1
            stem = f"{base}-{number}"
        stems[stem.lower()] = stem
    return list(stems.values())


def _is_foreign_sheet(path: Path) -> bool:
    """Return whether a CSV file is someone else's. A report's begins with `dataset` or `task`."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(32)
    return bool(start) and b"dataset" not in start and not start.startswith(b"task,agent,")


def _last_written(folder: Path) -> list[str]:
    path = folder / _WRITTEN
    names = path.read_text("utf-8", "replace").splitlines() if path.exists() else []
    # A folder may come from someone else, so its list can name only what a report writes.
    ours = r"figures/(one-column/)?[\w.-]+\.(pdf|png)|\w+\.(csv|tex|html)"
    return [name for name in names if re.fullmatch(ours, name)]


def _remove_stale(folder: Path, written: list[str]) -> None:
    for name in {name.lower(): name for name in _last_written(folder)}.values():
        foreign = name.endswith(".csv") and _is_foreign_sheet(folder / name)
        if not foreign and name.lower() not in map(str.lower, written):
            (folder / name).unlink(missing_ok=True)
    write_atomically(folder / _WRITTEN, "\n".join(written) + "\n")
