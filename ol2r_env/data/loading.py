"""From a name, a path or a `Dataset` to a `Dataset`."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ol2r_env.data.benchmarks.catalog import BENCHMARKS, DATASETS, canonical_name
from ol2r_env.data.benchmarks.folder import Folder, data_folder, find_installed, remembered_layout
from ol2r_env.data.cache import open_cached
from ol2r_env.data.dataset import Dataset, with_warnings
from ol2r_env.data.generated import generate, is_generated, recipe_of, synthetic
from ol2r_env.data.readers.layouts import Layout, passed_over_notices
from ol2r_env.data.reading import Grades, Names, Reading
from ol2r_env.toolkit import checks
from ol2r_env.toolkit.errors import DataNotFoundError

Source = str | os.PathLike[str] | Dataset
"""What names data: the name of a data set, a path, or a `Dataset`."""
READING_OPTIONS = tuple(Reading.declared())


def load_dataset(
    source: Source,
    *,
    data_dir: Folder = None,
    normalize: bool = True,
    download: bool = False,
    label: str | int | None = None,
    query: str | None = None,
    features: Names = None,
    ignore: Names = None,
    attributes: Names = None,
    unjudged: str | None = None,
    grades: Grades = None,
    max_docs: int | None = None,
    depth: int | None = None,
    encoder: Any = None,
) -> Dataset:
    """Open ranking data. Files are parsed once, and memory-mapped from a cache after that.

    Args:
        source: One of `DATASETS`, a name given to `ol2r data add`, or a file or folder.
            Generated data takes settings, as in `"Synthetic(seed=3,queries=5000)"`.
        data_dir: Where named data is; by default `$OL2R_DATA`, else the user's data folder.
        normalize: Min-max scale each feature within each query. A `Dataset` stays as it is.
        download: Fetch a missing benchmark from its mirrors.
        label: The column of a table that holds the labels; by default found by its name. For
            generated data with several intents, the number of one.
        query: The column of a table that holds the query ids; by default found by its name.
        features: The columns to use, in this order, as a list or with commas between them. `*`
            stands for any text. In a LETOR file they are feature ids or ranges such as `1-10`.
            By default, all columns but the label, the query, ids and row counters.
        ignore: Columns to leave out, in the same form.
        attributes: The columns of a table to keep in `Dataset.attributes`, and not as features.
        unjudged: What to do with a negative or missing label: `"zero"` makes it 0 and `"drop"`
            drops its row. By default it is refused.
        grades: The grade of every label, as `{0: 0, 1: 1, 5: 2}` or `"0:0,1:1,5:2"`. In a table,
            labels may be text.
        max_docs: Keep a fixed random sample of this many documents of each larger query. It is
            the only one of these options that applies to a `Dataset` or plain `Synthetic`.
        depth: For a folder of runs with their qrels, pool this many of each system's best
            documents for a query; by default 100. See `Dataset.from_runs`. For a folder of texts,
            take this many of BM25's.
        encoder: For a folder of texts, a model for one more feature. See `Dataset.from_texts`.

    Raises:
        DataError: The data is missing or cannot be used; the message names the cause.
        ValueError: An option is wrong, or cannot apply to this source.
    """
    reading = Reading(
        label=label,  # type: ignore[arg-type]  # Its check makes a number text.
        query=query,
        features=features,
        ignore=ignore,
        attributes=attributes,
        unjudged=unjudged,
        grades=grades,
        max_docs=max_docs,
        depth=depth,
        encoder=encoder,
    )
    normalize = checks.flag("normalize", normalize)
    download = checks.flag("download", download)
    if is_generated(source):
        recipe = recipe_of(str(source), reading.label)
        if recipe is None:
            source = synthetic()
        else:
            source, reading = with_warnings(generate(recipe)), replace(reading, label=None)
    if isinstance(source, Dataset):
        others = [name for name in READING_OPTIONS if name != "max_docs"]
        reading.refuse(others, f"{source.name} is read already, and takes only max_docs")
        if source.normalized and not normalize:
            warnings.warn(
                f"normalize=False has no effect on {source.name}, whose features are scaled "
                "already. Give it where the data is first read",
                stacklevel=2,
            )
        if max_docs:
            return with_warnings(source.capped(max_docs), known=source.notices)
        return source
    _check_is_name_or_path(source)
    folder = data_folder(data_dir)
    name, layout = _find(source, folder, download)
    reading = reading.after(layout.reading)
    is_benchmark = isinstance(source, str) and canonical_name(source) in BENCHMARKS
    layout = replace(layout, reading=reading, is_benchmark=is_benchmark)
    dataset = open_cached(name, layout, normalize)
    # This notice is not cached, so that a new file beside the data does not have it parsed again.
    others = passed_over_notices(layout.passed_over, reading.ignore)
    vars(dataset)["notices"] = (*others, *dataset.notices)
    if layout.caveats:
        dataset = replace(dataset, caveats=layout.caveats)
    as_published = is_benchmark and reading.given.keys() <= {"max_docs"}
    if as_published and (differences := BENCHMARKS[name].differences(dataset)):
        warnings.warn(
            f"{name} in {folder} does not have its published shape: {differences}", stacklevel=2
        )
    if reading.max_docs:
        dataset = dataset.capped(reading.max_docs)
    return with_warnings(dataset)


def _check_is_name_or_path(source: object) -> None:
    if isinstance(source, str | os.PathLike) and source != "":
        return
    got = repr(source)
    if hasattr(source, "columns"):
        got = f"{type(source).__name__}; for a data frame, use Dataset.from_table"
    raise ValueError(f"dataset must be a name, a path or a Dataset, got {got}")


def _find(source: str | os.PathLike[str], folder: Path, download: bool) -> tuple[str, Layout]:
    """Return a source's name and files. A benchmark comes first, then a path, then other names."""
    name = canonical_name(source) if isinstance(source, str) else None
    if name is not None and name in BENCHMARKS:
        return name, _benchmark_layout(name, folder, download)
    path = Path(os.path.abspath(Path(source).expanduser()))
    if path.exists():
        return path.name, remembered_layout(path)
    if name and (layout := find_installed(name, folder)):
        return name, layout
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
