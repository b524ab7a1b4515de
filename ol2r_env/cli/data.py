"""`ol2r data`."""

import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from ol2r_env.cli import options
from ol2r_env.data import DATASETS, DataError, Dataset, load_dataset
from ol2r_env.data.benchmarks.catalog import BENCHMARKS, canonical_name
from ol2r_env.data.benchmarks.folder import data_folder, find_installed
from ol2r_env.data.cache import holds_cache
from ol2r_env.data.cleaning.labels import has_relevant
from ol2r_env.data.reading import Reading
from ol2r_env.data.summary import CUTOFF, feature_scores
from ol2r_env.report.table import Table
from ol2r_env.toolkit.errors import listed

_force = click.option("--force", is_flag=True, help="Replace the data set if it is installed.")


@click.group()
def data() -> None:
    """Fetch, import, list and inspect data sets."""


@data.command()
@click.argument("name")
@_force
@options.data_dir
def fetch(name: str, force: bool, data_dir: str | None) -> None:
    """Download the benchmark NAME from its mirrors."""
    from ol2r_env.data.benchmarks import download

    name, folder = canonical_name(name), data_folder(data_dir)
    download.fetch(name, folder, replace=force)
    _confirm(name, folder)


@data.command()
@click.argument("name")
@click.argument("path", type=click.Path(path_type=Path))
@_force
@options.reading
@options.data_dir
def add(name: str, path: Path, force: bool, reading: dict[str, Any], data_dir: str | None) -> None:
    """Import the archive, folder or file PATH as NAME, and remember how to read it."""
    from ol2r_env.data.benchmarks import importing

    name, folder = canonical_name(name), data_folder(data_dir)
    added = importing.add(name, path.absolute(), folder, replace=force, reading=Reading(**reading))
    options.announce(added)
    _confirm(name, folder)


@data.command()
@click.argument("source")
@options.reading
@options.data_dir
def show(source: str, reading: dict[str, Any], data_dir: str | None) -> None:
    """Describe SOURCE, a name, file or folder, and score each feature as a ranker."""
    dataset = load_dataset(source, data_dir=data_dir, **reading)
    scores = feature_scores(dataset)
    click.echo("\n".join(_facts(dataset)) + "\n")
    title = (
        f"NDCG@{CUTOFF} of each feature alone, over all queries "
        f"(random order {scores.random:.3f}, ideal order {scores.ideal:.3f})"
    )
    triples = zip(dataset.feature_names, scores.descending, scores.ascending, strict=True)
    rows = [[name, f"{down:.3f}", f"{up:.3f}"] for name, down, up in triples]
    click.echo(Table(title, ["feature", "highest first", "lowest first"], rows).text())
    for feature in scores.leaks:
        warnings.warn(
            f"the feature {dataset.feature_names[feature]!r} gives the label away: alone, it ranks "
            "almost perfectly. If it comes from the labels, leave it out with --ignore",
            stacklevel=1,
        )


def _facts(data: Dataset) -> list[str]:
    """Return the lines that `show` begins with."""
    sizes, counts = np.diff(data.offsets), np.bincount(data.labels)
    empty = np.count_nonzero(~has_relevant(data.labels, data.offsets))
    train, validation, test = map(len, data.folds[0])
    facts = [
        f"{data.name}: {data.n_queries:,} queries, {len(data.labels):,} rows, "
        f"{data.n_features:,} features{' (generated)' if data.generated else ''}",
        f"Folds: {len(data.folds)}; the first has {train:,} training, {validation:,} validation "
        f"and {test:,} test queries",
        f"Documents in a query: {sizes.min():,} to {sizes.max():,}, median {np.median(sizes):,g}; "
        f"the largest is query {data.query_ids[sizes.argmax()]}",
        "Rows of each grade: " + "; ".join(f"{g}: {n:,}" for g, n in enumerate(counts) if n),
        f"Empty queries, with no relevant document: {empty:,} ({empty / data.n_queries:.0%})",
    ]
    if pool := data.pool:
        unjudged = np.count_nonzero(~pool.judged)
        facts += [
            f"Pool: retrieved to a depth of {pool.depth:,} documents for a query. It has "
            f"{np.count_nonzero(data.labels):,} of the {pool.relevant:,} relevant documents",
            f"Unjudged documents, which count as irrelevant: {unjudged:,} "
            f"({unjudged / len(data.labels):.1%})",
        ]
    if data.columns:
        facts.append(f"Columns: {data.columns}")
    if data.attributes:
        facts.append(f"Attributes: {listed(list(data.attributes))}")
    return facts


@data.command("list")
@options.data_dir
def list_data(data_dir: str | None) -> None:
    """Show which data sets are present, with their counts."""
    folder = data_folder(data_dir)
    others = sorted(
        path.name
        for path in folder.glob("[!.]*")
        if path.is_dir()
        and canonical_name(path.name) not in DATASETS
        and path.name.lower() != "gov"
        and not holds_cache(path)
    )
    header = ["name", "queries", "rows", "features", "grades", "folds", "status"]
    rows = [[name, *_describe(name, folder)] for name in (*DATASETS, *others)]
    click.echo(Table(f"Data folder: {folder}", header, rows).text())


def _confirm(name: str, folder: Path) -> None:
    queries, rows, features, _, _, status = _describe(name, folder)
    click.echo(f"{name} in {folder}: {queries} queries, {rows} rows, {features} features; {status}")


def _describe(name: str, folder: Path) -> list[str]:
    """Return a data set's cells in the table of `list`: five counts and its status."""
    benchmark, blank = BENCHMARKS.get(name), ["-"] * 5
    try:
        if benchmark and not find_installed(name, folder):
            how = f"fetch {name}" if benchmark.mirrors else f"add {name} PATH"
            return [*blank, f"missing: ol2r data {how}"]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*published shape")
            found = load_dataset(name if name in DATASETS else folder / name, data_dir=folder)
    except DataError as error:
        return [*blank, f"unusable: {error}"]
    status = "generated" if found.generated else "present"
    if benchmark and (differences := benchmark.differences(found)):
        status = f"present, but not in its published shape: {differences}"
    counts = found.n_queries, len(found.labels), found.n_features, found.n_grades, len(found.folds)
    return [*(f"{count:,}" for count in counts), status]
