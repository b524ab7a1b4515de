"""A linear ranker's weights by feature name, in a JSON or CSV file."""

import csv
import io
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data.columns import listed
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.spreadsheets import as_text, from_text

_HEADER = ["feature", "weight"]


def write_weights(path: Path, weights: Mapping[str, float]) -> None:
    """A JSON object if the file's name ends in `.json`, else the columns feature and weight."""
    with path.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            file.write(json.dumps(weights, indent=1) + "\n")
        else:
            rows = [(as_text(name), weight) for name, weight in weights.items()]
            csv.writer(file).writerows([_HEADER, *rows])


def as_weights(given: Any, names: Sequence[str]) -> Array:
    """One weight for each of `names`, from a list, a dictionary by name, or a file of either."""
    if isinstance(given, str | os.PathLike):
        given = read_weights(Path(given).expanduser())
    if hasattr(given, "keys"):
        by_name = {str(name): weight for name, weight in given.items()}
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


def read_weights(path: Path) -> Any:
    try:
        if path.suffix == ".npy":
            return np.load(path)
        text = path.read_text("utf-8-sig")
        if text.lstrip().startswith(("{", "[")):
            return json.loads(text)
        header, *rows = filter(None, csv.reader(io.StringIO(text)))
        if header != _HEADER:
            return [float(word) for word in text.replace(",", " ").split()]
        named = {from_text(name): float(weight) for name, weight in rows}
        if len(named) < len(rows):
            raise ValueError("it names a feature twice")
        return named
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is no file of weights: {error}") from None
