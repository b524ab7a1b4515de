"""Finding a name or a run from what the user says, with errors that list the choices."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ol2r_env.experiments.cells import COLUMNS
from ol2r_env.experiments.run import Record
from ol2r_env.experiments.specs import parse_spec
from ol2r_env.experiments.store import Study
from ol2r_env.toolkit import checks


def name(study: Study, column: str, text: str) -> str:
    names, label = list(study[f"{column}s"]), text
    if text not in names and column != "dataset":
        with suppress(ValueError):
            label = parse_spec(column, text).label
    specs = study.get("specs", {}) if column == "agent" else {}
    found = [n for n in names if n == label] or [n for n in names if specs.get(n) == label]
    found.sort(key=lambda name: " (earlier " in name)
    return found[0] if found else checks.choice(column, text, names)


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
