"""`ol2r data add`: copy a user's archive, folder or file into the data folder."""

import shutil
from pathlib import Path

from ol2r_env.data.benchmarks import archives
from ol2r_env.data.benchmarks.catalog import BENCHMARKS
from ol2r_env.data.benchmarks.folder import install
from ol2r_env.data.dataset import Dataset
from ol2r_env.data.errors import DataNotFoundError
from ol2r_env.data.formats.layouts import Layout, choose_layout, layout_of, sidecar_paths


def add(name: str, source: Path, folder: Path, *, replace: bool = False) -> Dataset:
    """Only the files of the data set are copied, and `source` is left as it is."""
    if not source.exists():
        raise DataNotFoundError(f"{source} does not exist")
    inner = BENCHMARKS[name].folder if name in BENCHMARKS else None

    def fill(staged: Path) -> str:
        if source.is_file() and archives.is_archive(source):
            layout = choose_layout(source, archives.list_files(source), inner)
            archives.extract(source, _targets(layout, staged))
        else:
            for file, target in _targets(layout_of(source, inner), staged).items():
                if file.is_file():
                    target.parent.mkdir(exist_ok=True)
                    shutil.copyfile(file, target)
        return str(source)

    return install(name, folder, fill, replace=replace)


def _targets(layout: Layout, staged: Path) -> dict[Path, Path]:
    """Where each data file goes, and each sidecar that it may have."""
    files = list(layout.moved(staged).files)
    if len(files) == 1:  # Under a neutral name, a lone train.txt is not taken for half a data set.
        packed = files[0].suffix if files[0].suffix in (".gz", ".bz2", ".xz") else ""
        files = [staged / f"data{packed}"]
    targets = {}
    for file, target in zip(layout.files, files, strict=True):
        targets[file] = target
        targets.update(zip(sidecar_paths(file), sidecar_paths(target), strict=True))
    return targets
