"""From a name, a path or a `Dataset` to a `Dataset`."""

import os
import warnings
from pathlib import Path

from ol2r_env.data.benchmarks.catalog import BENCHMARKS, DATASETS, SYNTHETIC, canonical_name
from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed
from ol2r_env.data.cache import open_cached
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.errors import DataNotFoundError
from ol2r_env.data.formats.layouts import Layout, layout_of
from ol2r_env.data.reading import Grades, Names, Reading
from ol2r_env.data.synthetic import synthetic
from ol2r_env.toolkit import checks

Source = str | os.PathLike[str] | Dataset
READING_OPTIONS = ("label", "query", "features", "ignore", "unjudged", "grades", "max_docs")


def load_dataset(
    source: Source,
    *,
    data_dir: Folder = None,
    normalize: bool = True,
    download: bool = False,
    label: str | None = None,
    query: str | None = None,
    features: Names = None,
    ignore: Names = None,
    unjudged: str | None = None,
    grades: Grades = None,
    max_docs: int | None = None,
) -> Dataset:
    """Open ranking data. Files are parsed once, and memory-mapped from a cache after that.

    Args:
        source: One of `DATASETS`, a name given to `ol2r data add`, or a file or folder.
        data_dir: Where named data is; by default `$OL2R_DATA`, else the user's data folder.
        normalize: Min-max scale each feature within each query.
        download: Fetch a missing benchmark from its mirrors.
        label: The column of a table that holds the labels; by default found by its name.
        query: The column of a table that holds the query ids; by default found by its name.
        features: The columns to use, in this order, as a list or with commas between them. `*`
            stands for any text. In a LETOR file they are feature ids. By default, all columns
            but the label, the query, ids and row counters.
        ignore: Columns to leave out, in the same form.
        unjudged: What to do with a negative or missing label: `"zero"` makes it 0 and `"drop"`
            drops its row. By default it is refused.
        grades: The grade of every label, as `{0: 0, 1: 1, 5: 2}` or `"0:0,1:1,5:2"`. In a table,
            labels may be text.
        max_docs: Keep a fixed random sample of this many documents of each larger query. It is
            the only one of these seven options that applies to a `Dataset` or to `Synthetic`.

    Raises:
        DataError: The data is missing or cannot be used; the message names the cause.
        ValueError: An option is wrong, or cannot apply to this source.
    """
    reading = Reading.of(
        label=label,
        query=query,
        features=features,
        ignore=ignore,
        unjudged=unjudged,
        grades=grades,
        max_docs=max_docs,
    )
    reading.refuse(READING_OPTIONS[:-1], "this source takes only max_docs")
    dataset = _open(source, data_dir, normalize, download)
    return dataset.capped(reading.max_docs) if reading.max_docs else dataset


def _open(source: Source, data_dir: Folder, normalize: bool, download: bool) -> Dataset:
    normalize, download = checks.flag("normalize", normalize), checks.flag("download", download)
    if isinstance(source, Dataset):
        return source
    if not isinstance(source, str | os.PathLike) or source == "":
        raise ValueError(f"dataset must be a name, a path or a Dataset, got {source!r}")
    folder = data_folder(data_dir)
    name = canonical_name(source) if isinstance(source, str) else None
    if name == SYNTHETIC:
        return synthetic()
    if name is not None and name in BENCHMARKS:
        dataset = open_cached(name, _benchmark_layout(name, folder, download), normalize)
        if differences := BENCHMARKS[name].differences(dataset):
            warnings.warn(
                f"{name} in {folder} does not have its published shape: {differences}", stacklevel=3
            )
        return dataset
    path = Path(os.path.abspath(Path(source).expanduser()))
    if path.exists():
        return open_cached(path.name, layout_of(path), normalize)
    if name and (layout := find_installed(name, folder)):
        return open_cached(name, layout, normalize)
    raise DataNotFoundError(
        f"dataset {str(source)!r} is not a file or folder, is not in {folder}, "
        f"and is not one of {', '.join(DATASETS)}"
    )


def _benchmark_layout(name: str, folder: Path, download: bool) -> Layout:
    benchmark = BENCHMARKS[name]
    try:
        layout = find_installed(name, folder)
    except DataNotFoundError as error:
        raise DataNotFoundError(
            f"{error}. {benchmark.how_to_get} Add --force to replace what is there."
        ) from None
    if layout is None and download:
        from ol2r_env.data.benchmarks.download import fetch

        fetch(name, folder)
        layout = find_installed(name, folder)
    if layout is None:
        raise DataNotFoundError(
            f"{name} is not installed: looked in {folder / name}. {benchmark.how_to_get} "
            "If it is elsewhere, set OL2R_DATA or data_dir to the folder that holds it."
        )
    return layout
