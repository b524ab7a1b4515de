"""The options that say how to read a source, and what became of a table's columns."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ol2r_env.settings import Settings, integer, one_of, optional, setting
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import listed, option
from ol2r_env.toolkit.limits import MAX_LABEL

Names = str | Iterable[str | int] | None
Grades = str | Mapping[Any, int] | None
UNJUDGED = ("zero", "drop")
USUAL_DEPTH = 100
#: Stands for a list of columns in `--help`. A flag that takes one adds up when it is repeated.
COLUMN_LIST = "A,B,..."


def label_text(label: Any) -> str:
    """Return one spelling for each label, so that 5, 5.0 and '5' are the same key of `grades`."""
    text = str(label).strip()
    try:
        number = float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return text
    if "_" in text or not math.isfinite(number):
        return text
    # Seven digits make a float32 0.1 the same as a float64 one, but must not make 0.99999999 whole.
    short = f"{number + 0.0:.7g}"
    if float(short).is_integer() and not number.is_integer():
        return text
    return short


def _column(name: str, value: Any) -> str:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__index__")):
        raise ValueError(f"{name} must name a column, got {value!r}")
    return str(value)


def _columns(name: str, value: Any) -> list[str]:
    if isinstance(value, str):
        value = [part.strip() for part in value.split(",") if part.strip()]
    elif not isinstance(value, Iterable):
        value = [value]
    return [_column(name, one) for one in value]


def _some_columns(name: str, value: Any) -> list[str]:
    names = _columns(name, value)
    if not names:
        raise ValueError(f"{name} must name at least one column")
    return names


def _grades(name: str, value: Any) -> dict[str, int]:
    wrong = ValueError(f"{name} must map labels to grades, as in '0:0,1:1,5:2'; got {value!r}")
    if isinstance(value, str):
        parts = [part.replace("=", ":").rpartition(":") for part in value.split(",")]
        if not all(label.strip() and grade.strip().isdecimal() for label, _, grade in parts):
            raise wrong
        pairs = [(label, int(grade)) for label, _, grade in parts]
    elif isinstance(value, Mapping) and value:
        pairs = list(value.items())
    else:
        raise wrong
    grades = {label_text(k): checks.integer("a grade", v, 0, MAX_LABEL) for k, v in pairs}
    if len(grades) < len(pairs):
        raise ValueError(f"{name} names a label twice: {value!r}")
    return grades


def _encoder(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike) and value != "":
        path = os.path.expanduser(value)
        return os.path.abspath(path) if os.path.isdir(path) else os.fspath(value)
    if isinstance(value, str | type) or not callable(getattr(value, "encode", None)):
        raise ValueError(f"{name} must be a model's name or folder, or have encode; got {value!r}")
    return value


@dataclass(frozen=True, kw_only=True)
class Reading(Settings):
    """The options of `load_dataset` that say how to read a source.

    None stands for an option that is not given. The checks convert the others to JSON's types.
    """

    label: str | None = setting(
        None, optional(_column), "The column that holds the labels.", parse=str, metavar="COLUMN"
    )
    query: str | None = setting(
        None, optional(_column), "The column that holds the query ids.", parse=str, metavar="COLUMN"
    )
    features: Any = setting(
        None,
        optional(_some_columns),
        "The columns or feature ids to use; * stands for any text.",
        parse=str,
        metavar=COLUMN_LIST,
    )
    ignore: Any = setting(
        None,
        optional(_columns),
        "Columns or feature ids to leave out.",
        parse=str,
        metavar=COLUMN_LIST,
    )
    attributes: Any = setting(
        None,
        optional(_columns),
        "Columns to keep beside the features, for metrics and rendering.",
        parse=str,
        metavar=COLUMN_LIST,
    )
    unjudged: str | None = setting(
        None,
        optional(one_of(*UNJUDGED)),
        "Make a negative or missing label 0, or drop its row.",
        parse=str,
        metavar=f"[{'|'.join(UNJUDGED)}]",
    )
    grades: Any = setting(
        None, optional(_grades), "The grade of every label.", parse=str, metavar="LABEL:GRADE,..."
    )
    max_docs: int | None = setting(
        None,
        optional(integer(1)),
        "Keep a fixed random sample of N documents of each larger query.",
        parse=int,
        metavar="N",
    )
    depth: int | None = setting(
        None,
        optional(integer(1)),
        f"Take each run's, or for texts BM25's, best N documents.  [default: {USUAL_DEPTH}]",
        parse=int,
        metavar="N",
    )
    encoder: Any = setting(
        None,
        optional(_encoder),
        "For texts, a sentence-transformers model whose similarity is one more feature.",
        parse=str,
        metavar="NAME|FOLDER",
    )

    @property
    def given(self) -> dict[str, Any]:
        """The options that are given, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def after(self, remembered: "Reading") -> "Reading":
        """Return these options on top of the `remembered` ones.

        `ignore` adds to the remembered columns, unless `features` chooses the columns anew.
        """
        ignore = list(self.ignore or ())
        if remembered.ignore and not self.features:
            ignore = remembered.ignore + ignore
        return Reading(**{**remembered.given, **self.given, "ignore": ignore or None})

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Raise `ValueError` if any of the options `names` is given."""
        if unusable := [option(name) for name in names if name in self.given]:
            raise ValueError(f"{', '.join(unusable)} cannot apply: {reason}")


class Columns(NamedTuple):
    """The role of each column. `query` is None where a file of query sizes gave the queries."""

    label: str
    query: str | None
    features: tuple[str, ...]
    left_out: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"label: {self.label}; query: {self.query or 'from the file of sizes'}; "
            f"features: {listed(self.features, 12)}; left out: {listed(self.left_out) or 'none'}"
        )
