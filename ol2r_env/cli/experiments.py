"""`ol2r compare`, `tune`, `multileave` and `reproduce`."""

from typing import Any

import click

from ol2r_env import experiments
from ol2r_env.cli import running
from ol2r_env.cli.options import listed, switch
from ol2r_env.cli.running import finish, run_command
from ol2r_env.experiments import AGENTS, paper
from ol2r_env.experiments.commands import api, ordering, tuning
from ol2r_env.experiments.studies import STUDIES
from ol2r_env.multileaving import METHODS
from ol2r_env.users import USERS

_USERS = f"Users: {', '.join(USERS)}."
_AGENTS = f"Agents: {', '.join(AGENTS)}.\n\n{_USERS}"


@click.command(epilog=_AGENTS)
@running.datasets
@listed("--agents", default=api.DEFAULT_AGENTS, help="The agents to compare.")
@running.learning_options
@running.split
@running.data_options
def compare(**arguments: Any) -> None:
    """Compare agents under simulated users.

    Lists are comma-separated, and add up when an option is repeated. An agent or user is a name, a
    name with settings such as 'mgd(m=9,alpha=0.03)', or your own module:Class. 'Ours=mgd(m=9)'
    names it in the results.
    """
    results = run_command(api.compare, arguments)
    click.echo(results)
    finish(results)


@click.command(epilog=_AGENTS)
@running.datasets
@listed("--agents", default=["pdgd"], help="The agents to tune, written as in compare.")
@click.option(
    "--grid",
    metavar="SETTING=A,B,...",
    multiple=True,
    required=True,
    help="The values to try. Repeat it for more settings; AGENT.SETTING applies to one agent.",
)
@running.learning_options
@running.data_options
def tune(**arguments: Any) -> None:
    """Choose settings on validation queries, and score them on test.

    Each fold chooses the combination with the best mean offline NDCG on its own validation split.
    """
    results = run_command(experiments.tune, arguments)
    click.echo(results)
    finish(results)
    if any(row["validation"] is None for row in results.grid()):
        raise click.ClickException(
            f"some validation runs failed; {results.folder}/{tuning.VALIDATION}/failures.jsonl "
            "lists them, and the same command tries them again."
        )


@click.command(epilog=f"Methods: {', '.join(METHODS)}.\n\n{_USERS}")
@running.datasets
@listed("--methods", default=ordering.DEFAULT_METHODS, help="The multileaving methods.")
@click.option(
    "--rankers",
    metavar="N|FILE",
    help="The number of single features, a file with a row of weights for each ranker, or "
    "module:list.  [default: 15]",
)
@listed("--pool", help="The features to draw from, like 11-15,21-40.")
@running.users
@running.runs
@click.option(
    "--baseline",
    metavar="METHOD",
    help="The method that the tests compare with.  [default: the first]",
)
@click.option("--steps", default=10_000, help="Queries in each run.")
@running.plan_options
@running.list_options
@switch("stop-without-click", "Cascade users may leave without a click.", default=True)
@running.split
@running.data_options
def multileave(rankers: str | None, **arguments: Any) -> None:
    """Measure how fast multileaving methods find the order of rankers."""
    arguments["rankers"] = int(rankers) if rankers and rankers.isdecimal() else rankers
    results = run_command(experiments.multileave, arguments)
    click.echo(results)
    finish(results)


@click.command(epilog=f"Studies: {', '.join(STUDIES)}.")
@listed(
    "--data",
    split=api.sources,
    help="Names, files or folders.  [default: the paper's that are present]",
)
@listed("--study", "--studies", "studies", help="Run only these studies.  [default: all]")
@click.option("--runs", default=15, help="Runs on each fold.")
@running.steps
@running.plan_options
@running.save_agents
@running.data_options
def reproduce(studies: list[str] | None, **arguments: Any) -> None:
    """Run the experiments of the NSGD paper (Wang et al., SIGIR 2018)."""
    results = run_command(api.reproduce, {**arguments, "studies": studies or STUDIES})
    click.echo(results.select(agent=paper.AGENTS) if studies is None else results)
    finish(results)
