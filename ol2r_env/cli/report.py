"""`ol2r report`."""

from typing import Any

import click

from ol2r_env.report import api


def _joined(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> str | None:
    return ",".join(texts) if texts else None


def _folds(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[int] | None:
    text = ",".join(texts)
    try:
        return [int(fold) for fold in text.split(",")] if texts else None
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of fold numbers, like 1,2,3") from None


def _list(flag: str, help: str, callback: Any = _joined) -> Any:
    return click.option(flag, metavar="LIST", multiple=True, callback=callback, help=help)


@click.command()
@click.argument("folder", metavar="DIR")
@_list("--agents", "The agents to show, in this order.  [default: all]")
@_list("--users", "The users to show, in this order.  [default: all]")
@_list("--data", "The data sets to show, in this order.  [default: all]")
@_list("--names", "NEW=OLD renames an agent, user or data set, and leaves nothing out.")
@_list("--folds", "Fold numbers.  [default: all]", _folds)
@click.option("--runs", type=int, help="Use the first so many runs of each fold.  [default: all]")
@click.option("--baseline", metavar="NAME", help="The agent that the tests compare with.")
@click.option("--log-x", is_flag=True, help="Put the number of queries on a logarithmic axis.")
@click.option("--out", metavar="DIR", help="Where to write.  [default: the results folder]")
def report(**arguments: Any) -> None:
    """Redraw the report of a results folder, without running anything.

    Lists are comma-separated. In any of them, 'Ours=mgd(m=9)' gives a new name.
    """
    click.echo(f"Report: {api.report(**arguments)}")
