"""Kinds of option, and the options of data, that several commands share."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from itertools import starmap
from typing import Any

import click

from ol2r_env.data import Dataset
from ol2r_env.data.reading import COLUMN_LIST, Reading
from ol2r_env.experiments.specs import split_list
from ol2r_env.settings import Setting

Command = Callable[..., None]


def listed(*names: str, split: Callable[[str], list[Any]] = split_list, **settings: Any) -> Any:
    """A comma-separated option that adds up when it is repeated; None if it is left out."""

    def gather(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
        return [item for text in texts for item in split(text)] if texts else None

    return click.option(*names, multiple=True, callback=gather, metavar="LIST", **settings)


def fold_numbers(text: str) -> list[int]:
    try:
        return [int(fold) for fold in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of fold numbers, like 1,2,3") from None


def share_or_text(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def switch(name: str, text: str, default: bool = False) -> Any:
    return click.option(f"--{name}/--no-{name}", default=default, help=text)


def all_of(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def joined(*names: str, **settings: Any) -> Any:
    """Like `listed`, but the command gets one text."""

    def gather(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
        return ",".join(texts) if texts else None

    return click.option(*names, multiple=True, callback=gather, metavar="A,B,...", **settings)


def find_modules(*specs: Any) -> None:
    """If a spec is `module:name`, let a module in this folder be found, as `python -m` does."""
    if any(":" in str(spec) for spec in specs):
        sys.path.insert(0, os.getcwd())


data_dir = click.option(
    "--data-dir",
    type=click.Path(file_okay=False),
    help="Where named data sets are.  [default: $OL2R_DATA, else the user's data folder]",
)


def _reading_option(name: str, declared: Setting) -> Any:
    flag = f"--{name.replace('_', '-')}"
    if declared.metavar == COLUMN_LIST:
        return joined(flag, help=declared.help)

    def check(ctx: click.Context, param: click.Parameter, value: Any) -> Any:
        try:
            return declared.check(name, value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(
        flag, type=declared.parse, callback=check, metavar=declared.metavar, help=declared.help
    )


def reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `load_dataset`, and pass those that are given as the dict `reading`."""

    @wraps(command)
    def gather(*arguments: Any, **others: Any) -> Any:
        given = {name: others.pop(name) for name in Reading.declared()}
        return command(*arguments, reading=Reading(**given).given, **others)

    return all_of(*starmap(_reading_option, Reading.declared().items()))(gather)


def announce(dataset: Dataset) -> None:
    """Say which columns of a table were used and which were left out."""
    if dataset.columns:
        click.echo(f"Columns of {dataset.name}: {dataset.columns}", err=True)
