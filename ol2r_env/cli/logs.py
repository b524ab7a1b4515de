"""`ol2r log`, `ol2r fit` and `ol2r estimate`."""

import shlex
import sys
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ol2r_env import experiments
from ol2r_env.cli import options
from ol2r_env.cli.options import Command
from ol2r_env.experiments.commands.fit import LEARNERS, named_bias
from ol2r_env.experiments.commands.log import named_ranker
from ol2r_env.experiments.request import warm
from ol2r_env.logs import ClickLog, estimate_dcg, estimate_preference, load_log
from ol2r_env.logs.click_models import folder, request
from ol2r_env.logs.click_models.choice import Trial
from ol2r_env.logs.click_models.replay import Replay
from ol2r_env.logs.columns import ROLES
from ol2r_env.logs.estimators import least_denominator
from ol2r_env.logs.examination import bias_for, is_estimated
from ol2r_env.settings import TaskSettings
from ol2r_env.users import USERS

# A log has no rewards, and its features are the data set's own.
_SETTINGS = [name for name in TaskSettings.declared() if name not in ("reward", "scramble")]
_PAGE_WITHOUT_FOLDER = "fitted-user.html"
_LOG_OPTIONS = (
    "clicks",
    "documents",
    "data",
    "data_dir",
    "features",
    "ignore",
    "normalize",
    "drop_invalid",
    "clicks_columns",
    "documents_columns",
)


def _own_names(table: str) -> Any:
    """Return the option that says what a second table calls its columns."""

    def by_role(context: Any, parameter: Any, values: tuple[str, ...]) -> dict[str, str]:
        pairs = [item.partition("=") for value in values for item in value.split(",")]
        if not all(column for _, _, column in pairs):
            raise click.BadParameter("write ROLE=COLUMN, as in document=item")
        return {role.strip(): column for role, _, column in pairs}

    return click.option(
        f"--{table}-columns",
        metavar="ROLE=COLUMN,...",
        multiple=True,
        callback=by_role,
        help=f"What --{table} calls its columns, where that differs from the log.",
    )


