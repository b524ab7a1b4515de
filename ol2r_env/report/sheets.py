"""The CSV files."""

import csv
import io
from functools import cache
from typing import Any

from ol2r_env.experiments.cells import COLUMNS, Row
from ol2r_env.experiments.protocol import Key
from ol2r_env.experiments.results import Results
from ol2r_env.toolkit.spreadsheets import as_text

_FLAGS = ("complete", "marks")


def sheets(results: Results) -> dict[str, str]:
    """The text of each file, by its name."""
    keys = tuple(results.titled(dict.fromkeys(Key._fields)))
    files = {
        "runs.csv": _csv(results.runs(), (*keys, *results.metrics)),
        "curves.csv": _csv(results.curves(), keys[: len(COLUMNS)]),
    }
    if grid := results.grid():
        files["grid.csv"] = _csv(grid, COLUMNS)
    if weights := results.weights():
        files["weights.csv"] = _csv(weights, Key._fields)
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
    columns = [name for name in names if name not in _FLAGS]
    columns += ["complete"] * any(not row.get("complete", True) for row in rows)
    columns += ["marks"] * ("marks" in names)
    text, guarded = io.StringIO(), cache(as_text)
    writer = csv.writer(text)
    writer.writerow(map(as_text, columns))
    for row in rows:
        values: list[Any] = [row.get(name, "") for name in columns]
        writer.writerow([guarded(value) if isinstance(value, str) else value for value in values])
    return text.getvalue()
