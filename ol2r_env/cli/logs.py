"""`ol2r log`, `ol2r fit` and `ol2r estimate`."""

import sys
from functools import wraps
from typing import Any

import click

from ol2r_env.cli import options
from ol2r_env.cli.options import Command
from ol2r_env.experiments import warm
from ol2r_env.experiments.commands import click_logs
from ol2r_env.logs import ClickLog, estimate_bias, estimate_dcg, load_log
from ol2r_env.logs.columns import ROLES
from ol2r_env.settings import TaskSettings
from ol2r_env.users import USERS

# A log has no rewards, and its features are the data set's own.
_SETTINGS = [
    name
    for name in TaskSettings.declared()
    if name not in ("reward", "scramble", "traffic", "changes")
]
_LOG_OPTIONS = ("documents", "data", "data_dir", "features", "ignore", "normalize", "drop_invalid")
_log_options = options.all_of(
    click.argument("source", metavar="LOG"),
    click.option("--documents", metavar="FILE", help="A second table with the features."),
    click.option("--data", help="The data of a log that ol2r wrote.  [default: as it records]"),
    options.data_dir,
    *(click.option(f"--{r}", metavar="COLUMN", help=f"The column of the {r}.") for r in ROLES),
    options.joined("--features", help="The columns to use."),
    options.joined("--ignore", help="Columns to leave out."),
    click.option("--normalize", is_flag=True, help="Scale a table's features within queries."),
    click.option("--drop-invalid", is_flag=True, help="Leave out the sessions with faults."),
)
_bias = click.option(
    "--bias",
    metavar="USER|A,B,...|estimate|shuffled",
    help="How clicks depend on the rank.  [default: as the log records, else estimate]",
)


def _loading(command: Command) -> Command:
    """Add the options of `load_log`, and pass them as the dict `loading`."""

    @wraps(command)
    def gather(**others: Any) -> None:
        given = {name: others.pop(name) for name in (*_LOG_OPTIONS, *ROLES)}
        command(loading=given, **others)

    return _log_options(gather)


def _announce(log: ClickLog) -> ClickLog:
    click.echo(f"{log}\nColumns: {log.columns}", err=True)
    return log


@click.command(epilog=f"Users: {', '.join(USERS)}.")
@click.option("--data", default="Synthetic", help="A name, a file or a folder.")
@click.option("--user", default="pbm", help="The simulated user, written as in compare.")
@click.option("--out", metavar="PATH", required=True, help="The log, such as clicks.parquet.")
@click.option("--steps", default=100_000, help="Queries to log.")
@click.option(
    "--ranker",
    metavar="SHARE|FILE|random",
    type=warm.share_or_text,
    help="The production ranker: fitted on this share of the training queries, the weights in "
    "this file, or random weights.  [default: 0.01]",
)
@click.option("--shuffle", default=0.0, help="The share of lists whose results are shuffled.")
@click.option("--temperature", default=0.0, help="Above 0, sample lists from a softmax.")
@click.option("--agent", help="Log this agent as it learns, starting from --ranker if given.")
@click.option("--fold", default=1, help="The fold whose queries are drawn.")
@click.option("--split", default="train", help="Its train, validation or test queries.")
@click.option("--seed", default=0, help="Fixes the ranker, the queries and the clicks.")
@options.of_settings(TaskSettings, _SETTINGS)
@click.option("--documents", metavar="FILE", help="Also write the features to this Parquet file.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier log.")
@options.data_dir
@options.reading
def log(reading: dict[str, Any], **arguments: Any) -> None:
    """Write the click log of a production ranker, fixed or randomised.

    The log is a folder of Parquet pieces, which pandas and Polars open by its name.
    """
    options.find_modules(arguments["agent"], arguments["user"])
    try:
        path = click_logs.log(progress=True, on_load=options.announce, **reading, **arguments)
    except KeyboardInterrupt:
        click.echo("\nStopped. The log holds the queries so far.", err=True)
        sys.exit(130)
    click.echo(f"Log: {path}")


@click.command()
@click.option(
    "--agent", default="affine", help="The learner: naive, ips, affine, intervention-aware or dla."
)
@click.option("--out", metavar="FILE", help="Write the weights to this CSV or .json file.")
@_bias
@click.option("--seed", default=0, help="Fixes the agent's random draws.")
@click.option("--overwrite", is_flag=True, help="Replace the file of weights.")
@_loading
def fit(source: str, loading: dict[str, Any], **arguments: Any) -> None:
    """Fit a linear ranker to a click log, and give its weights by feature name."""
    options.find_modules(arguments["agent"], arguments["bias"])
    logs: list[ClickLog] = []
    agent = click_logs.fit(
        source, on_load=lambda log: logs.append(_announce(log)), **arguments, **loading
    )
    if bias := getattr(agent, "bias", None):
        click.echo(f"Bias:\n{bias}", err=True)
    if arguments["out"]:
        return click.echo(f"Weights: {arguments['out']}")
    width = max(map(len, logs[0].feature_names))
    for name, weight in zip(logs[0].feature_names, agent.weights, strict=True):
        click.echo(f"{name:{width}}  {weight: .6g}")


@click.group()
def estimate() -> None:
    """Estimate the position bias, or a ranker's DCG, from a click log."""


@estimate.command("bias")
@click.option(
    "--shuffled",
    metavar="all|POLICY,...",
    help="These lists were in a uniformly random order; use them alone.",
)
@_loading
def position_bias(source: str, loading: dict[str, Any], shuffled: str | None) -> None:
    """The chance of examining each rank, relative to the first."""
    chosen = shuffled is not None and (shuffled == "all" or shuffled.split(","))
    click.echo(estimate_bias(_announce(load_log(source, **loading)), shuffled=chosen))


@estimate.command()
@click.option("--ranker", metavar="FILE", required=True, help="Weights, as ol2r fit writes them.")
@_bias
@click.option("--cutoff", default=10, help="The k of DCG@k.")
@_loading
def dcg(source: str, loading: dict[str, Any], ranker: str, bias: str | None, cutoff: int) -> None:
    """The DCG that a linear ranker would have on the log's queries, with a 95% interval."""
    options.find_modules(bias)
    given, log = click_logs.named_bias(bias), _announce(load_log(source, **loading))
    click.echo(estimate_dcg(log, ranker, bias=given, cutoff=cutoff))
