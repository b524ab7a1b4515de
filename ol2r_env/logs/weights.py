"""The weights of linear rankers, and the files that hold them."""

import csv
import io
import json
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data.fitted import FittedOn, check_scale
from ol2r_env.data.reading import label_text
from ol2r_env.tables.detection import Header, table_kind
from ol2r_env.tables.roles import Role, Wanted, every_column, no_column
from ol2r_env.tables.text import TextFile
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataError, existing_path, line_error, listed
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.spreadsheets import as_text, from_text

_WANTED = Wanted(
    roles=(
        Role("feature", (("feature",),)),
        Role("weight", (("weight",),), numeric=True),
        Role("normalized", (("normalized",),), required=False),
    ),
    is_feature=no_column,
)
_HEADER = [role.name for role in _WANTED.roles]
_FIRST_COLUMN = "0"  # A table without a header, such as bare numbers, has numbered columns.


class NamedWeights(dict[str, float]):
    """Weights by feature name, which know what they were fitted on."""

    def __init__(self, fitted_on: FittedOn, weights: Iterable[float]) -> None:
        super().__init__(zip(fitted_on.feature_names, weights, strict=True))
        self.fitted_on = fitted_on


def write_weights(path: Path, weights: NamedWeights) -> None:
    """Write a JSON object if the name ends in `.json`, else a CSV row for each feature."""
    if path.suffix.lower() == ".json":
        text = json.dumps(weights, indent=1) + "\n"
    else:
        normalized, table = weights.fitted_on.normalized, io.StringIO()
        rows = [(as_text(name), weight, normalized) for name, weight in weights.items()]
        csv.writer(table).writerows([_HEADER, *rows])
        text = table.getvalue()
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        path.write_bytes(text.encode())
        return
    # Write another file and move it into place, so that a full disk spares the earlier weights.
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def weights_of(given: Any) -> Any:
    """Return the weights in a file or of a linear ranker, by name if they have names.

    Anything else is returned as it is.
    """
    if isinstance(given, str | os.PathLike):
        return _read_weights(existing_path(given))
    if hasattr(given, "weights") and isinstance(getattr(given, "fitted_on", None), FittedOn):
        return NamedWeights(given.fitted_on, np.ravel(given.weights).tolist())
    return getattr(given, "weights", given)


def as_weights(given: Any, data: Any) -> Array:
    """Return a weight for each feature of a data set or a log, from what `weights_of` takes."""
    given, names = weights_of(given), data.feature_names
    check_scale(given, data)
    if hasattr(given, "keys"):
        by_name = {str(name): weight for name, weight in given.items()}
        if by_name.keys() != set(names):
            tidy = {_tidy(name): weight for name, weight in by_name.items()}
            if len(tidy) == len(by_name) == len(names):
                by_name, names = tidy, [_tidy(name) for name in names]
        if odd := sorted(by_name.keys() ^ set(names)):
            raise ValueError(
                f"the weights must name each feature and no other; they differ in {listed(odd, 12)}"
            )
        given = [by_name[name] for name in names]
    weights = checks.real_array("the weights", given)
    if weights.shape != (len(names),) or not np.isfinite(weights).all():
        raise ValueError(
            f"the weights must be {len(names)} finite numbers, one for each feature; got {given!r}"
        )
    return weights


def read_weight_rows(source: str | os.PathLike[str]) -> Array:
    """Read a row of weights for each of several rankers, from `.npy` or from bare numbers."""
    path = existing_path(source)
    if path.suffix == ".npy":
        return _read_weights(path)
    rows = _read_bare_numbers(path)
    if not rows:
        raise DataError(f"{path} has no weights")
    if len({len(row) for row in rows}) > 1:
        raise DataError(f"{path} must have the same number of weights in each row")
    return np.array(_without_header(path, rows))


def _without_header(path: Path, rows: list[list[float]]) -> list[list[float]]:
    """Warn of a first row that numbers the columns, and drop it unless it may well be a ranker."""
    width = len(rows[0])
    counts_up = any(rows[0] == list(range(first, first + width)) for first in (0, 1))
    line = next(text for line in TextFile(path).lines() if (text := line.partition("#")[0].strip()))
    if not counts_up or len(re.findall(r"\d+", line)) != width or len(rows) == width == 2:
        return rows
    is_header = width > 2
    warnings.warn(
        f"{path}: its first row numbers the columns, as a header from pandas does. It is "
        f"{'left out' if is_header else 'read as a ranker all the same'}. Write the file with "
        "header=False, or give that ranker's weights decimals, as in 1.0",
        stacklevel=2,
    )
    return rows[1:] if is_header else rows


