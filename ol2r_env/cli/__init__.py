"""The `ol2r` command."""

import gc
import pkgutil
import warnings
from collections import UserDict
from typing import Any

import click

from ol2r_env.version import __version__

__all__ = ["main"]

# Each command's module and summary. Only the one that is run is imported, so the help is quick.
COMMANDS = {
    "compare": ("experiments", "Compare agents under simulated users."),
    "benchmark": ("experiments", "Score agents on the suite's tasks, against tuned baselines."),
    "tune": ("experiments", "Choose settings on validation queries; score them on test."),
    "multileave": ("experiments", "Measure how fast multileaving methods order rankers."),
    "reproduce": ("experiments", "Run the experiments of the NSGD paper."),
    "merge": ("experiments", "Join results folders."),
    "report": ("experiments", "Redraw the report of a results folder."),
    "log": ("logs", "Write the click log of a production ranker."),
    "fit": ("logs", "Fit a linear ranker to a click log."),
    "estimate": ("logs", "Estimate the bias, a ranker's DCG or a user from a log."),
    "data": ("data", "Fetch, import, list and inspect data sets."),
}


class _OnDemand(UserDict[str, Any]):
    def __getitem__(self, name: str) -> Any:
        entry = super().__getitem__(name)
        if isinstance(entry, click.Command):
            return entry
        return pkgutil.resolve_name(f"{__name__}.{entry[0]}:{name}")


class _Commands(click.Group):
    """Shows bad input and warnings as plain messages, not as tracebacks."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)  # A study records the command that repeats it.
        return super().parse_args(ctx, args)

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
    commands=_OnDemand(COMMANDS),
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="ol2r")
def main() -> None:
    """Online learning to rank: compare agents under simulated users."""
    gc.freeze()  # The collector need not go through the imported modules, now or at the exit.
