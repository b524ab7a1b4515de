"""Finding a name or a run from what the user says, with errors that list the choices."""

import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

from ol2r_env.experiments.cells import COLUMNS
from ol2r_env.experiments.protocol import Key
from ol2r_env.experiments.run import Record
from ol2r_env.experiments.specs import parse_spec
from ol2r_env.experiments.store import Study
from ol2r_env.toolkit import checks


def column(text: str, known: Collection[str]) -> str:
    """Tables of `multileave` call the column `agent` by the name `method`."""
    return checks.choice("a column", "agent" if text == "method" else text, known)


def name(study: Study, column: str, text: str) -> str:
    names, label = list(study[f"{column}s"]), text
    if text not in names and column != "dataset":
        with suppress(ValueError):
            label = parse_spec(column, text).label
    specs = study.get("specs", {}) if column == "agent" else {}
    found = [n for n in names if n == label] or [n for n in names if specs.get(n) == label]
    found.sort(key=lambda name: " (earlier " in name)
    return found[0] if found else checks.choice(column, text, names)


def baseline(study: Study, agents: list[str], text: str | None) -> str:
    """The one of `agents` that `text` names; without it the study's, else MGD, else the first."""
    if text is None:
        return next((one for one in (study.get("baseline"), "mgd", *agents) if one in agents), "")
    with suppress(ValueError):
        text = name(study, "agent", text)
    return checks.choice("baseline", text, agents)


def spelled(study: Study, key: str, values: Any) -> Any:
    """`values` as the study spells them, if `key` is a column of names. Warns if none is there."""
    if (key := "agent" if key == "method" else key) not in COLUMNS:
        return values
    values, found = checks.several(values), []
    for text in values:
        with suppress(ValueError):
            found.append(name(study, key, text))
    if values and not found:
        known = ", ".join(study[f"{key}s"])
        warnings.warn(f"nothing is selected: the {key}s are {known}, not {values}", stacklevel=3)
    return found


def selected(
    records: list[Record], failures: list[Record], allowed: dict[str, Any]
) -> tuple[list[Record], list[Record]]:
    """The runs and the failures whose columns have an allowed value, or one of several."""
    known = dict.fromkeys([*Key._fields, "supervised", *(key for run in records for key in run)])
    sets = {column(text, known): set(checks.several(values)) for text, values in allowed.items()}
    return (
        [run for run in records if all(run.get(key) in sets[key] for key in sets)],
        [run for run in failures if all(run[key] in sets[key] for key in sets if key in run)],
    )


def run(
    study: Study, records: list[Record], failures: list[Record], given: dict[str, Any]
) -> Record:
    """The one run that has the given values. None stands for any value."""
    runs = [*records, *failures]
    for column, value in given.items():
        if value is not None:
            value = name(study, column, value) if column in COLUMNS else value
            if not (kept := [run for run in runs if run[column] == value]):
                raise ValueError(f"no run has {column} {value!r}; {_choices(runs, [column])}")
            runs = kept
    if len(runs) != 1:
        undecided = [column for column in given if len({run[column] for run in runs}) > 1]
        raise ValueError(f"{len(runs)} runs fit; {_choices(runs, undecided)}")
    if runs[0] in failures:
        raise ValueError(f"that run failed: {runs[0]['error']}")
    return runs[0]


def _choices(runs: list[Record], columns: Iterable[str]) -> str:
    values = {column: dict.fromkeys(str(run[column]) for run in runs) for column in columns}
    choices = [f"{column} from {', '.join(names)}" for column, names in values.items()]
    return "choose " + " and ".join(choices) if runs else "there are none"