def _plain_json(given: Any) -> Any:
    """Refuse a search engine's model, which may scale its features or not be linear at all."""
    models = given if isinstance(given, list) else [given]
    for model in models:
        if isinstance(model, dict) and any(isinstance(v, dict | list) for v in model.values()):
            raise ValueError(
                f"it is a nested JSON object with the keys {listed(list(model), 6)}, such as a "
                "model of Solr or Elasticsearch. Save only the object that maps each feature to "
                "its weight, which Solr's LinearModel has under params.weights"
            )
    return given


def _tidy(name: str) -> str:
    """Undo what saving a table may change: the spaces around a name, and the form of accents."""
    return unicodedata.normalize("NFC", name.strip())


def _read_weights(path: Path) -> Any:
    """Read one ranker's weights: by name from a table or a JSON object, or else in their order."""
    try:
        if path.suffix == ".npy":
            return np.load(path)
        kind = table_kind(path, ["feature", "weight", _FIRST_COLUMN])
        if isinstance(kind, str) and kind != "json lines":
            return _read_named(path, kind)
        text = "".join(TextFile(path).lines())
        if kind == "json lines" and re.search(r'"feature"\s*:\s*"|}\s*\n\s*{', text):
            return _read_named(path, kind)  # An object for each feature, not one for all.
        if text.lstrip().startswith(("{", "[")):
            return _plain_json(json.loads(text))
        if isinstance(kind, Header) and kind.line:
            return _read_named(path, kind)
        return [weight for row in _read_bare_numbers(path) for weight in row]
    except DataError:
        raise
    except (ValueError, EOFError, RecursionError) as error:
        raise DataError(f"{path} is no file of weights: {error}") from None


def _read_named(path: Path, kind: str | Header) -> NamedWeights:
    """Read a table with a row for each feature, as `write_weights` makes it."""
    from ol2r_env.tables.reader import TableReader, open_table

    table = open_table(path, kind, {})
    if table.names[0] == "dataset":
        raise ValueError("it is a study's table; keep one run's columns feature and weight")
    weights: dict[str, float] = {}
    normalized = None
    for rows in TableReader().read(table, _WANTED):
        feature, weight = rows.columns["feature"], rows.columns["weight"]
        if not weights and "normalized" in rows.columns:
            flags, _ = rows.columns["normalized"].values("normalized")
            normalized = {"1": True, "0": False}.get(label_text(flags[0]))
        names, codes = feature.ids("feature")
        for row, value in enumerate(weight.numbers("A weight must be a number").tolist()):
            name = from_text(names[codes[row]])
            if name in weights:
                raise feature.error(row, f"it names a feature twice: {name!r}")
            if np.isnan(value):
                raise weight.error(row, f"the weight of {name!r} is missing")
            weights[name] = value
    return NamedWeights(FittedOn(tuple(weights), normalized), weights.values())


def _read_bare_numbers(path: Path) -> list[list[float]]:
    """Read the rows of a text file that has numbers and no header.

    Commas and spaces separate the numbers, unless semicolons or tabs do and commas are decimal.
    """
    lines = [line.partition("#")[0] for line in TextFile(path).lines()]
    text = "".join(lines)
    if ";" in text or ("\t" in text and re.search(r"\d,\d", text)):
        from ol2r_env.tables.reader import TableReader, open_table

        kind = table_kind(path, [_FIRST_COLUMN])
        if isinstance(kind, Header) and not kind.line:
            wanted = Wanted(roles=(), is_feature=every_column)
            batches = TableReader().read(open_table(path, kind, {}), wanted)
            return [row for rows in batches for row in rows.features().tolist()]
    numbers = []
    for number, line in enumerate(lines, 1):
        words = line.replace(",", " ").replace("\N{MINUS SIGN}", "-").split()
        try:
            numbers.append([float(word.strip('"')) for word in words])
        except ValueError:
            cause = f"{line.strip()[:40]!r} is not a row of weights, which holds only numbers"
            raise line_error(path, number, cause) from None
    return [row for row in numbers if row]
