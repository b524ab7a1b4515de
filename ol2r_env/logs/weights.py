"""A linear ranker's weights by feature name, in a JSON or CSV file."""

import csv
import io
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ol2r_env.data.fitted import FittedOn, check_scale
from ol2r_env.data.reading import listed
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.jit import Array
from ol2r_env.toolkit.spreadsheets import as_text, from_text

_HEADER = ["feature", "weight", "normalized"]
_FLAGS = {"true": True, "false": False}


class NamedWeights(dict[str, float]):
    """Weights by feature name, which know what they were fitted on."""

    def __init__(self, fitted_on: FittedOn, weights: Iterable[float]) -> None:
        super().__init__(zip(fitted_on.feature_names, weights, strict=True))
        self.fitted_on = fitted_on


def write_weights(path: Path, weights: NamedWeights) -> None:
    """A JSON object if the file's name ends in `.json`, else a table with a row for each."""
    with path.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            file.write(json.dumps(weights, indent=1) + "\n")
        else:
            normalized = weights.fitted_on.normalized
            rows = [(as_text(name), weight, normalized) for name, weight in weights.items()]
            csv.writer(file).writerows([_HEADER, *rows])


def weights_of(given: Any) -> Any:
    """Those in a file or of a linear ranker, by name if it has names. Others are left alone."""
    if isinstance(given, str | os.PathLike):
        return _read(Path(given).expanduser())
    if hasattr(given, "weights") and isinstance(getattr(given, "fitted_on", None), FittedOn):
        return NamedWeights(given.fitted_on, np.ravel(given.weights).tolist())
    return getattr(given, "weights", given)


def as_weights(given: Any, data: Any) -> Array:
    """A weight for each feature of a data set or a log, from what `weights_of` takes."""
    given, names = weights_of(given), data.feature_names
    check_scale(given, data)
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


def _read(path: Path) -> Any:
    try:
        if path.suffix == ".npy":
            return np.load(path)
        text = path.read_text("utf-8-sig")
        if text.lstrip().startswith(("{", "[")):
            return json.loads(text)
        header, *rows = filter(None, csv.reader(io.StringIO(text)))
        if header[0] == "dataset":
            raise ValueError("it is a study's table; keep one run's columns feature and weight")
        if header not in (_HEADER, _HEADER[:2]):
            return [float(word) for word in text.replace(",", " ").split()]
        if any(len(row) != len(header) for row in rows):
            raise ValueError(f"each row must have {len(header)} cells")
        names = tuple(from_text(row[0]) for row in rows)
        if len(set(names)) < len(names):
            raise ValueError("it names a feature twice")
        normalized = _FLAGS.get(rows[0][2].lower()) if rows and header == _HEADER else None
        return NamedWeights(FittedOn(names, normalized), [float(row[1]) for row in rows])
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is no file of weights: {error}") from None
