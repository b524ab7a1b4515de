"""`ol2r report`."""

from typing import Any

import click

from ol2r_env.cli.options import fold_numbers, listed
from ol2r_env.report import api


@click.command()
@click.argument("folder", metavar="DIR")
@listed("--agents", help="The agents to show, in this order.  [default: all]")
@listed("--users", help="The users to show, in this order.  [default: all]")
@listed("--data", help="The data sets to show, in this order.  [default: all]")
@listed("--names", help="NEW=OLD renames an agent, user or data set, and leaves nothing out.")
@listed("--folds", help="Fold numbers.  [default: all]", split=fold_numbers)
@click.option("--runs", type=int, help="Use the first so many runs of each fold.  [default: all]")
@click.option("--baseline", metavar="NAME", help="The agent that the tests compare with.")
@click.option("--log-x", is_flag=True, help="Put the number of queries on a logarithmic axis.")
@click.option("--out", metavar="DIR", help="Where to write.  [default: the results folder]")
def report(**arguments: Any) -> None:
    """Redraw the report of a results folder, without running anything.

    Lists are comma-separated. In any of them, 'Ours=mgd(m=9)' gives a new name.
    """
    click.echo(f"Report: {api.report(**arguments)}")
