"""Kinds of option, and the options of data, that several commands share."""

import os
import sys
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import click

from ol2r_env.data import Dataset
from ol2r_env.data.reading import COLUMN_LIST, Reading
from ol2r_env.experiments.request.specs import split_list
from ol2r_env.settings import Setting, Settings

Command = Callable[..., None]


def listed(*names: str, split: Callable[[str], list[Any]] = split_list, **settings: Any) -> Any:
    """Add a comma-separated option that adds up when it is repeated, and is None if left out."""

    def gather(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
        return [item for text in texts for item in split(text)] if texts else None

    return click.option(*names, multiple=True, callback=gather, metavar="LIST", **settings)


def fold_numbers(text: str) -> list[int]:
    """Read a list like 1,2,3."""
    try:
        return [int(fold) for fold in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of fold numbers, like 1,2,3") from None


def all_of(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Return one decorator that adds all these options, in this order."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def joined(*names: str, **settings: Any) -> Any:
    """Like `listed`, but the command gets one comma-separated text."""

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


def of_settings(group: type[Settings], names: Iterable[str] | None = None, **defaults: Any) -> Any:
    """Add an option for each setting of a group, or for those that are named.

    `defaults` has those in which the command differs from the settings' own.
    """
    declared = group.declared()
    return all_of(
        *(
            _of_setting(name, declared[name], defaults.get(name, declared[name].default))
            for name in (declared if names is None else names)
        )
    )


def _of_setting(name: str, declared: Setting, default: Any) -> Any:
    flag = (declared.flag or name.replace("_", "-")).removeprefix("--")
    if isinstance(default, bool):
        return click.option(f"--{flag}/--no-{flag}", default=default, help=declared.help)
    if declared.metavar == COLUMN_LIST:
        return joined(f"--{flag}", help=declared.help)
    if declared.metavar == "LIST":
        return listed(f"--{flag}", help=declared.help)
    kind = declared.parse or type(default)
    shared: dict[str, Any] = {"type": kind, "metavar": declared.metavar, "help": declared.help}
    if declared.multiple:
        return click.option(f"--{flag}", name, multiple=True, **shared)
    return click.option(f"--{flag}", name, default=default, **shared)


def reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `load_dataset`, and pass those that are given as the dict `reading`."""

    @wraps(command)
    def gather(*arguments: Any, **others: Any) -> Any:
        given = {name: others.pop(name) for name in Reading.declared()}
        return command(*arguments, reading=Reading(**given).given, **others)

    return of_settings(Reading)(gather)


def announce(dataset: Dataset) -> None:
    """Say which columns of a table were used and which were left out."""
    if dataset.columns:
        click.echo(f"Columns of {dataset.name}: {dataset.columns}", err=True)
