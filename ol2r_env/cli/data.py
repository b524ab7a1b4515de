"""`ol2r data`."""

import warnings
from pathlib import Path

import click

from ol2r_env.cli import options
from ol2r_env.data import DATASETS, DataError, load_dataset
from ol2r_env.data.benchmarks.catalog import BENCHMARKS, canonical_name
from ol2r_env.data.benchmarks.folder import data_folder, find_installed
from ol2r_env.report.table import Table

_force = click.option("--force", is_flag=True, help="Replace the data set if it is installed.")


@click.group()
def data() -> None:
    """Fetch, import and list data sets."""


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
@options.data_dir
def add(name: str, path: Path, force: bool, data_dir: str | None) -> None:
    """Import the archive, folder or file PATH as NAME."""
    from ol2r_env.data.benchmarks import importing

    name, folder = canonical_name(name), data_folder(data_dir)
    importing.add(name, path.absolute(), folder, replace=force)
    _confirm(name, folder)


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
    )
    header = ["name", "queries", "rows", "features", "grades", "folds", "status"]
    rows = [[name, *_describe(name, folder)] for name in (*DATASETS, *others)]
    click.echo(Table(f"Data folder: {folder}", header, rows).text())


def _confirm(name: str, folder: Path) -> None:
    queries, rows, features, _, _, status = _describe(name, folder)
    click.echo(f"{name} in {folder}: {queries} queries, {rows} rows, {features} features; {status}")


def _describe(name: str, folder: Path) -> list[str]:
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
