"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from ol2r_env.data import Dataset
from ol2r_env.data.loading import READING_OPTIONS
from ol2r_env.data.reading import UNJUDGED, Reading

data_dir = click.option(
    "--data-dir",
    type=click.Path(file_okay=False),
    help="Where named data sets are.  [default: $OL2R_DATA, else the user's data folder]",
)

_READING = (
    click.option("--label", metavar="COLUMN", help="The column that holds the labels."),
    click.option("--query", metavar="COLUMN", help="The column that holds the query ids."),
    click.option(
        "--features",
        metavar="A,B,...",
        multiple=True,
        help="The columns or feature ids to use; * stands for any text.",
    ),
    click.option(
        "--ignore", metavar="A,B,...", multiple=True, help="Columns or feature ids to leave out."
    ),
    click.option(
        "--unjudged",
        type=click.Choice(UNJUDGED),
        help="Make a negative or missing label 0, or drop its row.",
    ),
    click.option("--grades", metavar="LABEL:GRADE,...", help="The grade of every label."),
    click.option(
        "--max-docs",
        type=click.IntRange(1),
        metavar="N",
        help="Keep a fixed random sample of N documents of each larger query.",
    ),
)


def reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `load_dataset`, and pass those that are given as the dict `reading`."""

    @wraps(command)
    def gather(*arguments: Any, **others: Any) -> Any:
        given = {name: others.pop(name) for name in READING_OPTIONS}
        for name in ("features", "ignore"):
            given[name] = ",".join(given[name]) if given[name] else None
        return command(*arguments, reading=Reading.of(**given).given, **others)

    for add in reversed(_READING):
        add(gather)
    return gather


def announce(dataset: Dataset) -> None:
    """Say which columns of a table were used and which were left out."""
    if dataset.columns:
        click.echo(f"Columns of {dataset.name}: {dataset.columns}", err=True)
