"""The `ol2r` command."""

import warnings
from typing import Any

import click

from ol2r_env.cli.data import data
from ol2r_env.cli.experiments import compare, multileave, reproduce, tune
from ol2r_env.cli.logs import estimate, fit, log
from ol2r_env.cli.report import report
from ol2r_env.version import __version__

__all__ = ["main"]


class _Commands(click.Group):
    """Shows bad input and warnings as plain messages, not as tracebacks."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (ValueError, OSError, ImportError) as error:
                raise click.ClickException(str(error)) from error


@click.group(
    cls=_Commands,
    commands=[compare, tune, multileave, reproduce, report, log, fit, estimate, data],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="ol2r")
def main() -> None:
    """Online learning to rank: compare agents under simulated users."""
