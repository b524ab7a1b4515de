"""The options and the ending that the commands which run experiments share."""

import sys
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from ol2r_env.cli import options
from ol2r_env.cli.options import all_of, fold_numbers, listed, switch
from ol2r_env.experiments import Results, paper
from ol2r_env.experiments.commands import api
from ol2r_env.experiments.plan import AUTO
from ol2r_env.experiments.protocol import PROTOCOLS
from ol2r_env.report.notes import count

_FAILURES_SHOWN = 10

plan_options = all_of(
    listed("--folds", split=fold_numbers, help="Fold numbers.  [default: all]"),
    click.option("--seed", default=0, help="The seed of the whole experiment."),
    click.option(
        "--out",
        metavar="DIR",
        default=AUTO,
        help="The results folder, resumed or extended if it exists. "
        "'auto' names one under ol2r-results after the request.",
    ),
    click.option("--jobs", type=int, help="Worker processes.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
)
steps = click.option("--steps", default=1000, help="Queries in each run.")
split = click.option("--split", default="test", help="Score offline on test or validation.")
datasets = listed(
    "--data",
    split=api.sources,
    default=["Synthetic"],
    help="The data sets: names, files or folders.",
)
users = listed("--users", default=paper.USERS, help="The simulated users.")
runs = click.option("--runs", default=3, help="Runs on each fold.")
baseline = click.option(
    "--baseline",
    metavar="NAME",
    help="The agent that the tests compare with.  [default: mgd, else the first]",
)
data_options = all_of(options.data_dir, options.reading)
list_options = all_of(
    click.option("--list-length", default=10, help="Results shown for each query."),
    click.option("--cutoff", default=10, help="The k of NDCG@k, online and offline."),
    click.option(
        "--eval-every",
        type=int,
        help="Queries between the points of a curve.  [default: steps / 100, at least 10]",
    ),
    switch("drop-empty", "Never draw a query with nothing relevant."),
    switch("normalize", "Scale features within queries.", default=True),
)
protocol_options = all_of(
    click.option(
        "--protocol",
        metavar="NAME",
        help=f"A paper's settings: {', '.join(PROTOCOLS)}. Options that are given override it.",
    ),
    list_options,
    click.option("--discount", default=0.995, help="The online score's discount per query."),
    switch("skip-empty", "Offline, skip queries with nothing relevant."),
    switch("stop-without-click", "Cascade users may leave without a click."),
    click.option(
        "--scramble", is_flag=True, help="Permute the features and mirror half, anew each run."
    ),
    click.option("--reward", default="first_click", help="For RL agents: first_click or clicks."),
    click.option(
        "--warm-start",
        metavar="SHARE|FILE",
        callback=options.share_or_text,
        help="Start linear agents from a ranker fitted on this share of the training queries, "
        "or from the weights in this file.",
    ),
)
save_agents = click.option("--save-agents", is_flag=True, help="Keep each run's agent.")
learning_options = all_of(users, runs, baseline, steps, plan_options, save_agents, protocol_options)


def run_command(function: Callable[..., Results], arguments: dict[str, Any]) -> Results:
    """A default is left to `function` where a named protocol may have another."""
    source = click.get_current_context().get_parameter_source
    presets = {name for settings in PROTOCOLS.values() for name in settings}
    given = {
        name: value
        for name, value in arguments.items()
        if name not in presets or source(name) is not ParameterSource.DEFAULT
    }
    reading = given.pop("reading")
    options.find_modules(*map(given.get, ("agents", "users", "methods", "rankers")))
    try:
        return function(progress=True, on_load=options.announce, **reading, **given)
    except KeyboardInterrupt:
        click.echo("\nStopped. The finished runs are stored; the same command resumes.", err=True)
        sys.exit(130)


def finish(results: Results) -> None:
    """Say where the results are. Only the failures of this request set the exit status."""
    assert results.folder
    click.echo(f"\nReport: {results.folder / 'report.html'}\nRuns:   {results.folder / 'runs.csv'}")
    if failures := [run for run in results.failures if run.get("requested", True)]:
        click.echo(f"\n{failures[0]['traceback']}", err=True)
        for run in failures[:_FAILURES_SHOWN]:
            text = "Failed: {agent} on {dataset}, {user}, fold {fold}, run {run}: {error}"
            click.echo(text.format(**run), err=True)
        raise click.ClickException(
            f"{count([len(failures)])} failed; the report lists each. The others are "
            "stored, and the same command tries the failed ones again."
        )
