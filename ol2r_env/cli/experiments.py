"""`ol2r compare`, `benchmark`, `tune`, `multileave`, `reproduce`, `merge` and `report`."""

import sys
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

import ol2r_env.report
from ol2r_env import experiments, registry
from ol2r_env.cli import options
from ol2r_env.cli.options import all_of, fold_numbers, listed, of_settings
from ol2r_env.experiments import Results
from ol2r_env.experiments.analysis.cells import UNITS
from ol2r_env.experiments.commands import multileave as multileaving
from ol2r_env.experiments.commands.compare import DEFAULT_AGENTS
from ol2r_env.experiments.commands.shared import sources
from ol2r_env.experiments.request import paper
from ol2r_env.experiments.request.plan import AUTO
from ol2r_env.experiments.request.protocol import PROTOCOLS, Protocol
from ol2r_env.experiments.request.wording import asked_as, command_line
from ol2r_env.experiments.storage import store
from ol2r_env.experiments.suite.versions import suite_of
from ol2r_env.report.notes import count

_FAILURES_SHOWN = 10
_USERS = f"Users: {', '.join(registry.USERS)}."
_AGENTS = f"Agents: {', '.join(registry.AGENTS)}.\n\n{_USERS}"

_datasets = listed(
    "--data", split=sources, default=["Synthetic"], help="The data sets: names, files or folders."
)
_users = listed("--users", default=paper.USERS, help="The simulated users.")
_runs = click.option("--runs", default=3, help="Runs on each fold.")
_folds = listed("--folds", split=fold_numbers, help="Fold numbers.  [default: all]")
_save_agents = click.option("--save-agents", is_flag=True, help="Keep each run's agent.")
_places = all_of(
    click.option(
        "--out",
        metavar="DIR",
        default=AUTO,
        help="The results folder, resumed or extended if it exists. "
        "'auto' names one under ol2r-results after the request.",
    ),
    click.option("--jobs", type=int, help="Worker processes.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    options.data_dir,
)
_learning = all_of(
    _users,
    _runs,
    _folds,
    click.option(
        "--baseline",
        metavar="NAME",
        help="The agent that the tests compare with.  [default: mgd, else the first]",
    ),
    _places,
    _save_agents,
    click.option(
        "--protocol",
        metavar="NAME",
        help=f"A paper's settings: {', '.join(PROTOCOLS)}. Options that are given override it.",
    ),
)


@click.command(epilog=_AGENTS)
@_datasets
@listed("--agents", default=DEFAULT_AGENTS, help="The agents to compare.")
@_learning
@of_settings(Protocol)
@options.reading
def compare(**arguments: Any) -> None:
    """Compare agents under simulated users.

    Lists are comma-separated, and add up when an option is repeated. An agent or user is a name, a
    name with settings such as 'mgd(m=9,alpha=0.03)', or your own module:Class. 'Ours=mgd(m=9)'
    names it in the results.
    """
    results = _run(experiments.compare, arguments)
    click.echo(results)
    _finish(results)


@click.command(epilog=f"Tasks: {', '.join(suite_of().tasks)}.")
@listed(
    "--agents", help="The agents to score, written as in compare. 'references' runs those anew."
)
@listed("--tasks", help="Run only these tasks.  [default: all whose data is installed]")
@click.option("--seed", default=0, help="Another seed gives new tasks, without shipped references.")
@_places
def benchmark(**arguments: Any) -> None:
    """Score agents on the suite's tasks, against tuned baselines.

    Nothing is downloaded. Without --agents, it shows the scores of the reference agents.
    """
    results = _run(experiments.benchmark, arguments)
    click.echo(results)
    _finish(results)


@click.command(epilog=_AGENTS)
@_datasets
@listed("--agents", default=["pdgd"], help="The agents to tune, written as in compare.")
@click.option(
    "--grid",
    metavar="SETTING=A,B,...",
    multiple=True,
    required=True,
    help="The values to try. Repeat it for more settings; AGENT.SETTING applies to one agent.",
)
@click.option(
    "--metric",
    default="offline",
    help="The score to choose by: offline, online, or any of --metrics.",
)
@_learning
@of_settings(Protocol, [name for name in Protocol.declared() if name != "split"])
@options.reading
def tune(**arguments: Any) -> None:
    """Choose settings on validation queries, and score them on test.

    Each fold chooses the combination with the best mean score in trials that see no test query.
    """
    results = _run(experiments.tune, arguments)
    click.echo(results)
    _finish(results)
    if any(row["validation"] is None for row in results.grid()):
        raise click.ClickException(
            f"some validation runs failed; {results.folder}/{store.VALIDATION}/failures.jsonl "
            "lists them, and the same command tries them again."
        )


@click.command(epilog=f"Methods: {', '.join(registry.METHODS)}.\n\n{_USERS}")
@_datasets
@listed(
    "--methods",
    help=f"The multileaving methods.  [default: {', '.join(multileaving.DEFAULT_METHODS)}; "
    f"for named rankers also {multileaving.AB_TEST}]",
)
@click.option(
    "--rankers",
    metavar="N|all|FILE",
    help="The number of single features, all of them, a file with a row of weights for each "
    "ranker, or module:list.  [default: 15]",
)
@listed("--pool", help="The features to draw from, like 11-15,21-40.")
@_users
@_runs
@_folds
@click.option(
    "--baseline",
    metavar="METHOD",
    help="The method that the tests compare with.  [default: the first]",
)
@_places
@of_settings(Protocol, multileaving.SETTINGS, **multileaving.DEFAULTS)
@options.reading
def multileave(rankers: str | None, **arguments: Any) -> None:
    """Find which rankers users prefer, and how fast each multileaving method finds that."""
    arguments["rankers"] = int(rankers) if rankers and rankers.isdecimal() else rankers
    results = _run(experiments.multileave, arguments)
    click.echo(results)
    _finish(results)


@click.command(epilog=f"Studies: {', '.join(paper.STUDIES)}.")
@listed(
    "--data",
    split=sources,
    help="Names, files or folders.  [default: the paper's that are present]",
)
@listed("--study", "--studies", "studies", help="Run only these studies.  [default: all]")
@click.option("--runs", default=15, help="Runs on each fold.")
@_folds
@of_settings(Protocol, ["steps", "seed"])
@_places
@_save_agents
@options.reading
def reproduce(studies: list[str] | None, **arguments: Any) -> None:
    """Run the experiments of the NSGD paper (Wang et al., SIGIR 2018)."""
    results = _run(experiments.reproduce, {**arguments, "studies": studies or paper.STUDIES})
    click.echo(results.select(agent=paper.AGENTS) if studies is None else results)
    _finish(results)


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True)
@click.option("--out", metavar="DIR", required=True, help="A new folder, or one to add to.")
@listed("--agents", help="The agents to take.  [default: all]")
def merge(folders: tuple[str, ...], out: str, agents: list[str] | None) -> None:
    """Join results folders, such as those of several machines or array jobs.

    They must have the same settings and data, and the same version of each agent and user.
    """
    results = experiments.merge(*folders, out=out, agents=agents)
    click.echo(results)
    _say_where(results)