_log_options = options.all_of(
    click.argument("source", metavar="LOG"),
    click.option("--clicks", metavar="FILE", help="A second table with a row for each click."),
    click.option("--documents", metavar="FILE", help="A second table with the features."),
    _own_names("clicks"),
    _own_names("documents"),
    click.option("--data", help="The data of a log that ol2r wrote.  [default: as it records]"),
    options.data_dir,
    *(
        click.option(f"--{r}", metavar="COLUMN", help=f"The column of the {r}.")
        for r in ROLES
        if r != "count"
    ),
    click.option("--count", metavar="COLUMN", help="The column of each row's number of showings."),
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
_shuffled = click.option(
    "--shuffled",
    metavar="all|POLICY,...",
    help="These lists were in a uniformly random order; estimate the bias from them alone.",
)


def _holdout(purpose: str) -> Any:
    return click.option("--holdout", metavar="SHARE", type=float, help=purpose)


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
    metavar="SHARE|FILE|random|MODULE:NAME",
    type=warm.share_or_text,
    help="The production ranker: fitted on this share of the training queries, the weights in "
    "this file, random weights, or an object with score(features).  [default: 0.01]",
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
    later = [one.get("user") for change in arguments["changes"] for one in change.values()]
    options.find_modules(arguments["agent"], arguments["user"], arguments["ranker"], *later)
    try:
        path = experiments.log(progress=True, on_load=options.announce, **reading, **arguments)
    except KeyboardInterrupt:
        left = (
            "Unless there was an earlier log, the new one" if arguments["overwrite"] else "The log"
        )
        click.echo(f"\nStopped. {left} holds the queries so far.", err=True)
        sys.exit(130)
    click.echo(f"Log: {path}")


@click.command()
@click.option("--agent", default="affine", help=f"The learner: {', '.join(LEARNERS)}.")
@click.option("--out", metavar="FILE", help="Write the weights to this CSV or .json file.")
@_bias
@_shuffled
@_holdout("Leave out this share of the queries, to judge the fit by estimate dcg --holdout.")
@click.option("--seed", default=0, help="Fixes the agent's random draws.")
@click.option("--overwrite", is_flag=True, help="Replace the file of weights.")
@_loading
def fit(source: str, loading: dict[str, Any], **arguments: Any) -> None:
    """Fit a linear ranker to a click log, and give its weights by feature name."""
    options.find_modules(arguments["agent"], arguments["bias"])
    logs: list[ClickLog] = []
    agent = experiments.fit(
        source, on_load=lambda log: logs.append(_announce(log)), **arguments, **loading
    )
    if bias := getattr(agent, "bias", None):
        click.echo(f"Bias:\n{bias}", err=True)
        least = least_denominator(getattr(agent, "clip", 0), getattr(agent, "_n_lists", 1))
        if (bias.alpha[bias.alpha > 0] < least).any():
            click.echo(
                f"For a log this small, clip keeps denominators above {least:.3g}.", err=True
            )
    if arguments["out"]:
        return click.echo(f"Weights: {arguments['out']}")
    width = max(map(len, logs[0].feature_names))
    for name, weight in zip(logs[0].feature_names, agent.weights, strict=True):
        click.echo(f"{name:{width}}  {weight: .6g}")


@click.group()
def estimate() -> None:
    """Estimate the position bias, a ranker's DCG, a user or a preference from a click log."""


@estimate.command("bias")
@_shuffled
@_loading
def position_bias(source: str, loading: dict[str, Any], shuffled: str | None) -> None:
    """The chance of examining each rank, relative to the first."""
    log = _announce(load_log(source, **loading))
    click.echo(bias_for(log, named_bias("estimate", shuffled)))


@estimate.command()
@click.option(
    "--ranker",
    metavar="FILE|MODULE:NAME",
    required=True,
    help="Weights, as ol2r fit writes them, or an object with score(features).",
)
@_bias
@_shuffled
@_holdout("Use only the queries that fit --holdout has left out, with this same share.")
@click.option("--cutoff", default=10, help="The k of DCG@k.")
@_loading
def dcg(
    source: str,
    loading: dict[str, Any],
    ranker: str,
    bias: str | None,
    shuffled: str | None,
    holdout: float | None,
    cutoff: int,
) -> None:
    """The DCG that a ranker would have on the log's queries, and its lead over the logged lists.

    Queries that the ranker was fitted on flatter it, so judge a fit with --holdout.
    """
    options.find_modules(bias, ranker)
    given, log = named_bias(bias, shuffled), _announce(load_log(source, **loading))
    if holdout is not None:
        if is_estimated(given) or (given is None and log.bias is None):
            given = bias_for(log, given)  # The bias is estimated from all the queries.
        log = log.split(holdout)[1]
    click.echo(estimate_dcg(log, named_ranker(ranker), bias=given, cutoff=cutoff))


@estimate.command()
@click.option(
    "--model",
    type=click.Choice(["best", *request.MODELS]),
    default="best",
    help="The click model of the simulator.",
)
@click.option(
    "--labels", metavar="COLUMN|FILE", help="Judged grades; only the user is then fitted."
)
@click.option(
    "--min-lists",
    default=request.MIN_LISTS,
    help="Without features or labels, only queries with this many lists enter the data.",
)
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help=f"Write the simulator and its page here.  [default: only {_PAGE_WITHOUT_FOLDER}]",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier simulator.")
@click.option("--seed", default=0, help="Picks the held-out lists.")
@_loading
def user(
    source: str,
    loading: dict[str, Any],
    model: str,
    labels: str | None,
    min_lists: int,
    out: Path | None,
    overwrite: bool,
    seed: int,
) -> None:
    """Fit click models to the log, and make the best one a simulator for compare."""
    from ol2r_env.report.fitted_user import MARK, UserReport  # Matplotlib is slow to import.

    page = Path(_PAGE_WITHOUT_FOLDER)
    if out:
        out = out.expanduser()
        folder.check_out(out, overwrite)
    elif page.exists() and not page.read_text("utf-8", "replace").startswith(MARK):
        raise FileExistsError(f"{page} is not a page of this command; move it, or give --out")
    log = _announce(request.opened(source, labels, loading))
    trial = Trial.of(request.checked(log, source, model, labels, None, min_lists), seed)
    fitted = trial.refitted(model)
    report = UserReport(trial, fitted, Replay.of(trial, fitted.model, seed))
    click.echo(report.text())
    if not out:
        page.write_text(report.page(), "utf-8")
        return click.echo(f"\nPage: {page}")
    fitted._save(out, overwrite, report.page())
    command = ["ol2r", "compare", "--data", str(out), "--users", str(out / folder.USER)]
    if log.list_length < TaskSettings().list_length:  # The user is a guess at lower ranks.
        command += ["--list-length", str(log.list_length)]
    click.echo(f"\nPage: {out / folder.PAGE}\nLabels: {out / folder.LABELS}")
    click.echo(f"To try agents: {shlex.join(command)}")


@estimate.command()
@click.option("--team", default="team", metavar="COLUMN", help="The column of each place's team.")
@_loading
def preference(source: str, loading: dict[str, Any], team: str) -> None:
    """The verdict of a live interleaving test, and the lists that it still needs.

    Fix the test's length beforehand. Stopping at the first verdict finds false winners.
    """
    log = _announce(load_log(source, team=team, **loading))
    click.echo("\n\n".join(map(str, estimate_preference(log))))
