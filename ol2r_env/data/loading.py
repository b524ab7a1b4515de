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
from ol2r_env.data.synthetic import synthetic
from ol2r_env.toolkit import checks

Source = str | os.PathLike[str] | Dataset


def load_dataset(
    source: Source, *, data_dir: Folder = None, normalize: bool = True, download: bool = False
) -> Dataset:
    """Open ranking data. Files are parsed once, and memory-mapped from a cache after that.

    Args:
        source: One of `DATASETS`, a name given to `ol2r data add`, or a file or folder.
        data_dir: Where named data is; by default `$OL2R_DATA`, else the user's data folder.
        normalize: Min-max scale each feature within each query.
        download: Fetch a missing benchmark from its mirrors.
    """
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
                f"{name} in {folder} does not have its published shape: {differences}", stacklevel=2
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