@click.command()
@click.argument("folder", metavar="DIR")
@listed("--agents", help="The agents to show, in this order.  [default: all]")
@listed("--users", help="The users to show, in this order.  [default: all]")
@listed("--data", help="The data sets to show, in this order.  [default: all]")
@listed("--names", help="NEW=OLD renames an agent, user or data set, and leaves nothing out.")
@_folds
@click.option("--runs", type=int, help="Use the first so many runs of each fold.  [default: all]")
@click.option("--baseline", metavar="NAME", help="The agent that the tests compare with.")
@click.option(
    "--unit",
    type=click.Choice(UNITS),
    default="run",
    help="What the marks of significance count as one observation.",
)
@click.option("--log-x", is_flag=True, help="Put the number of queries on a logarithmic axis.")
@click.option("--out", metavar="DIR", help="Where to write.  [default: the results folder]")
def report(**arguments: Any) -> None:
    """Redraw the report of a results folder, without running anything.

    Lists are comma-separated. In any of them, 'Ours=mgd(m=9)' gives a new name.
    """
    click.echo(f"Report: {ol2r_env.report.report(**arguments)}")


def _run(function: Callable[..., Results], arguments: dict[str, Any]) -> Results:
    """Call a command's function. A setting that is not given is left to it, or to its protocol."""
    context = click.get_current_context()
    source = context.get_parameter_source
    given = {
        name: value
        for name, value in arguments.items()
        if name not in Protocol.declared() or source(name) is not ParameterSource.DEFAULT
    }
    if "reading" in given:
        given |= given.pop("reading") | {"on_load": options.announce}
    options.find_modules(*given.values())
    try:
        with asked_as(command_line(context.meta["words"])):
            return function(progress=True, **given)
    except KeyboardInterrupt:
        click.echo("\nStopped. The finished runs are stored; the same command resumes.", err=True)
        sys.exit(130)


def _finish(results: Results) -> None:
    """Say where the results are. Only the failures of this request set the exit status."""
    _say_where(results)
    if failures := [run for run in results.failures if run.get("requested", True)]:
        click.echo(f"\n{failures[0]['traceback']}", err=True)
        for run in failures[:_FAILURES_SHOWN]:
            text = "Failed: {agent} on {dataset}, {user}, fold {fold}, run {run}: {error}"
            click.echo(text.format(**run), err=True)
        raise click.ClickException(
            f"{count(len(failures))} failed; the report lists each. The others are "
            "stored, and the same command tries the failed ones again."
        )


def _say_where(results: Results) -> None:
    assert results.folder
    click.echo(f"\nReport: {results.folder / 'report.html'}\nRuns:   {results.folder / 'runs.csv'}")
