"""Writing a folder's readable files from its runs."""

import base64
import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ol2r_env.experiments import paper
from ol2r_env.experiments.protocol import Key
from ol2r_env.experiments.results import METRICS, Results, Row
from ol2r_env.experiments.store import write_atomically
from ol2r_env.report import figures
from ol2r_env.report.scores import GENERATED
from ol2r_env.report.sections import sections
from ol2r_env.report.table import LATEX_PREAMBLE


def write_report(results: Results, folder: Path) -> Path:
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    write_atomically(folder / "runs.csv", _csv(results.runs(), (*Key._fields, *METRICS)))
    write_atomically(folder / "curves.csv", _csv(results.curves(), ("dataset", "user", "agent")))
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        parts = list(sections(results))
        images = {
            name: _save(figure, folder / "figures", name)
            for part in parts
            for name, figure in part.figures.items()
        }
    latex = [
        "".join(table.latex(part.title) for table in (*part.tables, part.tests) if table)
        for part in parts
    ]
    write_atomically(folder / "tables.tex", LATEX_PREAMBLE + "\\clearpage\n".join(latex))

    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    reproduces = results.protocol.command == "reproduce"
    page = templates.get_template("report.html.jinja").render(
        title="The NSGD paper's study" if reproduces else "Online learning to rank: a comparison",
        absent=[n for n in paper.DATASETS if reproduces and n not in results.names("dataset")],
        generated=GENERATED,
        results=results,
        sections=parts,
        images=images,
    )
    write_atomically(folder / "report.html", page)
    return folder / "report.html"


def _save(figure: Figure, folder: Path, name: str) -> str:
    """Write the figure as PDF and PNG, and return the PNG in base64."""
    stem = re.sub(r"[^\w.-]", "_", name)
    figure.savefig(folder / f"{stem}.png", dpi=150)
    figure.set_layout_engine("none")  # The first save has done the layout.
    figure.savefig(folder / f"{stem}.pdf", metadata={"CreationDate": None})
    return base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()


def _csv(rows: list[Row], first: tuple[str, ...]) -> str:
    columns = list(dict.fromkeys([*first, *(name for row in rows for name in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(name, "")) for name in columns] for row in rows)
    return text.getvalue()


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(
        ("=", "+", "-", "@", "\t", "\r")
    )
    return f"'{value}" if risky else value
