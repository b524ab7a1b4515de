"""The options that say how to read a source, and what became of a table's columns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from ol2r_env.data.limits import MAX_LABEL
from ol2r_env.toolkit import checks

Names = str | Iterable[str | int] | None
Grades = str | Mapping[Any, int] | None
UNJUDGED = ("zero", "drop")


@dataclass(frozen=True)
class Reading:
    """Checked options, in forms that JSON keeps. `load_dataset` describes them."""

    label: str | None = None
    query: str | None = None
    features: list[str] | None = None
    ignore: list[str] | None = None
    unjudged: str | None = None
    grades: dict[str, int] | None = None
    max_docs: int | None = None

    @classmethod
    def of(cls, **options: Any) -> "Reading":
        """Check the options of a caller. None stands for one that is not given."""
        given = {name: value for name, value in options.items() if value is not None}
        return cls(**{name: _CHECKS[name](name, value) for name, value in given.items()})

    @property
    def given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def after(self, remembered: "Reading") -> "Reading":
        """These options in place of the `remembered` ones, except that `ignore` adds to them."""
        ignore = [*(() if self.features else remembered.ignore or ()), *(self.ignore or ())]
        return Reading(**{**remembered.given, **self.given, "ignore": ignore or None})

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Raise if any of the options `names` is given."""
        if unusable := [option(name) for name in names if name in self.given]:
            raise ValueError(f"{', '.join(unusable)} cannot apply: {reason}")


def option(name: str) -> str:
    """An option as messages name it, for Python and for the command line."""
    return f"{name}= (--{name.replace('_', '-')})"


def label_text(label: Any) -> str:
    """One spelling for each label, so that 5, 5.0 and '5' are the same key of `grades`."""
    text = str(label).strip()
    try:
        number = float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return text
    if "_" in text or not math.isfinite(number):
        return text
    # Seven digits make a float32 0.1 the same as a float64 one, but must not make 0.99999999 whole.
    short = f"{number + 0.0:.7g}"
    return short if number.is_integer() or not float(short).is_integer() else text


def _name(name: str, value: Any) -> str:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__index__")):
        raise ValueError(f"{name} must name a column, got {value!r}")
    return str(value)


def _names(name: str, value: Any) -> list[str]:
    if isinstance(value, str):
        value = [part.strip() for part in value.split(",") if part.strip()]
    names = [_name(name, one) for one in (value if isinstance(value, Iterable) else [value])]
    if name == "features" and not names:
        raise ValueError("features must name at least one column")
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


_CHECKS: dict[str, Any] = {
    "label": _name,
    "query": _name,
    "features": _names,
    "ignore": _names,
    "unjudged": lambda name, value: checks.choice(name, value, UNJUDGED),
    "grades": _grades,
    "max_docs": lambda name, value: checks.integer(name, value, 1),
}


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


def listed(names: Sequence[str], most: int = 60) -> str:
    """Names on one line, with the middle of a long list cut."""
    shown = [" ".join(name.split()) or "(unnamed)" for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[: most - 2])}, ..., {shown[-1]} ({len(shown):,} in all)"
    return ", ".join(shown)
